#pragma once

#include "backupd/base/archive_link.hpp"
#include "backupd/base/clock_reading.hpp"
#include "backupd/roll_forward/roll_forward.hpp"
#include "common/config/settings.hpp"

namespace regrow::backupd {

// What the schedule and the roller actor tell each other while a job runs. These are atomics and not
// messages, so that the schedule can answer with the progress at once.
struct RollSignals {
  // A caller waits, so backup.roll_forward_rate does not apply.
  std::atomic<bool> is_hurried = false;
  std::atomic<bool> is_cancelled = false;
  std::atomic<std::uint64_t> pages_left = 0;
};

struct RollJob {
  RollOrder order;
  std::shared_ptr<RollSignals> signals;
};

// Decides when to roll which database forward, one at a time, and adds the results to the catalog. A result
// is added only if its base is still the newest backup and no upload is under way, so the newest backup is
// never older than an earlier backup. Maintenance owns the schedule, on the writer actor's thread. All that
// the constructor is given must outlive it.
class RollSchedule {
 public:
  RollSchedule(const Settings::Backup& settings, Catalog& catalog, ArchiveLink& archiver,
               const ClockReading& clock)
      : settings_(settings), catalog_(catalog), archiver_(archiver), clock_(clock) {}

  // Answers at once. The caller repeats its request until the answer has the backup.
  Result<RollProgress> request(DatabaseId database, const RequestRoll& request);
  // The node is uploading a backup, which takes precedence over a roll-forward.
  void note_upload(DatabaseId database);
  void note_upload_end(DatabaseId database) { states_[database].upload_until = {}; }
  // While this is set, the database is rolled forward only on request.
  void set_moved_away(DatabaseId database, bool has_moved_away) {
    states_[database].has_moved_away = has_moved_away;
  }
  void forget(DatabaseId database);

  // Call this after each status of the archiver. Each job must come back to on_finished.
  std::optional<RollJob> next_job();
  void on_finished(RollForward& job, Status outcome);

  // Why the last roll-forward of the newest backup failed, if it did.
  std::optional<Error> problem(const Database& database) const;
  std::uint64_t completed() const { return completed_; }
  std::uint64_t failed() const { return failed_; }

 private:
  // A caller's request for a roll-forward. It lapses when the caller stops asking.
  struct Demand {
    RequestRoll request;
    std::uint64_t first_poll = 0;  // An older status cannot show that log is missing.
    Instant last_asked;
    Instant waits_since;  // Since when the archive has stood still at `archive_end`.
    Lsn archive_end;
    std::optional<Error> failure;
  };

  struct State {
    std::optional<Demand> demand;
    Instant upload_until;
    bool has_moved_away = false;
    Instant last_begun;
    // The last failure, and the pause before the same base is tried again.
    std::optional<Error> failure;
    BackupId failed_base;
    Instant retry_from;
    Duration pause{0};
  };

  Status check_demand(const Database& database, Demand& demand) const;
  // Whether the archive has unbroken log from the database's newest backup on.
  Status check_chain(const Database& database) const;
  bool is_due(const Database& database, const State& state) const;
  // Whether `base` is no longer its database's newest backup.
  bool is_overtaken(const Backup& base);
  void note_failure(State& state, const Backup& base, const Error& error);

  const Settings::Backup& settings_;
  Catalog& catalog_;
  ArchiveLink& archiver_;
  const ClockReading& clock_;
  std::map<DatabaseId, State> states_;
  std::optional<RollJob> running_;
  std::uint64_t completed_ = 0;
  std::uint64_t failed_ = 0;
};

}  // namespace regrow::backupd
