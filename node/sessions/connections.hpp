#pragma once

#include <map>

#include "node/sessions/request.hpp"

namespace regrow::node {

// What the engine remembers of one client's connection.
struct Connection {
  bool is_silent(std::uint64_t tick) const { return tick - last_heard > ticks_in(kSilentConnectionLimit); }
  // Whether a large answer may begin. The bound is below that of check_unsent_answers, to leave room for the
  // answers that have begun to grow.
  bool may_begin_answer(std::size_t bytes) const;
  // Fails while this connection, or all together, have too many answers that their clients have not read.
  Status check_unsent_answers() const;

  Peer peer;
  Caller caller;
  MemoryBudget answers;          // The bytes of its answers that have not left yet.
  std::uint64_t last_id = 0;     // Ids rise, so a request with no higher id is a repeat.
  std::uint64_t last_heard = 0;  // A tick.
  std::uint64_t nonce = 0;       // Only a ticket with this Ticket::nonce can commit. 0 voids all tickets.
  std::size_t open_sessions = 0;
  bool takes_bundles = false;
};

// The clients' connections: which are alive, what each has sent, and how their replies leave. The Engine owns
// it. A Connection stays at its address for as long as it has open sessions.
class Connections {
 public:
  Connections(const EngineClock& clock, std::uint64_t random) : clock_(clock), random_(random) {}

  // Notes that the request's connection is alive, and gives that connection. Null for a repeated request,
  // which must be dropped. Sets the request's refusal if the connection has too many unsent answers.
  Connection* accept(Request& request);
  // Bundles replies where it can, and counts each packet against its connection until the packet has left.
  void prepare(std::vector<Packet>& replies) const;

  // The nonce for the connection's next ticket. A connection whose tickets are void gets a new nonce.
  std::uint64_t nonce_for(Connection& connection);
  Connection* find_by_nonce(std::uint64_t nonce);

  void on(const Departure& departure);
  void forget_silent();

 private:
  const EngineClock& clock_;
  std::uint64_t random_;
  std::uint64_t nonces_made_ = 0;
  MemoryBudget answers_;
  std::map<Peer, Connection> connections_;
};

}  // namespace regrow::node
