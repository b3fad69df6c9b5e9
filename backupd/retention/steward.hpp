#pragma once

#include "backupd/retention/retention.hpp"
#include "backupd/roll_forward/roll_schedule.hpp"

namespace regrow::backupd {

// All that backupd decides with the archiver's status in hand: roll-forward, retention, and the birth and
// end of clones. One thread uses it. The catalog and the clock must outlive it.
class Steward {
 public:
  // The archiver's answer to a drop, or the lack of one.
  struct Dropped {
    std::uint64_t ticket = 0;
    DatabaseId clone;
    Status outcome;
  };

  Steward(const Settings& settings, Catalog& catalog, const ClockReading& clock);
  Steward(const Steward&) = delete;
  Steward& operator=(const Steward&) = delete;

  void on_tick();
  void on_archive_reply(const Bytes& reply);
  void on_attach(DatabaseId database, Lsn archived);
  void on_new_archiver(const std::string& address);

  Status fork(Identity clone, const Origin& origin, bool is_temporary);
  bool is_archived(DatabaseId database) const { return archiver_.find(database) != nullptr; }
  // Gives the ticket of its Dropped. After a success there, call forget.
  Result<std::uint64_t> begin_drop(DatabaseId clone);
  void forget(DatabaseId clone);

  std::vector<Bytes> take_archive_requests() { return archiver_.take_requests(); }
  std::optional<RollJob> take_job() { return std::exchange(job_, std::nullopt); }
  std::vector<Dropped> take_dropped() { return std::exchange(dropped_, {}); }

  RollSchedule& schedule() { return schedule_; }
  const RollSchedule& schedule() const { return schedule_; }
  const Retention& retention() const { return retention_; }
  const ArchiveLink& archiver() const { return archiver_; }
  bool is_archiver_silent() const { return clock_.now() - archiver_.last_heard() > kArchiverSilenceLimit; }
  // `refusal` is that of the socket to the archiver.
  std::vector<std::string> warnings(DatabaseId database, const std::optional<Error>& refusal) const;
  // Roll-forward and retention each count once for each database for which they fail.
  std::size_t failing_jobs() const;

 private:
  // A database whose archive grows while its node stays away has moved to another backupd, which alone knows
  // what may be trimmed. So may one whose node has not called since the start.
  struct Contact {
    Instant last_attach;
    Instant last_archived;  // When a status last had the database.
    Lsn archive_end;
    bool is_deserted = false;
    bool has_attached = false;
    // An end of the archive that the node has told of and no status has shown, and since when.
    std::optional<Lsn> unseen_end;
    Instant unseen_since;
    // Since the node last attached. Unlike a clock, this count stands still while backupd is held up itself.
    std::int64_t silent_ticks = 0;
  };

  struct PendingDrop {
    DatabaseId clone;
    Instant begun;
  };

  Contact& contact(DatabaseId database);
  void review();
  void drop_abandoned_clones();
  // For how long the archiver has lacked a clone that was forked only here, or 0.
  Duration half_made_for(const Database& database) const;

  Settings::Backup settings_;
  std::string archiver_address_;
  Catalog& catalog_;
  const ClockReading& clock_;
  ArchiveLink archiver_;
  RollSchedule schedule_;
  Retention retention_;
  std::map<DatabaseId, Contact> contacts_;
  std::map<std::uint64_t, PendingDrop> drops_;  // By ticket.
  std::optional<RollJob> job_;
  std::vector<Dropped> dropped_;
};

}  // namespace regrow::backupd
