#pragma once

#include <deque>
#include <functional>
#include <map>

#include "archiver/folder/archive_folder.hpp"
#include "archiver/folder/control.hpp"
#include "archiver/tail/tail_format.hpp"

namespace regrow::archiver {

// One database's tail files (archiver/tail/tail_format.hpp), which keep its log durable until a run has that
// log. An Archive owns it, on ingest's thread. The folder must outlive it. Only the newest file is ever
// written.
//
// No file stays open between calls. So the number of databases is not limited by the number of descriptors,
// and a file that was deleted is noticed at the next append.
class Tail {
 public:
  // `files` says where each of the database's files begins, in order.
  Tail(const ArchiveFolder& folder, DatabaseId database, std::deque<Lsn> files = {});

  // Lists the tail files of each database in a folder. With `may_write`, it removes a draft that was never
  // published.
  static Result<std::map<DatabaseId, std::deque<Lsn>>> find_files(Disk& disk, const std::string& folder,
                                                                  bool may_write);

  struct Recovery {
    std::function<Status(const TailContents&)> visit;
    // Called before damage is cut away, with the LSN that the log had reached.
    std::function<Status(const std::string& path, Lsn reached)> note_damage;
    bool may_write = true;  // If false, recovery ignores what it would otherwise cut away.
  };

  // At start-up: cuts a torn end, or damage and all after it. Then visits each file that may reach past
  // `sorted_end`, oldest first. The last file is rewritten and synced first (R1).
  Status recover(Lsn sorted_end, const Recovery& recovery);

  // False if recovery could not write, and the last file may be only in the OS cache.
  bool is_durable() const { return !doubtful_from_; }
  // Set if the tail is not durable. The log below this LSN is durable all the same.
  std::optional<Lsn> doubtful_from() const { return doubtful_from_; }

  // Renames every file to *.damaged.
  Status set_aside_all() { return set_aside_from(0); }
  const std::deque<Lsn>& files() const { return files_; }
  DatabaseId database() const { return database_; }
  const Cipher* cipher() const { return cipher_; }
  // A file is named by the LSN at which it begins.
  std::string path_of(Lsn begin) const;
  Result<std::shared_ptr<File>> open(Lsn begin) const {
    return disk_.open(path_of(begin), {.read_only = true});
  }

  // True until a file is started, and after any failure: a file that failed is never written or synced again
  // (R9).
  bool needs_new_file() const { return size_ == 0; }
  void end_file() { size_ = 0; }
  Status start_file(const Control& control, Lsn begin, const LogState& state);
  // Returns once the records are durable, after one direct write and one sync. It needs a started file.
  Status append(Lsn lsn, ByteView records, Codec codec = Codec::none);

  // Whether a batch that begins at `lsn` agrees with the stored log, where the batch overlaps `stored`. The
  // tail must have all of `stored`.
  Result<bool> matches(LsnRange stored, Lsn lsn, ByteView records) const;

  // Forgets the files that hold nothing from `sorted_end` on, and gives their paths, to be removed. The
  // newest file always stays.
  std::vector<std::string> release(Lsn sorted_end);

 private:
  Status recover_file(std::size_t index, const Recovery& recovery);
  Status set_aside_from(std::size_t index);
  Status cut_files(std::size_t damaged, std::size_t kept, const Recovery& recovery);
  // The newest file's frames now end with `bytes`, which begin at the start of a block.
  void note_written(std::uint64_t offset, ByteView bytes);

  Disk& disk_;
  std::string folder_;
  const Cipher* cipher_;
  DatabaseId database_;
  std::deque<Lsn> files_;
  std::uint64_t size_ = 0;  // Where the newest file's frames end, or 0 if that file takes no more frames.
  std::uint64_t file_bytes_ = 0;  // The size of that file, with the zeroes after its frames.
  Bytes last_block_;  // What the block at `size_` holds so far, since direct I/O writes whole blocks.
  std::optional<Lsn> doubtful_from_;
  Status intact_;  // Holds an error for good once a file with acknowledged log has vanished.
};

}  // namespace regrow::archiver
