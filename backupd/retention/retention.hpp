#pragma once

#include "backupd/catalog/archive_link.hpp"
#include "backupd/catalog/catalog.hpp"
#include "backupd/catalog/clock_reading.hpp"
#include "common/config/settings.hpp"

namespace regrow::backupd {

struct RetentionRules {
  BackupId aged;     // The newest that is as old as the window is long.
  BackupId settled;  // The newest that has outlived the grace period. Only backups before it may go.
  bool must_shrink = false;
};

// The backups that may go. What stays restores every point in the window that was restorable before, unless
// the window must shrink, which it does by one backup.
std::set<BackupId> surplus_backups(const Database& database, const ArchiveFacts& archive,
                                   const RetentionRules& rules);

// Retires the backups that are not needed, and has the archiver trim the log behind those that are (R7). All
// that it is given must outlive it.
//
// A backup's age is the time for which backupd has run since it was made, by the steady clock. Its stamp
// plays no part: a daemon that starts with its clock a week ahead cannot tell that from having been down for
// a week. So an age is never above the true one, and whatever is miscounted only keeps a backup for longer.
class Retention {
 public:
  Retention(const Settings::Backup& settings, Catalog& catalog, ArchiveLink& archiver,
            const ClockReading& clock)
      : settings_(settings), catalog_(catalog), archiver_(archiver), clock_(clock), started_(clock.now()) {}

  // After each status of the archiver. Only a backupd that the database's node uses may trim.
  void review(DatabaseId database, bool may_trim);
  void on_answer(const ArchiveLink::Answer& answer);
  void forget(DatabaseId database) { states_.erase(database); }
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
    DatabaseId blocking_clone;  // Its pin alone keeps the database above its size.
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
