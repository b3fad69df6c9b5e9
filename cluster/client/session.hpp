#pragma once

#include <functional>
#include <memory>
#include <unordered_map>
#include <vector>

#include "cluster/client/channel.hpp"
#include "cluster/client/codec.hpp"
#include "cluster/client/connection.hpp"
#include "cluster/client/node_finder.hpp"

namespace regrow::client {

// Internal. The client's side of schemas/client.capnp: transactions and their steps, heartbeats, and what a
// missing reply means. Connection documents the calls. For one thread, except for wake.
class Session {
 public:
  using Encode = std::function<Bytes(RequestId, Duration timeout)>;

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

  // Any request other than a batch.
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
  };

  struct SubmittedBatch {
    TransactionId id;
    OpenTransaction transaction;  // As this batch left it.
    Ending ending = Ending::keep_open;
    std::size_t operations = 0;
  };

  struct RefusedBatch {
    TransactionId id;
    Connection::Completion done;
    Error error;
  };

  Status admit(TransactionId id, const Batch& batch, const RequestOptions& options) const;
  Result<Results> settle(const SubmittedBatch& batch, Channel::Outcome outcome);
  void follow_reply(const SubmittedBatch& batch, const BatchReply& reply);
  Failure abandon(const SubmittedBatch& batch, const NoReply& failure);
  void send_rollback(std::uint64_t name, std::uint32_t step);
  void forget_sent_transactions();
  void keep_alive(Instant now);
  void complete_refused();
  void count_completion();

  Channel channel_;
  std::unique_ptr<NodeFinder> finder_;  // Null if there is only one address.
  Duration default_timeout_;
  std::unordered_map<TransactionId, OpenTransaction> transactions_;  // Those that take further batches.
  std::vector<RefusedBatch> refused_;
  std::uint64_t last_name_ = 0;
  std::size_t pending_ = 0;
  std::size_t completed_ = 0;  // In the current poll.
};

}  // namespace regrow::client
