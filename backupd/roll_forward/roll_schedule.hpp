#pragma once

#include "backupd/catalog/archive_link.hpp"
#include "backupd/catalog/clock_reading.hpp"
#include "backupd/roll_forward/roll_forward.hpp"
#include "common/config/settings.hpp"

namespace regrow::backupd {

// What the schedule and the thread that rolls forward tell each other meanwhile.
struct RollSignals {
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
// never older than one before it. All that it is given must outlive it.
class RollSchedule {
 public:
  RollSchedule(const Settings::Backup& settings, Catalog& catalog, ArchiveLink& archiver,
               const ClockReading& clock)
      : settings_(settings), catalog_(catalog), archiver_(archiver), clock_(clock) {}

  Result<RollProgress> request(DatabaseId database, const RequestRoll& request);
  // The node is sending a backup, which has precedence.
  void note_upload(DatabaseId database);
  void note_upload_end(DatabaseId database) { states_[database].upload_until = {}; }
  // Nothing is rolled forward for it unasked while this is set.
  void set_deserted(DatabaseId database, bool is_deserted) { states_[database].is_deserted = is_deserted; }
  void forget(DatabaseId database);

  // After each status of the archiver. A job must come back to on_finished.
  std::optional<RollJob> next_job();
  void on_finished(RollForward& job, Status outcome);

  // Why the last roll-forward of the newest backup failed, if it did.
  std::optional<Error> problem(const Database& database) const;
  std::uint64_t completed() const { return completed_; }
  std::uint64_t failed() const { return failed_; }

 private:
  struct Wish {
    RequestRoll request;
    std::uint64_t first_poll = 0;  // Only a status from this one on shows that the chain is broken.
    Instant last_asked;
    Instant waits_since;  // For the archive, which ended here then.
    Lsn archive_end;
    std::optional<Error> failure;
  };

  struct State {
    std::optional<Wish> wish;
    Instant upload_until;
    bool is_deserted = false;
    Instant last_begun;
    // After a failure.
    std::optional<Error> failure;
    BackupId failed_base;
    Instant retry_from;
    Duration pause{0};
  };

  Status check_wish(const Database& database, Wish& wish) const;
  Status check_chain(const Database& database) const;
  bool is_due(const Database& database, const State& state) const;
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
