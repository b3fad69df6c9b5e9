#pragma once

#include <map>

#include "common/sim/memory_disk.hpp"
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
  // In these three, `archived` is the most log that the archiver has ever synced.
  void on_synced(const Inode& file, Lsn archived);
  // After the removal of a stand-in file. All log that backupd has vouched for must still have a copy.
  void on_removed(const MemoryDisk& disk, std::string_view path, Lsn archived);
  // backupd says that it is not on probation, and that its log of this reign ends at `held`. It vouches for
  // that log if it also says that it is a copy.
  void on_standing(Lsn held, bool is_copy, Lsn archived);
  // backupd's disk has had errors or damage. So backupd may give up the log that it has now, but must then be
  // on probation until the archiver has that log.
  void allow_loss() { may_be_lost_ = end_; }

 private:
  struct Batch {
    Bytes records;
    bool was_synced = false;
  };

  Journal& journal_;
  std::map<Lsn, Batch> batches_;  // Beyond the archive, by their ends.
  Lsn end_;
  Lsn vouched_;  // These three are ends too.
  Lsn may_be_lost_;
  Lsn lost_;
};

}  // namespace regrow::sim
