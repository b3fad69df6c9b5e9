#pragma once

#include <functional>
#include <memory>
#include <unordered_map>
#include <vector>

#include "cluster/client/channel.hpp"
#include "cluster/client/codec.hpp"
#include "cluster/client/connection.hpp"
#include "cluster/client/node_finder.hpp"
#include "cluster/client/settler.hpp"

namespace regrow::client {

// Internal. The client's side of schemas/client.capnp: transactions and their steps, heartbeats, and what a
// missing reply means. Connection documents the calls. For one thread, except for wake.
class Session {
 public:
  using Encode = std::function<Bytes(RequestId, Duration timeout)>;
  using EncodeCommit = std::function<Bytes(RequestId, Duration timeout, ByteView ticket)>;

  static Result<std::unique_ptr<Session>> open(const std::string& address, const Options& options);

  Session(Channel channel, const Options& options);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  TransactionId begin();
  void submit(TransactionId id, const Batch& batch, Ending ending, Connection::Completion done,
              const RequestOptions& options);
  void rollback(TransactionId id);
  bool is_open(TransactionId id) const { return transactions_.contains(id); }

  // A request that is a transaction of its own, and is answered with `done`.
  void commit(const EncodeCommit& encode, Duration timeout, const std::function<void(Status)>& done);
  void settle(std::string receipt, Duration timeout, const std::function<void(Result<bool>)>& done);
  // Any other request.
  void call(const Encode& encode, Duration timeout, Channel::Completion done);

  std::size_t poll(Duration max_wait);
  std::size_t pending() const { return pending_; }
  void wake() { channel_.wake(); }

 private:
  struct OpenTransaction {
    std::uint64_t name = 0;  // On the wire.
    std::uint32_t next_step = 0;
    RequestId first_request = 0;  // Once next_step is above 0.
    bool refusal_due = false;     // A batch was refused here, and its completion is not called yet.
    bool writes = false;
  };

  struct SubmittedBatch {
    TransactionId id;
    OpenTransaction transaction;  // As this batch left it.
    Ending ending = Ending::keep_open;
    std::size_t operations = 0;
    SentCommit sent;  // Its ticket is null unless it commits a transaction that writes.
  };

  struct RefusedBatch {
    TransactionId id;
    Connection::Completion done;
    Error error;
  };

  Status check_node(const Bytes& status_reply);
  Status admit(TransactionId id, const Batch& batch, const RequestOptions& options) const;
  void send(SubmittedBatch submitted, BatchHeader header, const Batch& batch, Connection::Completion done);
  void send_with_new_ticket(const SubmittedBatch& submitted, const BatchHeader& header, const Batch& batch,
                            Connection::Completion done);
  void on_outcome(const SubmittedBatch& batch, Channel::Outcome outcome, const Connection::Completion& done);
  void follow_reply(const SubmittedBatch& batch, const BatchReply& reply);
  Failure abandon(const SubmittedBatch& batch, const NoReply& failure);
  void send_rollback(std::uint64_t name, std::uint32_t step);
  void forget_sent_transactions();
  void keep_alive(Instant now);
  void complete_refused();
  template <class Done, class Value>
  void complete(const Done& done, Value&& value);

  Channel channel_;
  Settler settler_{channel_};
  std::unique_ptr<NodeFinder> finder_;  // Null if there is only one address.
  Duration default_timeout_;
  std::string database_;  // These two are as in Options. The first node to answer fills in the database.
  std::string home_;
  std::string home_address_;
  std::unordered_map<TransactionId, OpenTransaction> transactions_;  // Those that take further batches.
  std::vector<RefusedBatch> refused_;
  std::uint64_t last_name_ = 0;
  std::size_t pending_ = 0;
  std::size_t held_bytes_ = 0;  // Of the batches that wait for a ticket.
  std::size_t completed_ = 0;   // In the current poll.
};

}  // namespace regrow::client
