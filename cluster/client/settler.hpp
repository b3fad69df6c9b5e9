#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "cluster/client/channel.hpp"

namespace regrow::client {

using Ticket = std::shared_ptr<const Bytes>;

// A request that went out with a ticket.
struct SentCommit {
  Ticket ticket;
  RequestId request = 0;
  Duration timeout = kNoTimeout;
  Instant deadline = kNever;

  std::string receipt() const;
};

// Internal. Keeps a connection's ticket, and settles commits, as schemas/client.capnp says. For the channel's
// thread. The channel must outlive it. Completions are called from the channel's poll, or from advance.
class Settler {
 public:
  using TicketCompletion = std::function<void(tl::expected<Ticket, NoReply>)>;

  explicit Settler(Channel& channel) : channel_(channel) {}

  // Null if there is none that is recent enough.
  Ticket ticket(Instant now);
  // Sends a heartbeat. One that the node refuses counts as never sent.
  void fetch_ticket(Duration timeout, TicketCompletion done);
  void forget_ticket() { ticket_.reset(); }

  void settle(std::string receipt, Instant deadline, std::function<void(Result<bool>)> done);
  // For a commit that may have left, and got no answer. It succeeds if that committed.
  void resolve(const SentCommit& commit, const NoReply& failure, std::function<void(Status)> done);
  // Takes note of the node's error in answer to a commit, and gives it as it is to be reported.
  Failure refused(const SentCommit& commit, const Error& error);

  // Asks again what is due. Returns when it wants to be called again.
  Instant advance(Instant now);

 private:
  struct Question {
    std::string receipt;
    Instant deadline;
    std::function<void(Result<bool>)> done;
    Instant due;
  };

  void ask(Question question);

  Channel& channel_;
  Ticket ticket_;
  Instant ticket_asked_;
  bool is_renewing_ = false;
  std::deque<Question> paused_;  // In the order in which they are due.
};

}  // namespace regrow::client
