#pragma once

#include "tests/sim/checks/history.hpp"
#include "tests/sim/cluster/cluster.hpp"

namespace regrow::sim {

// Runs one transaction at a time, and writes what it sees into it. The cluster must outlive it.
class Client {
 public:
  explicit Client(Cluster& cluster) : cluster_(cluster) {}

  bool is_idle() const { return transaction_ == nullptr; }
  // The node must be serving, and the transaction must last until the client is idle again.
  // With `needs_new_ticket`, its commit does not fail for what befell the connection earlier.
  void begin(Transaction& transaction, Machine& node, bool needs_new_ticket);
  // Does what is due, and says when it is next due. `copied` is the log that is on a daemon's medium.
  Instant poll(Lsn copied);
  // Whether the last transaction ended because a node gave no answer, though it lived on and had answered
  // before: one that is starting keeps no deadlines.
  bool met_silence() const { return met_silence_; }

  const Machine& node() const { return *node_; }
  Instant last_sent() const { return last_sent_; }

 private:
  void send_steps();
  std::uint64_t send(Request request);
  void take_replies(Lsn copied);
  void finish();

  Cluster& cluster_;
  std::optional<WireClient> connection_;
  Machine* node_ = nullptr;
  std::uint64_t life_ = 0;
  Transaction* transaction_ = nullptr;
  std::vector<std::uint64_t>
      requests_;  // The ids of the steps that have been sent. 0 while one lacks a ticket.
  std::size_t answered_ = 0;
  bool has_failed_ = false;
  bool has_heard_ = false;  // On this connection.
  bool is_owed_answer_ = false;
  bool met_silence_ = false;
  Instant next_step_;
  Instant last_sent_;
  Instant give_up_;
  Instant next_heartbeat_;  // That asks for a ticket.
};

}  // namespace regrow::sim
