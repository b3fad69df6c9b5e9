#pragma once

#include <map>

#include "common/sim/disk_monitor.hpp"
#include "tests/sim/cluster/journal.hpp"

namespace regrow::sim {

// Knows how much of one reign's log has reached the medium of backupd's disk, whatever backupd says (R15). It
// looks for the bytes that were sent, so it does not depend on how backupd lays them out. The RuleWatcher
// owns it, and the journal must outlive it.
class StandInWatcher {
 public:
  explicit StandInWatcher(Journal& journal) : journal_(journal) {}

  // The most log that has been on the medium, with no gap after the archive.
  Lsn end() const { return end_; }

  void on_sent(Lsn lsn, ByteView records);
  // In these two, `archived` is the most log that the archiver has ever synced.
  void on_synced(const Inode& file, Lsn archived);
  void on_removed(std::string_view path, Lsn archived);
  // A fault has damaged backupd's files, so their removal loses nothing.
  void forget_files() { file_ends_.clear(); }

 private:
  struct Batch {
    Lsn begin;
    Bytes last_bytes;  // backupd may have had the first bytes already.
  };

  Journal& journal_;
  std::map<Lsn, Batch> unsynced_;  // By their ends.
  std::map<std::string, Lsn, std::less<>> file_ends_;
  Lsn end_;
};

}  // namespace regrow::sim
