#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "cluster/client/batch.hpp"
#include "cluster/client/node_finder.hpp"
#include "cluster/client/results.hpp"
#include "cluster/client/settler.hpp"

namespace regrow::client {

struct BatchReply;

using TransactionId = Id<struct ClientTransactionTag, std::uint64_t>;

// The client's side of schemas/client.capnp: a pipelining connection to a node, on which any number of
// transactions share one socket. Its owner drives it by calling poll, from one thread at a time, and at least
// once a second while a transaction is open. Client runs a Connection on a thread, and blocks.
//
// Given several addresses, or a list of standbys, it uses the serving node with the highest epoch, and moves
// as soon as it sees a higher epoch. Moving ends its open transactions. It never goes back to a lower epoch,
// nor on to another database. Before its first request it waits up to 250 ms for all the addresses to answer,
// unless a node that holds a lease does.
//
// It connects in the background, and again whenever the connection breaks. No request is ever sent twice. If
// the answer to a commit is lost, it settles the commit, until the batch's timeout (R12): see
// Results::are_lost. Beside the node's own errors, a batch can fail with:
//
//   unavailable       never sent: there was no connection in time
//   denied, busy      never sent: the node turned the key or the connection away
//   wrong_identity    never sent: the node is not the one that Options names, or that answered first
//   transaction_lost  the transaction is over without having committed, as when the connection breaks
//   timeout           no answer came in time, and the transaction is rolled back
//   commit_unknown    the batch commits, and was sent, but no node could tell its outcome in time
class Connection {
 public:
  using Completion = std::function<void(Result<Results>)>;

  // `address` is ipc:///PATH or tcp://[KEY@]HOST:PORT, or several with commas between them. Fails only if
  // an address or the key file is not valid.
  static Result<std::unique_ptr<Connection>> open(const std::string& address, const Options& options = {});

  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  // Rolls back the open transactions. Completions that are still due are never called.
  ~Connection();

  // Names a new transaction, and sends nothing. End it by a batch that commits or rolls back, or by rollback.
  TransactionId begin();

  // Queues the transaction's next batch, which may be reused at once. The next poll sends it. `done` is
  // called exactly once, and only from poll. It may submit, but must not poll.
  //
  // A batch may be submitted before the one ahead of it is answered. An error rolls the transaction back,
  // with one exception: a batch that is refused before it starts (a limit, an unknown table) leaves it as it
  // was, if that batch was to keep it open and no other was submitted behind it. Whether a transaction
  // committed is for its committing batch to say.
  void submit(TransactionId id, const Batch& batch, Ending ending, Completion done,
              const RequestOptions& options = {});

  // Ends the transaction without waiting for the answer. Does nothing if it is already over.
  void rollback(TransactionId id);

  // Whether the transaction takes further batches, as far as the answers so far tell.
  bool is_open(TransactionId transaction) const { return transactions_.contains(transaction); }

  // Requests other than batches. Each `request` comes from encode_request, and gets its header here. Their
  // completions are called as those of submit are.

  // Creates or drops a table. That is a commit of its own, and is settled if its answer is lost.
  void change_tables(Bytes request, Completion done);
  // Asks whether the commit with this receipt took effect.
  void settle(std::string receipt, Duration timeout, const std::function<void(Result<bool>)>& done);
  // Any other request. It is not settled.
  void call(const Bytes& request, Duration timeout, Channel::Completion done);

  // Sends what is queued, and waits up to `max_wait` for something to complete. Returns the number of
  // completions that it called. What the completions submit is sent before it returns.
  std::size_t poll(Duration max_wait);

  // Requests whose completion has not been called yet.
  std::size_t pending() const { return pending_; }

  // Makes the current or the next poll return. The only call that is safe from any thread.
  void wake() { channel_.wake(); }

 private:
  struct OpenTransaction {
    std::uint64_t wire_name = 0;  // Changes if the node refuses the first batch.
    std::uint32_t next_step = 0;
    RequestId first_request = 0;  // Valid once next_step is above 0.
    bool refusal_due = false;     // A batch was refused on this side, and its completion is not called yet.
    bool writes = false;
  };

  // A batch, or a change of the tables, that awaits its outcome.
  struct Submitted {
    TransactionId id;
    OpenTransaction transaction;  // As this batch left it.
    Ending ending = Ending::commit;
    std::optional<std::size_t> operations;  // None for a change of the tables.
    SentCommit sent;                        // Has a ticket only if the request commits writes.
  };

  struct RefusedBatch {
    TransactionId id;
    Completion done;
    Error error;
  };

  Connection(Channel channel, std::vector<std::string> addresses, const Options& options);

  Status check_node(const Bytes& reply);
  Status check_batch(TransactionId id, const Batch& batch, const RequestOptions& options) const;
  void send(Submitted submitted, Bytes request, Completion done);
  void send_with_new_ticket(const Submitted& submitted, Bytes request, Completion done);
  void on_outcome(const Submitted& batch, Channel::Outcome outcome, const Completion& done);
  void follow_reply(const Submitted& batch, const BatchReply& reply);
  Failure abandon(const Submitted& batch, const NoReply& failure);
  void send_rollback(std::uint64_t wire_name, std::uint32_t step);
  void forget_sent_transactions();
  void keep_alive(Instant now);
  void complete_refused();
  template <class Done, class Value>
  void complete(const Done& done, Value&& value);

  Channel channel_;
  Settler settler_{channel_};
  NodeFinder finder_;
  Options options_;  // If it names no database, the first node to answer fills that in.
  std::unordered_map<TransactionId, OpenTransaction> transactions_;  // Those that take further batches.
  std::vector<RefusedBatch> refused_;
  std::uint64_t last_wire_name_ = 0;
  std::size_t pending_ = 0;
  std::size_t held_bytes_ = 0;  // Of the requests that wait for a ticket.
  std::size_t completed_ = 0;   // In the current poll.
};

}  // namespace regrow::client
