#pragma once

#include <deque>

#include "common/peers/failover.hpp"
#include "node/base/lease_state.hpp"

namespace regrow::node {

// The node counts a lease as this much shorter than the daemons do. So R14 holds as long as the node's clock
// is not slower than a daemon's by more than this share.
inline constexpr int kLeaseDriftPercent = 5;

// The node's lease: its right to answer clients (R14). schemas/common.capnp has the protocol. This class asks
// both daemons for the lease again and again, arms and disarms leases, lifts a fence that a taker has left,
// and ends a daemon's probation. The lease actor owns it, and never touches a disk.
//
// What always holds:
// - until() is never later than the moment at which both daemons could see the lease as lapsed. A takeover
//   needs both, so a lease from either is enough.
// - No daemon is asked to arm leases before the control state says that they are armed. So a node that starts
//   under `local` knows whether it must disarm them before it may answer.
// - Once armed, the node needs a lease until a daemon has confirmed that it is disarmed. That daemon then
//   refuses every automatic takeover.
// - A lease from either daemon is enough only if no other node of this epoch can have one from the other.
//   So a node that must move a daemon's seat to itself answers nothing, and ships no log, until it is
//   *admitted*: it has the seat at both daemons, or has waited one lease for the second. A node that loses a
//   seat stops.
class LeaseHolder {
 public:
  struct Start {
    Identity identity;
    Member node;
    Duration length{};
    bool is_wanted = false;    // Durability is remote.
    bool is_recorded = false;  // The control state says that leases are armed.
    std::uint64_t random = 0;
    std::array<std::string, 2> addresses;  // Of the daemons, by role.
    std::uint64_t seat = 0;  // The id of the log folder's lock, which a restart on the same host finds again.
    // This run began the epoch, so no node can run on a copy of its folders yet.
    bool has_taken_over = false;
  };
  struct Requests {
    std::vector<Bytes> to_archiver;
    std::vector<Bytes> to_backupd;
    std::optional<bool> save_armed;  // For the control state. Answer with on_saved.
  };

  LeaseHolder(Start start, Instant now);

  void on(const WantLeases& order);
  void on(const ReleaseLease& order);
  void on(ResumeLease order);
  void on_saved(const Status& outcome, Instant now);
  // The storage actor and the log writer are working. Without this for a while, the node gives way to a
  // standby, if there is one. Otherwise a node that can commit nothing would hold its lease for ever.
  void on_pulse() { without_pulse_ = {}; }
  // `log_end` is SharedLease::log_end, read after the reply arrived.
  void on_reply(DaemonRole from, const Bytes& message, Lsn log_end, Instant now);

  // A daemon that the node no longer talks to would see the lease lapse, and would let a standby that still
  // has its address take over. So a daemon is disarmed before its address changes: call leave, wait for
  // has_left, change the address, and call rejoin. A daemon that does not confirm stays armed, and may
  // come back. It is left once the other daemon has recorded another pair of addresses, so that no standby
  // takes over from the two of them (R14, R15). If neither answers, has_left fails; call rejoin then too.
  void leave(DaemonRole daemon, Instant now);
  Result<bool> has_left(DaemonRole daemon, Instant now) const;
  void rejoin(DaemonRole daemon);
  // Before rejoin, if the address did change.
  void on_moved(DaemonRole daemon, std::string address);

  // Call it after each event, and at next_due(). The caller must publish until() before it sends these.
  Requests take_requests(Instant now);
  Instant next_due() const { return std::min(links_[0].due, links_[1].due); }

  // The node may answer before this time.
  Instant until() const;
  // Whether the node may send the daemons log. A copy's log would stop the node that holds the lease.
  bool may_ship() const { return is_admitted_ || !start_.is_recorded || !is_armed_; }
  // Set once a daemon has given this node's seat to another. The node must then stop.
  const std::optional<Error>& halt_reason() const { return halt_reason_; }
  LeaseState state(Instant now) const;

 private:
  enum class Mode : std::uint8_t { idle, renew, release, disarm };

  // A probation, a fence or both. Either ends only on the evidence that the other daemon has accepted a
  // request which was sent after the node saw the obstacle.
  struct Obstacle {
    std::uint64_t probation = 0;
    std::uint64_t fence = 0;
    std::uint64_t last_id = 0;  // Of the requests that had been sent by then.
    Lsn log_end;                // The daemon may have forgotten acknowledged log up to here.
  };

  // The dealings with one daemon in one mode. A change of mode begins a new Round, and replies to the
  // requests of an earlier round are ignored. So a grant that arrives late cannot revive a lease that was
  // given up.
  struct Round {
    Mode mode = Mode::idle;
    std::deque<std::pair<std::uint64_t, Instant>> sent;  // The unanswered requests, oldest first.
    Instant until = Instant::min();
    bool is_confirmed = false;  // Of a release, or of disarming.
    Obstacle obstacle;
    std::uint64_t accepted_id = 0;  // The last request that the daemon accepted,
    Lsn accepted_end;               // and the end of the daemon's log in that reply.
  };

  struct Link {
    Round round;
    std::uint64_t holder = 0;  // 0 until the first request for a lease.
    int leavers = 0;
    Instant leaving_since;
    Instant due;
    Duration interval{};
    std::optional<Instant> heard;  // When `standing` arrived.
    Standing standing;
    std::optional<Error> refusal;
    bool has_more_log = false;  // Than the node, in this epoch.
    bool was_followed = false;  // The node has asked for a seat that was another's.
    // Once the daemon has shown this node's seat: the last request that had been sent by then.
    std::optional<std::uint64_t> seated_id;
  };

  Link& link(DaemonRole role) { return links_[static_cast<std::size_t>(role)]; }
  const Link& link(DaemonRole role) const { return links_[static_cast<std::size_t>(role)]; }
  bool answers(const Link& link, Instant now) const;
  bool has_other_seat(const Link& link) const;
  bool is_patience_over(Instant now) const;
  void note_seat(Link& link, std::uint64_t id, Instant now);
  void review_seats(Instant now);
  bool may_follow(Instant now) const;
  std::uint64_t pair() const;
  bool is_deaf_to(const Link& link, Instant now) const;
  std::vector<LeaseState::Standby> standbys(Instant now) const;
  void watch_pulse(Instant now);
  Mode mode_for(const Link& link) const;
  bool has_evidence(DaemonRole role) const;
  void on_renewed(DaemonRole role, std::uint64_t id, Instant sent, Lsn log_end, Instant now);
  void ask(DaemonRole role, Instant now, std::vector<Bytes>& requests);
  std::optional<bool> take_save(Instant now);

  Start start_;
  WantLeases wanted_{start_.is_wanted};
  bool is_armed_ = start_.is_wanted || start_.is_recorded;
  bool is_recorded_ = start_.is_recorded;
  std::optional<bool> saving_;
  std::optional<Error> save_failure_;
  Instant next_save_;
  std::optional<ReleaseLease> released_;
  bool gives_way_ = false;
  bool is_admitted_ = start_.has_taken_over;
  bool has_rival_ = false;
  std::optional<Instant> patient_since_;  // The first reply, or the last that showed another seat's lease.
  std::optional<Error> halt_reason_;
  Instant last_call_;
  Duration without_pulse_{};
  std::uint64_t last_id_ = 0;
  std::uint64_t last_holder_ = start_.random / 2;  // Halved, so that counting up never reaches 0.
  std::array<Link, 2> links_;
};

}  // namespace regrow::node
