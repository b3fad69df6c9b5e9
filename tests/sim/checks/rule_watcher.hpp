#pragma once

#include <deque>
#include <map>
#include <set>

#include "tests/sim/checks/backup_watcher.hpp"
#include "tests/sim/checks/lease_watcher.hpp"
#include "tests/sim/checks/log_watcher.hpp"
#include "tests/sim/checks/run_watcher.hpp"
#include "tests/sim/checks/stand_in_watcher.hpp"
#include "tests/sim/cluster/cluster.hpp"

namespace regrow::sim {

// Watches every disk call and packet for a break of the rules R1 to R15, most of which would otherwise show
// only if a crash came at just the wrong moment. The cluster must outlive it.
class RuleWatcher final : private Observer {
 public:
  struct Append {
    Lsn lsn;
    Bytes records;
  };

  explicit RuleWatcher(Cluster& cluster);
  RuleWatcher(const RuleWatcher&) = delete;
  RuleWatcher& operator=(const RuleWatcher&) = delete;
  ~RuleWatcher() override;

  std::vector<Reign> reigns() const;
  std::size_t reign_count() const { return logs_.size(); }
  std::size_t reign_of(const Machine& node) const;
  Epoch epoch_of(std::size_t reign) const { return logs_[reign].epoch(); }
  LogWatcher& log_of(const Machine& node) { return logs_[reign_of(node)]; }
  // The most log that has ever been on the archiver's medium.
  Lsn archived() const { return archived_; }
  // The most of a reign's log that has ever been on the medium of either daemon (R15).
  Lsn copied(std::size_t reign) const;
  // Whether the node has had to hold its answers back, at some time since then (R14).
  bool may_have_lacked_lease(const Machine& node, Instant since) const;
  // Whether a daemon has been on probation ever since a start at which its disk gave errors.
  bool has_probation_from_errors();
  const Append& last_append() const { return last_append_; }

  // These three are about the node that clients should use, in its present life.
  std::uint64_t page_writes() const { return page_writes_; }
  std::uint64_t checkpoints() const { return checkpoints_; }
  std::uint64_t data_files_made() const { return data_files_made_; }

  // The next takeover is from the bucket, of which status has promised this much.
  void expect_comeback(Lsn promised) { promised_ = promised; }

  void note_stand_in_lost() { stand_ins_[latest_reign_].allow_loss(); }

  // The file is another database's from now on.
  void forbid_writes(Machine& machine, const std::string& path) {
    disks_[machine.name()].foreign.insert(path);
  }

 private:
  // By path.
  struct DiskState {
    // A node whose log disk has failed may have the logs of two reigns, and begins with the older.
    std::size_t reign_in(std::string_view path) const;

    std::size_t reign = 0;                              // The latest.
    std::map<std::string, std::size_t> reigns;          // By the log's folder.
    std::map<std::string, std::vector<Lsn>> page_lsns;  // As last written.
    std::set<std::string> failed_syncs;                 // In this life.
    std::set<std::string> unsynced_names;               // Published in this life.
    std::set<std::string> foreign;
    bool has_failed_folder_sync = false;
    bool has_probation_from_errors = false;
    bool has_recovered = false;  // Its log, in this life.
    LeaseWatcher lease;
    Lsn archived;  // The most log that this archiver has ever synced.
  };

  void on_starting(Machine& machine) override;
  void on_started(Machine& machine) override;
  void on_call(Machine& machine, const DiskCall& call) override;
  void on_return(Machine& machine, const DiskCall& call, bool succeeded) override;
  void on_packet(const Transit& packet) override;

  void on_node_call(Machine& machine, DiskState& disk, const DiskCall& call);
  void on_data_file_call(Machine& machine, std::string_view data_file);
  void on_page_write(Machine& machine, DiskState& disk, const DiskCall& call);
  void on_control_change(Machine& machine, DiskState& disk, std::string_view path,
                         const Metadata::Change& change);
  void on_store_call(const DiskState& disk, const DiskCall& call);
  void on_archiver_sync(DiskState& disk, const Inode& file);
  void on_client_reply(const Transit& packet);
  void on_backup_reply(const Transit& packet);
  void on_archive_request(const Transit& packet);
  void on_archive_reply(const Transit& packet);
  void on_backup_request(const Transit& packet);
  void on_stand_in_request(const Transit& packet);

  void begin_reign(Reign reign, Epoch epoch);
  // The most log that the reign's archiver has ever held. A comeback may begin below `archived_`.
  Lsn archived_in(std::size_t reign) const;
  // The reign whose log a machine sends in that epoch. A taker sends the log of another machine.
  std::size_t reign_sent_by(std::string_view machine, Epoch epoch) const;
  bool is_replaced(std::size_t reign) const { return reign >= first_reign_ && reign != latest_reign_; }

  Cluster& cluster_;
  Journal& journal_;
  BackupWatcher backups_{cluster_};
  std::deque<LogWatcher> logs_;  // One for each reign, as in the next.
  std::deque<StandInWatcher> stand_ins_;
  std::vector<const DiskState*> archivers_;  // By reign.
  std::size_t first_reign_ = 0;              // Since the last comeback from the bucket.
  std::size_t latest_reign_ = 0;             // Of those, the reign with the highest epoch.
  std::map<std::string, DiskState, std::less<>> disks_;
  std::map<std::uint64_t, Lsn> newest_uploaded_;  // The highest page LSN of each backup.
  RunWatcher runs_{journal_};
  Lsn archived_;
  Lsn archived_of_clones_;
  std::optional<Lsn> promised_;
  Append last_append_;
  std::pair<std::uint64_t, std::string> last_fence_;  // The attempt and its taker.
  std::uint64_t page_writes_ = 0;
  std::uint64_t checkpoints_ = 0;
  std::uint64_t data_files_made_ = 0;
};

}  // namespace regrow::sim
