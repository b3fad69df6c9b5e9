#pragma once

#include "common/peers/backup.hpp"
#include "node/sessions/checker.hpp"

namespace regrow::node {

// The node's side of backupd, except for restore's fetches. The link registers the database, keeps track of
// the newest backup, and uploads new backups. The Engine owns it. A backup is finished only once the archive
// is durable through its newest page (R1).
class BackupLink {
 public:
  // No table has this root. Its lock lets one backup run at a time.
  static constexpr PageId kLock{0};

  struct Parts {
    const EngineClock& clock;
    Work& work;
    Fibers& fibers;
    LogBuffer& log;
    const ArchiveState& archive;
    const RecoveryIndex& index;
    RestoreManager& restore;
    PageLoader& loader;
    Transactions& transactions;
  };

  BackupLink(const Parts& parts, Identity identity, Origin origin, Lsn first_lsn, std::uint64_t random)
      : parts_(parts), identity_(identity), origin_(origin), first_lsn_(first_lsn), last_upload_(random) {}

  void on_tick();
  void on_reply(const Bytes& message);

  // A full, fuzzy backup, read through the pool.
  Task create(Transaction& transaction, BackupId& backup_id);
  // Starts a backup in the background, if either daemon has lost something that restore would need.
  void renew_protection();
  void create_in_background(Fibers::Ending ending);

  const std::optional<backupd::BackupInfo>& newest() const { return newest_; }
  // A backup later than newest() has turned out to be damaged.
  bool has_lost_newest() const { return has_lost_newest_; }
  bool is_read_only() const { return is_read_only_; }  // backupd's disk.
  // Warnings about which points in time can be restored. They do not mean that losing the data file would
  // lose anything.
  std::vector<std::string> warnings() const;
  // Why backupd cannot be relied on just now.
  std::optional<Error> problem() const;
  bool is_silent() const;
  // Why the last backup that was to renew protection failed, while one is still needed.
  const std::optional<Error>& renewal_failure() const { return renewal_failure_; }
  const Progress& progress() const { return progress_; }
  const std::vector<std::string>& disks() const { return disks_; }

 private:
  std::uint64_t send(backupd::Request::Body body);
  void send_upload(backupd::Request::Body body);
  Task await_archive(Lsn lsn);
  void poll();
  void on_listing(std::uint64_t id, backupd::Listing& listing, bool ends_upload);
  bool needs_new_backup() const;

  Parts parts_;
  Identity identity_;
  Origin origin_;
  Lsn first_lsn_;  // Where this epoch's log begins.
  std::uint64_t last_upload_;
  std::uint64_t last_id_ = 0;
  std::uint64_t attach_id_ = 0;
  std::uint64_t listed_id_ = 0;  // The request whose answer gave `newest_`.
  std::uint64_t doubt_id_ = 0;   // The poll that must confirm that a new backup is needed.
  std::optional<std::uint64_t> last_heard_;
  std::optional<Error> refusal_;
  std::vector<std::string> disks_;  // The physical disks that hold the backups.
  std::optional<backupd::BackupInfo> newest_;
  bool has_lost_newest_ = false;
  bool is_read_only_ = false;
  std::vector<std::string> warnings_;
  std::uint64_t archive_troubled_at_ = 0;  // A tick.
  Lsn best_min_lsn_;                       // The highest minLSN of all the backups seen.
  std::uint64_t renew_from_ = 0;           // A tick.
  std::optional<Error> renewal_failure_;

  // The upload in progress.
  FiberId uploader_;
  std::map<std::uint64_t, Bytes> unanswered_;
  std::uint64_t last_progress_ = 0;
  Progress progress_;
  BackupId finished_;
};

}  // namespace regrow::node
