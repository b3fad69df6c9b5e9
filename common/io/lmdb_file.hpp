#pragma once

#include <memory>

#include "common/io/lmdb_pages.hpp"
#include "common/io/metadata.hpp"

struct MDB_env;

namespace regrow {

// One of the two LMDB files of a map. Reads do not use LMDB at all: see lmdb_pages.hpp. Commits do, once the
// pages have been checked. Its map owns it, and uses it under a mutex.
//
// It has no lock file, since its folder is locked. LMDB would write to that file through a shared map, which
// raises SIGBUS on a full copy-on-write file system.
class LmdbFile {
 public:
  // Opening changes nothing, so it works on a read-only disk. A missing file gives not_found.
  static Result<LmdbFile> open(const std::string& path);
  // Writes a new file durably, in place of any file of that name. The new file is open for commits.
  static Result<LmdbFile> create(const std::string& path, const std::vector<Metadata::Change>& entries);

  // As read_lmdb_pages.
  Result<LmdbShape> read(const VisitEntry& visit) const;
  bool is_empty() const;
  bool is_deleted() const;

  // Call it only for a file that was found sound. A failed commit closes the file for commits again, since
  // LMDB may refuse all later commits.
  Status open_for_commits();
  // Whether it is open for commits, and has no page that could mislead LMDB in making these changes.
  bool can_commit(const std::vector<Metadata::Change>& changes) const;
  Status commit(const std::vector<Metadata::Change>& changes);
  // LMDB's number for the last commit. It must be open for commits.
  std::uint64_t last_commit() const;

 private:
  struct Close {
    void operator()(MDB_env* environment) const;
  };

  LmdbFile(std::string path, posix::Descriptor file)
      : path_(std::move(path)), file_(std::make_unique<posix::Descriptor>(std::move(file))) {}

  Status check(std::string_view action, int code) const;
  int try_commit(const std::vector<Metadata::Change>& changes);
  Status grow_to(std::size_t bytes);

  std::string path_;
  std::unique_ptr<posix::Descriptor> file_;
  std::unique_ptr<MDB_env, Close> environment_;
  std::size_t map_bytes_ = 0;
};

}  // namespace regrow
