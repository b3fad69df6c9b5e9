#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "cluster/client/channel.hpp"

namespace regrow::client {

// The receipt that an Errc::commit_unknown of a transaction, create_table or drop_table carries. None for any
// other error. A receipt names one commit, for Client::settle. It is hex text of at most 160 characters.
std::optional<std::string> receipt_in(const Error& error);

// What a heartbeat's answer gives the client to commit with. It is opaque.
using Ticket = std::shared_ptr<const Bytes>;

// What it takes to settle a request, should its answer be lost.
struct SentCommit {
  Ticket ticket;
  RequestId request = 0;
  Duration timeout = kNoTimeout;
  Instant deadline = kNever;

  std::string receipt() const;
};

// Keeps a connection's ticket, and finds out whether commits whose answers were lost took effect (R12).
// schemas/client.capnp has the steps. A Connection owns it, and the channel must outlive it. Completions are
// called from the channel's poll, or from advance.
class Settler {
 public:
  using TicketCompletion = std::function<void(tl::expected<Ticket, NoReply>)>;

  explicit Settler(Channel& channel) : channel_(channel) {}

  // Null if there is no recent ticket. An ageing ticket is renewed in the background.
  Ticket ticket(Instant now);
  // Sends a heartbeat. If the node refuses it, the cause is never_sent, as for the commit that waits for it.
  void fetch_ticket(Duration timeout, TicketCompletion done);
  void forget_ticket() { ticket_.reset(); }

  // Asks the node, through refusals and broken connections, until the deadline. True means committed.
  void settle(std::string receipt, Instant deadline, std::function<void(Result<bool>)> done);
  // Settles a commit that may have been sent, and got no answer. `done` gets success if the commit took
  // effect.
  void settle_lost(const SentCommit& commit, const NoReply& failure, std::function<void(Status)> done);
  // For an error that the node gave in answer to a commit. Returns the error to report.
  Failure on_refusal(const SentCommit& commit, const Error& error);

  // Repeats the questions whose pause is over. Returns when it wants to be called again.
  Instant advance(Instant now);

 private:
  struct Question {
    std::string receipt;
    Instant deadline;
    std::function<void(Result<bool>)> done;
    Instant due;  // When its pause ends.
  };

  void ask(Question question);

  Channel& channel_;
  Ticket ticket_;
  Instant ticket_asked_;
  bool is_renewing_ = false;
  std::deque<Question> paused_;  // In the order in which they are due.
};

}  // namespace regrow::client
