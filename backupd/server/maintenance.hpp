#pragma once

#include "backupd/retention/retention.hpp"
#include "backupd/roll_forward/roll_schedule.hpp"

namespace regrow::backupd {

// backupd's background work, which all depends on the archiver's status: it polls the archiver, and on each
// answer lets the RollSchedule and Retention act. It also forks and drops clones, since those steps involve
// the archiver too. The writer actor owns it, and carries out what the `take_` functions give. The catalog
// and the clock must outlive it.
class Maintenance {
 public:
  // The archiver's answer to a drop, or a timeout.
  struct Dropped {
    std::uint64_t drop_id = 0;
    DatabaseId clone;
    Status outcome;
  };

  Maintenance(const Settings& settings, Catalog& catalog, const ClockReading& clock);
  Maintenance(const Maintenance&) = delete;
  Maintenance& operator=(const Maintenance&) = delete;

  void on_tick();
  // Asks for the archiver's status now, and gives the id of that request.
  std::uint64_t poll_archiver() { return archiver_.poll(); }
  void on_archive_reply(const Bytes& reply);
  void on_attach(DatabaseId database, Lsn archived);
  void on_new_archiver(const std::string& address);

  Status fork(Identity clone, const Origin& origin, bool is_temporary);
  bool is_archived(DatabaseId database) const { return archiver_.find(database) != nullptr; }
  // Asks the archiver to drop its part of a clone, and gives the id that the outcome will have in
  // take_dropped. If that outcome is a success, call `forget`.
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
  // `refusal` is why the archiver turns backupd's connection away, if it does.
  std::vector<std::string> warnings(DatabaseId database, const std::optional<Error>& refusal) const;
  // Roll-forward and retention each count once for each database for which they fail.
  std::size_t failing_jobs() const;

 private:
  // What backupd has lately heard of a database, from its node and from the archiver. If the archive grows
  // while the node stays away, the node has moved to another backupd, which alone knows what may be trimmed
  // (R7). The same may be true of a node that has not attached since backupd started.
  struct Contact {
    Instant last_attach;
    Instant last_archived;  // When a status last had the database.
    Lsn archive_end;
    bool has_moved_away = false;
    bool has_attached = false;
    // An end of the archive that the node has reported but no status has shown, and since when. If that
    // lasts, the node and backupd use different archivers.
    std::optional<Lsn> unseen_end;
    Instant unseen_since;
    // Ticks since the node last attached. Unlike a clock, this count stands still while backupd itself is
    // held up.
    std::int64_t silent_ticks = 0;
  };

  struct PendingDrop {
    DatabaseId clone;
    Instant begun;
  };

  Contact& contact(DatabaseId database);
  void review();
  void drop_abandoned_clones();
  // For how long the archiver has lacked a clone that was forked only at backupd. 0 for any other database.
  Duration half_made_for(const Database& database) const;

  Settings::Backup settings_;
  std::string archiver_address_;
  Catalog& catalog_;
  const ClockReading& clock_;
  ArchiveLink archiver_;
  RollSchedule schedule_;
  Retention retention_;
  std::map<DatabaseId, Contact> contacts_;
  std::map<std::uint64_t, PendingDrop> drops_;  // By the id of the request to the archiver.
  std::optional<RollJob> job_;
  std::vector<Dropped> dropped_;
};

}  // namespace regrow::backupd
