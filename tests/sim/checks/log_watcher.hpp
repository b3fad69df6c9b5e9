#pragma once

#include <map>
#include <unordered_map>

#include "common/format/log_record.hpp"
#include "common/sim/inode.hpp"
#include "common/sim/memory_disk.hpp"
#include "tests/sim/checks/history.hpp"

namespace regrow::sim {

// Reads one reign's log from the medium of its disk as that is synced, so it knows what is durable whatever
// the node believes. The journal must outlive it.
class LogWatcher {
 public:
  LogWatcher(Journal& journal, Reign reign, Epoch epoch)
      : journal_(journal), reign_(std::move(reign)), epoch_(epoch) {}

  const Reign& reign() const { return reign_; }
  Epoch epoch() const { return epoch_; }
  Lsn durable() const { return reign_.start + bytes_.size(); }
  bool holds(Lsn lsn, ByteView records) const;
  // Where the log in a file ends.
  Lsn end_of(const std::string& path) const;
  // The file that has the last batch, and the offsets at which that batch begins and ends.
  const std::string& newest_file() const { return newest_file_; }
  std::uint64_t last_batch_at() const { return last_batch_at_; }
  std::uint64_t last_batch_end() const;
  // Whether a block of a later batch is on the disk.
  bool has_more_than_synced(const MemoryDisk& disk) const;

  // That batch has rotted, and a daemon has it. The node must write the same bytes again before any others.
  void on_last_batch_rotted(const std::string& path);
  void on_synced(const Inode& file);
  // `file` is the newest, as a node has left it after start-up.
  void on_recovered(const Inode& file);

 private:
  struct FileState {
    std::uint64_t next_block = 1;
    Lsn end;
  };

  void add_batch(ByteView records);
  void add_record(const LogRecord& record);

  Journal& journal_;
  Reign reign_;
  Epoch epoch_;
  Bytes bytes_;
  std::map<std::string, FileState> files_;
  std::unordered_map<PageId, Lsn> page_lsns_;
  Lsn written_ =
      reign_.start;  // It is below durable() only while a rotten batch has yet to be written again.
  std::string newest_file_;
  Lsn last_batch_lsn_;
  std::uint64_t last_batch_at_ = 0;
  Lsn end_at_start_up_;
};

}  // namespace regrow::sim
