#pragma once

#include <array>
#include <atomic>

#include "common/io/ports.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// The end of the lease of a node whose leases are disarmed, and that may therefore always answer.
inline constexpr Instant kNoLeaseNeeded = Instant::max();

// What the lease actor tells the engine. It serves reports and decisions that may be late. Whether an answer
// may leave is decided by SharedLease alone.
struct LeaseState {
  struct Daemon {
    bool answers = false;  // The other members mean nothing without this.
    bool is_copy = false;
    bool is_on_probation = false;
    bool is_fenced = false;
    std::optional<Error> refusal;  // Of the last request, even if `answers` is false.
    // It still has the seat or the addresses of an earlier node, as for one lease after its own restart. A
    // standby does not take over from two daemons that have different addresses.
    bool has_earlier_node = false;

    bool allows_takeover() const { return answers && is_copy && !has_earlier_node; }
  };
  struct Standby {
    std::string name;
    std::string address;
    bool is_up = false;  // Each daemon that answers has heard from it just now.
  };

  bool is_armed() const { return until != kNoLeaseNeeded; }
  bool is_lapsed(Instant now) const { return now >= until; }
  const Daemon& daemon(DaemonRole role) const { return daemons[static_cast<std::size_t>(role)]; }

  Instant until = kNoLeaseNeeded;
  std::uint64_t order = 0;  // The last WantLeases that has been taken into account.
  // As that order said. While leases are armed and not wanted, they are being disarmed.
  bool is_wanted = false;
  bool is_given_up = false;           // The node has let the lease go, and asks for no other.
  bool is_released = false;           // Each daemon that answers has confirmed that.
  std::optional<Error> save_failure;  // Why the control state cannot record that leases are armed.
  std::array<Daemon, 2> daemons;
  std::vector<Standby> standbys;
  bool has_rival = false;  // A daemon has a lease of this epoch out to another seat.
};

// What must pass between threads without the delay of a mailbox.
struct SharedLease {
  // R14: the storage actor reads this as answers leave. The lease actor lowers it before it tells a daemon
  // that the lease is given up, so no answer can leave after that.
  std::atomic<Instant> until = Instant::min();
  // The shipper raises this before it sends log, so no daemon has acknowledged anything beyond it.
  std::atomic<Lsn> log_end;
  std::atomic<bool> may_ship = false;  // LeaseHolder::may_ship
};

}  // namespace regrow::node
