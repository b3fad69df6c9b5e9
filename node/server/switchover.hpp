#pragma once

#include "node/base/lease_state.hpp"
#include "node/server/standby_reply.hpp"
#include "node/sessions/settler.hpp"

namespace regrow::node {

// Hands the database to a standby on purpose, with no commit lost or left unknown. The Engine owns it.
//
//   finishing   New transactions are held. Those under way have a moment to commit, and are then rolled back.
//   shipping    Every commit, a `local` one too, is answered and reaches the archiver (R15).
//   released    The lease is given up (R14), and all requests are sent elsewhere. The standby's takeover
//               is an ordinary one. The node keeps its log until it hears of that takeover.
//   replaced    The switchover is answered. Requests are still sent elsewhere, until the node starts anew.
//
// If a phase takes too long, the node serves again. That is safe at any time, since the daemons give no lease
// to a node that has been replaced.
class Switchover {
 public:
  struct Parts {
    const Settings& settings;
    Identity identity;
    const EngineClock& clock;
    Work& work;
    LogBuffer& log;
    const ArchiveState& archive;
    const LeaseState& lease;
    const Transactions& transactions;
    const CommitQueue& commits;
    Sessions& sessions;
    Settler& settler;
  };

  explicit Switchover(const Parts& parts) : parts_(parts) {}

  // An empty name stands for any standby.
  void begin(const ReplyTo& request, ByteView standby);
  bool is_under_way() const { return phase_ != Phase::idle; }
  // Takes a request that must not run because of the switchover, and gives whether it did.
  bool intercept(Request& request);
  void advance();
  // Another node has taken over.
  void on_replaced();

 private:
  enum class Phase : std::uint8_t { idle, finishing, shipping, released, replaced };

  struct Held {
    Request request;
    std::uint64_t deadline = 0;  // A tick.
  };

  Result<std::string> choose_standby(ByteView name) const;
  bool has_left() const { return phase_ == Phase::released || phase_ == Phase::replaced; }
  bool is_late() const { return parts_.clock.now >= deadline_; }
  void enter(Phase phase, Duration limit);
  void finish(const Answer& answer);
  void expire_held();
  void turn_away_held();

  Parts parts_;
  Phase phase_ = Phase::idle;
  Instant deadline_;  // Of the phase.
  Lsn last_work_;     // The log's end when the shipping began.
  ReplyTo request_;
  std::string standby_;
  // These wait until the last commit is answered, since a client that is turned away drops its connection.
  // The Gateway bounds their memory.
  std::vector<Held> held_;
};

}  // namespace regrow::node
