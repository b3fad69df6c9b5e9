#pragma once

#include <map>
#include <set>

#include "backupd/images/manifest.hpp"
#include "tests/sim/cluster/cluster.hpp"

namespace regrow::sim {

// Those that a takeover would find now. Each database's oldest comes first.
std::vector<backupd::Backup> backups_in(BucketService& bucket);

// R13: the bucket can always bring back what was reported as uploaded. It asks backupd what is uploaded,
// as `regrow status` does, and remembers the most that was promised. Whenever the bucket changes, it
// checks that the files for that promise are there. Without a bucket it does nothing. The cluster must
// outlive it, and it must outlive every run of the cluster.
class BucketWatcher {
 public:
  explicit BucketWatcher(Cluster& cluster);
  BucketWatcher(const BucketWatcher&) = delete;
  BucketWatcher& operator=(const BucketWatcher&) = delete;

  // Of the database that is no clone.
  Lsn promised() const { return promised(original_); }
  Lsn promised(DatabaseId database) const;
  bool holds_promise() const { return !may_lack_log_; }

  // Both run the cluster, which must have no faults, and throw a Violation if they wait in vain.
  void await_promise(DatabaseId database, Lsn lsn);
  // Also until no file waits for its upload, and nothing needless is left in the bucket or the caches.
  void await_all(DatabaseId database, Lsn lsn);

  // The archiver's disk is lost, and with it the log that was not uploaded. It lasts until await_all.
  void excuse_missing_log() { may_lack_log_ = true; }
  void excuse_all() { may_lack_log_ = may_lack_files_ = true; }
  void note_dropped(DatabaseId clone) { dropped_.insert(clone); }

 private:
  // To the machine that has a daemon's role now.
  struct Line {
    const Machine* machine = nullptr;
    std::uint64_t life = 0;
    std::shared_ptr<Socket> socket;
  };

  Instant poll();
  void send(Line& line, Machine& daemon, Bytes request);
  void on_status(const Bytes& reply);
  void on_coverage(const Bytes& reply);
  void check_files();
  std::optional<std::string> find_leftover();

  Cluster& cluster_;
  Journal& journal_;
  Line archiver_;
  Line backupd_;
  std::uint64_t round_ = 0;  // The id of the last request for the archiver's status.
  Instant next_round_;
  bool wants_coverage_ = false;
  std::map<DatabaseId, Lsn> archives_;  // The archiver's own word on what is uploaded, as of this round.
  DatabaseId original_;
  std::map<DatabaseId, Lsn> promised_;
  std::map<DatabaseId, Lsn> reported_;  // By the last round.
  std::set<DatabaseId> dropped_;
  bool may_lack_log_ = false;
  bool may_lack_files_ = false;
};

}  // namespace regrow::sim
