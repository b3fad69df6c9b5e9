#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "cluster/client/batch.hpp"
#include "cluster/client/options.hpp"
#include "cluster/client/results.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"

namespace regrow::client {

class Session;

using TransactionId = Id<struct ClientTransactionTag, std::uint64_t>;

// A pipelining connection to a node, on which any number of transactions share one socket. One thread at a
// time drives it by calling poll, at least once a second while a transaction is open. Client is the simpler,
// blocking way.
//
// Given several addresses, it uses the node with the highest epoch, and moves as soon as it sees a higher
// one, which ends its open transactions. It never goes back to a lower epoch, nor on to another database.
// Before its first request it waits up to 250 ms for all of them to answer.
//
// It connects in the background, and again whenever the connection breaks. Nothing is ever sent twice. If
// the answer to a commit is lost, it asks the node what happened, until the batch's timeout: see
// Results::are_lost. Beside the node's own errors, a batch can fail with:
//
//   unavailable       there was no connection in time, so it was never sent
//   denied, busy      the node turned the key or the connection away, so it was never sent
//   wrong_identity    the node is not the one that Options names, or that first answered, so it was never
//   sent transaction_lost  the transaction is over without having committed, as when the connection breaks
//   timeout           no answer came in time, and the transaction is rolled back
//   commit_unknown    the batch commits, and was sent, but no node could tell its outcome in time
class Connection {
 public:
  using Completion = std::function<void(Result<Results>)>;

  // `address` is ipc:///PATH or tcp://[KEY@]HOST:PORT, or several with commas between them. Fails only if
  // one, or the key file, is not valid.
  static Result<Connection> open(const std::string& address, const Options& options = {});

  Connection(Connection&&) noexcept;
  Connection& operator=(Connection&&) noexcept;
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
  void submit(TransactionId transaction, const Batch& batch, Ending ending, Completion done,
              const RequestOptions& options = {});

  // Ends the transaction without waiting for the answer. Does nothing if it is already over.
  void rollback(TransactionId transaction);

  // Whether the transaction takes further batches, as far as the answers so far tell.
  bool is_open(TransactionId transaction) const;

  // Sends what is queued, and waits up to `max_wait` for something to complete. Returns the number of
  // completions that it called. What those submit is sent before it returns.
  std::size_t poll(Duration max_wait);

  // Batches whose completion has not been called yet.
  std::size_t pending() const;

  // Makes the current or the next poll return. The only call that is safe from any thread.
  void wake();

 private:
  explicit Connection(std::unique_ptr<Session> session);

  std::unique_ptr<Session> session_;
};

}  // namespace regrow::client
