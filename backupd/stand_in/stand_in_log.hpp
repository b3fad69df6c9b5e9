#pragma once

#include <deque>

#include "backupd/stand_in/stand_in_file.hpp"
#include "common/failover/lease.hpp"
#include "common/peers/backup.hpp"

namespace regrow::backupd {

// What the stand-in logs of all databases share. The disk and the cipher must outlive those logs.
struct StandInFolder {
  Disk& disk;
  std::string path;
  const Cipher* cipher = nullptr;
  std::uint64_t file_bytes = 16 * kMiB;  // A file that has this size takes no more frames.
  std::deque<std::string> garbage;       // The names of files that are in no log, and have yet to be removed.
};

// The log that backupd holds for one database while the archiver lacks it: the second copy of a `remote`
// commit (R15). It is one unbroken range of one epoch, and the archiver has acknowledged all below that
// range. Batches are staged, and then share one sync. Log is given up only once the archiver has
// acknowledged it, to backupd or to the node, or has ended its epoch.
//
// The StandInService owns it, on the stand-in actor's thread; calls block. The folder and the database's
// Lease, whose record names the files, must outlive it.
class StandInLog {
 public:
  StandInLog(StandInFolder& folder, DatabaseId database, Lease& lease);

  // At start-up. It keeps the log before any damage, and begins a probation for the rest. Only a file of a
  // later format version fails it.
  Status recover();
  // R1: the last file may be only in the OS cache until it has been written again and synced. A disk that
  // refused that at start-up gets another try here.
  Status make_durable();
  bool is_durable() const { return is_durable_; }

  // Takes a batch of the current epoch, which is stored only once `sync` has succeeded.
  Status stage(Epoch epoch, const StandIn& batch);
  std::size_t staged_bytes() const { return staged_.size(); }
  // An error drops all that was staged.
  Status sync();

  // Whole groups from the start of `lsns` on, as schemas/common.capnp describes for RawLog.
  Result<Bytes> read(Epoch epoch, LsnRange lsns) const;
  // The archiver itself has said that it is in `epoch`, and has the log up to `end`. Nothing may be staged.
  void on_archived(Epoch epoch, Lsn end);

  // Both are 0 if there is no log. The range leaves out what is staged.
  Epoch epoch() const { return files_.empty() ? Epoch{} : codec_.identity.epoch; }
  LsnRange range() const;

 private:
  // The serial numbers of `files_`.
  Range<std::uint64_t> serials() const { return {first_serial_, first_serial_ + files_.size()}; }
  std::string name_of(std::uint64_t serial) const {
    return StandInName{codec_.identity.database, serial}.text();
  }
  std::string path_of(std::uint64_t serial) const { return folder_.path + "/" + name_of(serial); }
  Result<Bytes> read_file(std::uint64_t serial, std::uint64_t offset, std::uint64_t end) const;
  Status recover_file(std::uint64_t serial, bool is_last);
  void note_loss(const Error& cause);

  bool is_full(const StandIn& batch) const;
  Status check_start(Epoch epoch, const StandIn& batch) const;
  Status check_matches(Lsn lsn, ByteView records) const;
  // The stored log from `lsn` on: to the end of a frame, and about `bytes` of it unless its file ends sooner.
  Result<Bytes> read_from(Lsn lsn, std::size_t bytes) const;
  Status start_file(Lsn begin);
  Status write_frame(Lsn lsn, ByteView records);
  Status name_files(Range<std::uint64_t> named);
  Status drop_archived(Lsn end);
  Status drop_files(std::size_t count);

  StandInFolder& folder_;
  Lease& lease_;
  FrameCodec codec_;
  std::deque<FrameIndex> files_;
  std::uint64_t first_serial_;
  // The last file, while it takes frames. A file that has failed is never written or synced again (R9).
  std::shared_ptr<File> open_file_;
  bool is_durable_ = true;
  Lsn staged_at_;
  Bytes staged_;
  Epoch archived_epoch_;  // These two are the archiver's last word.
  Lsn archived_end_;
};

}  // namespace regrow::backupd
