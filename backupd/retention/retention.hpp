#pragma once

#include "backupd/base/archive_link.hpp"
#include "backupd/base/clock_reading.hpp"
#include "backupd/catalog/catalog.hpp"
#include "common/config/settings.hpp"

namespace regrow::backupd {

struct RetentionRules {
  BackupId aged;  // The newest backup that is older than backup.retention.
  // The newest backup that is older than kRetirementGrace. Only earlier backups may go.
  BackupId past_grace;
  // Archive and backups together exceed backup.retention_size.
  bool must_shrink = false;
};

// The backups that may go. Those that stay restore every point in the retention window that was restorable
// before. With `must_shrink`, the window also loses its oldest backup.
std::set<BackupId> surplus_backups(const Database& database, const ArchiveFacts& archive,
                                   const RetentionRules& rules);

// Retires the backups that are not needed, and has the archiver trim the log before the oldest backup that is
// (R7). Maintenance owns this, on the writer actor's thread. All that the constructor is given must outlive
// it.
//
// A backup's age is the time for which backupd has run since the backup was made, by the steady clock. The
// backup's UTC stamp plays no part, because a daemon that starts with its clock a week ahead cannot tell that
// from having been down for a week. So an age is never above the true age, and a miscount only keeps a backup
// for longer.
class Retention {
 public:
  Retention(const Settings::Backup& settings, Catalog& catalog, ArchiveLink& archiver,
            const ClockReading& clock)
      : settings_(settings), catalog_(catalog), archiver_(archiver), clock_(clock), started_(clock.now()) {}

  // Call this after each status of the archiver. Only the backupd that the database's node uses may trim,
  // because another backupd does not know which backups exist.
  void review(DatabaseId database, bool may_trim);
  void on_answer(const ArchiveLink::Answer& answer);
  void forget(DatabaseId database) { states_.erase(database); }
  // For a new archiver, which has heard of no trim.
  void forget_trims();

  std::vector<std::string> warnings(DatabaseId database) const;
  std::uint64_t retired() const { return retired_; }

 private:
  // When this process first saw a backup, and how old the backup was then.
  struct Sighting {
    Instant time;
    Duration age{};
  };

  struct State {
    std::map<BackupId, Sighting> first_seen;  // Of the usable backups.
    Instant next_save;
    Instant next_shrink;
    std::optional<Instant> too_large_since;
    DatabaseId blocking_clone;  // The clone whose pin alone keeps the database too large.
    // The last trim that the archiver has acknowledged.
    Lsn trimmed;
    // The last trim that was sent.
    std::uint64_t trim_id = 0;
    Lsn trim_lsn;
    Instant trim_sent;
    std::optional<Error> refusal;
  };

  void note_backups(const Database& database, State& state) const;
  Duration age_of(const Sighting& sighting) const { return sighting.age + (clock_.now() - sighting.time); }
  void save_ages(const Database& database, State& state);
  bool must_shrink(const Database& database, const ArchiveFacts& archive, State& state) const;
  void trim(const ArchiveFacts& archive, State& state);

  const Settings::Backup& settings_;
  Catalog& catalog_;
  ArchiveLink& archiver_;
  const ClockReading& clock_;
  Instant started_;
  std::map<DatabaseId, State> states_;
  std::uint64_t retired_ = 0;
};

}  // namespace regrow::backupd
