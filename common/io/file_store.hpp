#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/io/disk.hpp"

namespace regrow {

// A flat set of immutable files (R6), in a folder or a bucket. The archiver and backupd each have one, which
// their actors share. Calls block, and are safe from any thread.
class FileStore {
 public:
  struct Entry {
    std::string name;
    std::uint64_t size = 0;
  };

  // A file being written, by one thread. Nobody sees it before publish; destroying it earlier discards it.
  class Draft {
   public:
    virtual ~Draft() = default;
    virtual Status append(ByteView bytes) = 0;
    // Makes it durable under its name, in place of any file of that name.
    virtual Status publish() = 0;
  };

  virtual ~FileStore() = default;

  virtual Result<std::unique_ptr<Draft>> create(const std::string& name) = 0;
  // Reads exactly these bytes: a missing file gives not_found, and a short one corrupt.
  virtual Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) = 0;
  // Only advice, which does not wait: these bytes will be read soon. So one thread keeps many reads going.
  virtual void read_ahead(const std::string& /*name*/, std::uint64_t /*offset*/, std::size_t /*size*/) {}
  virtual Result<std::uint64_t> size(const std::string& name) = 0;
  // The files whose names end in `suffix`, sorted.
  virtual Result<std::vector<Entry>> list(std::string_view suffix) = 0;
  virtual Status remove(const std::string& name) = 0;

  // The calls below matter only to a remote store, which keeps its files in a bucket and has local copies of
  // them.

  // The same files, without the local copies. A read shows what the bucket has, and publish returns only once
  // the file is in the bucket.
  virtual FileStore& uncached() { return *this; }
  bool is_remote() { return &uncached() != this; }
  // Only advice: these bytes will be read, though not at once. They are downloaded in large pieces, in the
  // order of the calls, while the bucket has little else to do.
  virtual void prefetch(const std::string& /*name*/, std::uint64_t /*offset*/, std::size_t /*size*/) {}
  // Call it when a read gave bad bytes. Later reads of the file then bypass any local copy. True if the bad
  // read may have come from a copy, in which case the file itself may be sound.
  virtual bool distrust(const std::string& /*name*/) { return false; }
  // Whether the bucket has yet to see the upload or the removal of some file whose name has this suffix.
  virtual bool is_behind(std::string_view /*suffix*/) { return false; }
};

// Whether a failed read shows a file to be missing or damaged, and not just out of reach. The archiver
// reports a missing run as `gap`.
inline bool shows_damage(const Error& error) {
  return error.code == Errc::corrupt || error.code == Errc::not_found || error.code == Errc::gap;
}

// The outcome of a removal or a rename, for a caller to whom a file that is already gone is no failure.
inline Status allow_missing(Status outcome) {
  return !outcome && outcome.error().code == Errc::not_found ? Status() : std::move(outcome);
}

// The error to report when a file's contents fail their checks. If only a local copy may be at fault, the
// copy is set aside, and the error becomes unavailable, so that the caller reads again.
Error blame(FileStore& store, const std::string& name, Error error);

// The store in a folder of `disk`, which must outlive it. Creates the folder, and removes unpublished drafts.
Result<std::shared_ptr<FileStore>> open_folder_store(Disk& disk, const std::string& folder);

}  // namespace regrow
