#pragma once

#include <deque>
#include <functional>

#include "common/io/ports.hpp"
#include "common/peers/failover.hpp"

namespace regrow {

// What a daemon must not forget of one database's failover. A daemon without a record is on probation.
struct LeaseRecord {
  bool is_on_probation = true;
  std::uint32_t length_ms = 0;  // No lease that is out lasts longer. 0 if leases are disarmed.
  std::uint32_t grace_ms = 0;   // What the node asked for when it stopped. 0 while a node runs.

  // Only backupd uses these five. The archiver's epoch is in its control file.
  Epoch epoch;
  std::uint64_t attempt = 0;      // The highest so far.
  std::uint64_t takeover_id = 0;  // Of that attempt, or 0 once its fence was lifted.
  bool is_fenced = false;
  Range<std::uint64_t> stand_in_files{};  // The serial numbers of the stand-in log's files.

  std::uint64_t pair = 0;  // At both daemons: the hash of the addresses that the node last had for them.
  std::uint64_t seat = 0;  // At both daemons: every lease that is out was granted to this seat.

  friend bool operator==(const LeaseRecord&, const LeaseRecord&) = default;
};

// One daemon's side of one database's leases, probation and takeovers (R14, R15). schemas/common.capnp has
// the protocol. It must always hold that:
//
// - No takeover passes while a lease that this daemon granted may be in use, even one from before a restart.
// - Nothing is granted on probation or under a fence.
// - No two seats hold leases at one time, even across a restart.
// - A change counts only once `save` has made it durable. The exception is a probation, which begins anyway.
//
// The daemon checks the caller's identity first. A LeaseBook owns this class, which has no clock and no I/O.
class Lease {
 public:
  // After an error, a restart may find either the old record or the new one.
  using Save = std::function<Status(const LeaseRecord&)>;

  // `started` is the daemon's start. `random` must differ from one start to the next.
  Lease(std::optional<LeaseRecord> saved, Save save, Instant started, std::uint64_t random);

  // The node's requests. `log_end` is the end of this daemon's durable log. The standing lacks the members,
  // and the facts about the log.
  Standing renew(const LeaseRequest& request, Lsn log_end, Instant now);
  void release(const Release& request, Instant now);

  // The same standing for any other request.
  Standing standing(const Taker& taker, Instant now) const;
  Status note_standby(const Member& standby, Instant now);
  void add_members(Standing& standing, Instant now) const;

  // The daemon has lost log or state. An error means that a restart may not remember this.
  Status begin_probation();

  // Step 2 of a takeover, at the archiver: whether the epoch may end. Call `void_attempts` once it has.
  Status check_attempt(std::uint64_t lapse_id, const Taker& taker, Instant now) const;
  void void_attempts();

  // The rest are for backupd.

  // Refuses an epoch that has ended, and makes a later one the current one (R11).
  Status admit(Epoch epoch);
  // The daemon has this epoch on record elsewhere.
  void note_epoch(Epoch epoch) { record_.epoch = std::max(record_.epoch, epoch); }
  // Steps 1 and 3 of a takeover, which begins `epoch`.
  Status fence(Epoch epoch, std::uint64_t attempt, std::uint64_t takeover_id, const Taker& taker,
               Instant now);
  Status open(Epoch epoch, std::uint64_t attempt, std::uint64_t takeover_id, Instant now);
  Status save_stand_in_files(Range<std::uint64_t> serials);

  const LeaseRecord& record() const { return record_; }

 private:
  struct Grant {
    std::uint64_t holder = 0;  // 0 if that is not known, so that no release ends the grant.
    Instant until;
  };
  // Takers of other names wait: for a switchover's successor, or for the taker whose fence is new.
  struct Precedence {
    std::string name;
    Duration length{};
    Instant until;
  };
  struct Heard {
    Member member;
    Instant at;
  };

  Status change(const LeaseRecord& next);
  Instant granted_until() const;
  Instant lapses_at(const Taker& taker) const;
  Status check_lapsed(const Taker& taker, Instant now) const;
  bool is_released(std::uint64_t holder) const;
  bool may_have_seat(const LeaseRequest& request, Instant now) const;
  void grant(const Grant& granted, Instant now);

  LeaseRecord record_;
  Save save_;
  // The length that a restart is sure to find, together with the record's seat. It is below the record's
  // after a save that failed.
  std::uint32_t sure_length_ms_ = record_.length_ms;
  bool is_probation_sure_ = record_.is_on_probation;  // A restart is sure to find a probation.
  Instant started_;
  std::uint64_t probation_id_;
  std::uint64_t lapse_id_;
  std::vector<Grant> grants_;
  std::deque<std::uint64_t> released_;  // The latest holders that gave their leases up.
  Instant grace_until_;
  Precedence precedence_;
  std::optional<Heard> node_;
  std::vector<Heard> standbys_;
};

}  // namespace regrow
