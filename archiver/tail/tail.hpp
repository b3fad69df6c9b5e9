#pragma once

#include <deque>
#include <functional>
#include <map>

#include "archiver/tail/archive_folder.hpp"
#include "archiver/tail/control.hpp"
#include "archiver/tail/tail_format.hpp"

namespace regrow::archiver {

// One database's tail files (archiver/tail/tail_format.hpp), which keep its log durable until a run has it.
// For one thread. The folder must outlive it.
//
// It holds no file open between calls, so the number of databases is not bound by that of descriptors, and
// it notices a file that was deleted.
class Tail {
 public:
  // `files` says where each of the database's files begins, in order.
  Tail(const ArchiveFolder& folder, DatabaseId database, std::deque<Lsn> files = {});

  // The files of each database in a folder. If it may write, it removes those that were never published.
  static Result<std::map<DatabaseId, std::deque<Lsn>>> find_files(Disk& disk, const std::string& folder,
                                                                  bool may_write);

  struct Recovery {
    std::function<Status(const TailContents&)> visit;
    // Called before damage is cut away, with the LSN that the log had reached.
    std::function<Status(const std::string& path, Lsn reached)> note_damage;
    bool may_write = true;  // If not, it only passes over what it would cut.
  };

  // At start-up: cuts a torn end, or damage and all after it. Then visits each file that may reach past
  // `sorted_end`, oldest first. It rewrites and syncs the last (R1).
  Status recover(Lsn sorted_end, const Recovery& recovery);

  // False if recovery could not write, and the last file may be only in the OS cache.
  bool is_durable() const { return !doubtful_from_; }
  // If it is not durable: the log below this LSN is.
  std::optional<Lsn> doubtful_from() const { return doubtful_from_; }

  Status set_aside_all() { return set_aside_from(0); }
  const std::deque<Lsn>& files() const { return files_; }
  DatabaseId database() const { return database_; }
  const Cipher* cipher() const { return cipher_; }
  // These two take where the file begins.
  std::string path_of(Lsn begin) const;
  Result<std::shared_ptr<File>> open(Lsn begin) const {
    return disk_.open(path_of(begin), {.read_only = true});
  }

  // True until a file is started, and after any failure: a file that failed is never written or synced again.
  bool needs_new_file() const { return size_ == 0; }
  void end_file() { size_ = 0; }
  Status start_file(const Control& control, Lsn begin, const LogState& state);
  // One write and one sync.
  Status append(Lsn lsn, ByteView records, Codec codec = Codec::none);

  // Forgets the files that hold nothing from `sorted_end` on, and gives their paths, to be removed. The
  // newest file always stays.
  std::vector<std::string> release(Lsn sorted_end);

 private:
  Status recover_file(std::size_t index, const Recovery& recovery);
  Status set_aside_from(std::size_t index);
  Status cut_files(std::size_t damaged, std::size_t kept, const Recovery& recovery);

  Disk& disk_;
  std::string folder_;
  const Cipher* cipher_;
  DatabaseId database_;
  std::deque<Lsn> files_;
  std::uint64_t size_ = 0;  // Of the newest file.
  std::optional<Lsn> doubtful_from_;
  Status intact_;  // Fails for good once acknowledged log has vanished.
};

}  // namespace regrow::archiver
