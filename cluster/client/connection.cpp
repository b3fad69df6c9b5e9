#include "cluster/client/connection.hpp"

#include <strings.h>

#include "cluster/client/codec.hpp"
#include "common/base/limits.hpp"

namespace regrow::client {
namespace {

// A node that answers nothing for this long, heartbeats included, is taken for dead.
constexpr Duration kSilentNodeLimit = 3 * kSilentConnectionLimit;

// The error of a transaction that got no answer, and surely did not commit.
Failure not_committed(const NoReply& failure) {
  if (failure.cause == NoReply::Cause::never_sent) {
    return fail(failure.code, "{}, so the request was not sent", failure.message);
  }
  return fail(failure.cause == NoReply::Cause::timed_out ? Errc::timeout : Errc::transaction_lost,
              "{}; the transaction is rolled back", failure.message);
}

}  // namespace

template <class Done, class Value>
void Connection::complete(const Done& done, Value&& value) {
  REGROW_ASSERT(pending_ > 0);
  --pending_;
  ++completed_;
  done(std::forward<Value>(value));
}

Result<std::unique_ptr<Connection>> Connection::open(const std::string& address, const Options& options) {
  REGROW_LET(addresses, split_addresses(address));
  REGROW_LET(channel, Channel::open(kNodeProtocol, addresses.front(), options));
  std::unique_ptr<Connection> connection(new Connection(std::move(channel), std::move(addresses), options));
  REGROW_TRY(connection->finder_.find_candidates());
  return connection;
}

Connection::Connection(Channel channel, std::vector<std::string> addresses, const Options& options)
    : channel_(std::move(channel)), finder_(channel_, std::move(addresses), options), options_(options) {
  channel_.greet_with(encode_identity_request(Channel::kGreetingId),
                      [this](const Bytes& reply) { return check_node(reply); });
  channel_.on_break([this] {
    forget_sent_transactions();
    settler_.forget_ticket();
  });
}

// Without the rollbacks, the node would keep the transactions' locks until it noticed the silence.
Connection::~Connection() {
  while (!transactions_.empty()) rollback(transactions_.begin()->first);
  channel_.flush();
}

// Each new connection may lead to another process than the last did: the node of another database, or of a
// copy of the cluster's folder, may have taken the address. No request may go to such a node (R10).
Status Connection::check_node(const Bytes& reply) {
  const Result<NodeIdentity> node = read_node_identity(reply);
  if (!node) return fail(node.error().code, "refuses this client: {}", node.error().message);
  if (!node->serves) {
    return fail(Errc::unavailable, "does not serve: {}",
                node->why_not_serving.empty() ? "it is a standby" : node->why_not_serving);
  }
  const std::string database = fmt::format("{:016x}", node->identity.database.value);
  if (!options_.database.empty() && ::strcasecmp(database.c_str(), options_.database.c_str()) != 0) {
    return fail(Errc::wrong_identity, "serves database {}, and not {}; check node.address and node.database",
                database, one_line(options_.database));
  }
  if (finder_.is_of_folder(channel_.address()) && !node->runs_from(options_.home)) {
    return fail(Errc::wrong_identity,
                "runs from {0}, and not from {1}; `regrow up {1}` starts that folder's own",
                one_line(node->home), options_.home);
  }
  options_.database = database;
  return {};
}

TransactionId Connection::begin() {
  const TransactionId id{++last_wire_name_};
  transactions_.emplace(id, OpenTransaction{.wire_name = id.value});
  return id;
}

Status Connection::check_batch(TransactionId id, const Batch& batch, const RequestOptions& options) const {
  if (!is_open(id)) {
    return fail(
        Errc::transaction_lost,
        "the transaction has ended, or was rolled back when the connection to {} broke; begin a new one",
        channel_.peer());
  }
  if (transactions_.at(id).refusal_due) {
    return fail(Errc::transaction_lost,
                "the batch ahead of this one was refused, so the transaction is rolled back");
  }
  if (options.token.size() > kMaxTokenBytes) {
    return fail(Errc::too_large, "the commit token has {} bytes, and the limit is {}; use a shorter one",
                options.token.size(), kMaxTokenBytes);
  }
  REGROW_TRY(batch.validate());
  return channel_.has_room(held_bytes_ + batch.bytes());
}

void Connection::submit(TransactionId id, const Batch& batch, Ending ending, Completion done,
                        const RequestOptions& options) {
  ++pending_;
  if (Status checked = check_batch(id, batch, options); !checked) {
    if (ending != Ending::keep_open || checked.error().code == Errc::transaction_lost) {
      rollback(id);
    } else {
      transactions_.at(id).refusal_due = true;
    }
    refused_.push_back({id, std::move(done), std::move(checked.error())});
    return;
  }

  OpenTransaction& transaction = transactions_.at(id);
  if (transaction.next_step == 0) transaction.first_request = channel_.next_id();
  transaction.writes = transaction.writes || batch.writes();
  const RequestOptions chosen = options.or_else({options_.timeout, options_.durability});
  const BatchHeader header{transaction.wire_name, transaction.next_step++, ending, chosen.durability,
                           chosen.token};
  Submitted submitted{id, transaction, ending, batch.size(), {.timeout = *chosen.timeout}};
  if (ending != Ending::keep_open) transactions_.erase(id);

  SentCommit& sent = submitted.sent;
  if (ending == Ending::commit && submitted.transaction.writes) {
    const Instant now = Clock::now();
    sent.deadline = deadline_after(now, sent.timeout);
    sent.ticket = settler_.ticket(now);
    if (!sent.ticket)
      return send_with_new_ticket(submitted, BatchEncoder::encode({}, header, batch), std::move(done));
  }
  // Only now is the id known: Settler::ticket may have sent a heartbeat.
  sent.request = channel_.next_id();
  Bytes request = BatchEncoder::encode(
      {sent.request, sent.timeout, sent.ticket ? ByteView(*sent.ticket) : ByteView()}, header, batch);
  send(std::move(submitted), std::move(request), std::move(done));
}

void Connection::change_tables(Bytes request, Completion done) {
  ++pending_;
  const SentCommit sent{.timeout = options_.timeout,
                        .deadline = deadline_after(Clock::now(), options_.timeout)};
  send_with_new_ticket({.sent = sent}, std::move(request), std::move(done));
}

void Connection::send(Submitted submitted, Bytes request, Completion done) {
  REGROW_ASSERT(submitted.sent.request == channel_.next_id());
  const Duration timeout = submitted.sent.timeout;
  channel_.call(std::move(request), timeout,
                [this, submitted = std::move(submitted), done = std::move(done)](Channel::Outcome outcome) {
                  on_outcome(submitted, std::move(outcome), done);
                });
}

// Later requests overtake this one while it waits for the ticket. That is harmless: a commit is the last
// request of its transaction, so they all belong to other transactions.
void Connection::send_with_new_ticket(const Submitted& submitted, Bytes request, Completion done) {
  held_bytes_ += request.size();
  auto take = [this, submitted = submitted, request = std::move(request),
               done = std::move(done)](const auto& ticket) mutable {
    held_bytes_ -= request.size();
    if (!ticket) {
      const OpenTransaction& transaction = submitted.transaction;
      if (transaction.next_step > 1) send_rollback(transaction.wire_name, transaction.next_step - 1);
      return complete(done, not_committed(ticket.error()));
    }
    SentCommit& sent = submitted.sent;
    sent = {*ticket, channel_.next_id(), time_until(sent.deadline, Clock::now()), sent.deadline};
    send(submitted, with_header(request, {sent.request, sent.timeout, *sent.ticket}), std::move(done));
  };
  settler_.fetch_ticket(submitted.sent.timeout, std::move(take));
}

void Connection::on_outcome(const Submitted& batch, Channel::Outcome outcome, const Completion& done) {
  if (outcome) {
    Result<BatchReply> reply = ResultsDecoder::decode(std::move(*outcome), batch.operations);
    if (reply) {
      follow_reply(batch, *reply);
      if (reply->results || !batch.sent.ticket) return complete(done, std::move(reply->results));
      return complete(done, settler_.on_refusal(batch.sent, reply->results.error()));
    }
    // A reply that cannot be read is as good as lost.
    outcome = tl::unexpected(NoReply{NoReply::Cause::connection_broke,
                                     fmt::format("{}: {}", channel_.peer(), reply.error().message)});
  }
  const NoReply& failure = outcome.error();
  if (!batch.sent.ticket || failure.had_no_effect()) return complete(done, abandon(batch, failure));
  settler_.settle_lost(batch.sent, failure, [this, done](const Status& committed) {
    complete(done, committed.map(Results::of_lost_answer));
  });
}

// Brings this side's view of the transaction in line with the node's.
void Connection::follow_reply(const Submitted& batch, const BatchReply& reply) {
  if (batch.ending != Ending::keep_open) {
    // If the transaction is still open, the node refused its last batch, which used up no step. The caller
    // takes the transaction for ended, so it is rolled back here.
    if (reply.transaction_open) send_rollback(batch.transaction.wire_name, batch.transaction.next_step - 1);
    return;
  }
  const auto entry = transactions_.find(batch.id);
  if (entry == transactions_.end() || (reply.results && reply.transaction_open)) return;

  OpenTransaction& transaction = entry->second;
  const bool is_last = transaction.next_step == batch.transaction.next_step;
  const bool began_nothing =
      batch.transaction.next_step == 1 && !reply.results && reply.results.error().code == Errc::unknown_table;
  if (is_last && reply.transaction_open) {
    // The refused batch used up no step.
    --transaction.next_step;
  } else if (is_last && began_nothing) {
    // The node has no such transaction, so the next batch begins it afresh.
    transaction.wire_name = ++last_wire_name_;
    transaction.next_step = 0;
  } else {
    // After a refusal, the step of the batch behind it is out of order, and the node rolls back.
    transactions_.erase(entry);
  }
}

// Ends the transaction of a request that got no answer and cannot have committed a write. A read-only commit
// that was sent needs no rollback: it ends the transaction either way.
Failure Connection::abandon(const Submitted& batch, const NoReply& failure) {
  if (batch.ending == Ending::keep_open) {
    rollback(batch.id);
  } else if (batch.operations &&
             (batch.ending == Ending::rollback || failure.cause == NoReply::Cause::never_sent)) {
    send_rollback(batch.transaction.wire_name, batch.transaction.next_step);
  }
  return not_committed(failure);
}

void Connection::rollback(TransactionId id) {
  const auto open = transactions_.extract(id);
  if (open && open.mapped().next_step > 0) send_rollback(open.mapped().wire_name, open.mapped().next_step);
}

void Connection::send_rollback(std::uint64_t wire_name, std::uint32_t step) {
  channel_.call(BatchEncoder::encode({channel_.next_id()}, {wire_name, step, Ending::rollback}, Batch()),
                kSilentNodeLimit, [](const Channel::Outcome&) {});
}

// The node rolls back the transactions of a connection that broke. A transaction that has sent nothing yet
// goes on with the next connection.
void Connection::forget_sent_transactions() {
  std::erase_if(transactions_, [this](const auto& entry) {
    return entry.second.next_step > 0 && entry.second.first_request <= channel_.last_sent_id();
  });
}

void Connection::settle(std::string receipt, Duration timeout,
                        const std::function<void(Result<bool>)>& done) {
  ++pending_;
  settler_.settle(std::move(receipt), deadline_after(Clock::now(), timeout),
                  [this, done](const Result<bool>& committed) { complete(done, committed); });
}

void Connection::call(const Bytes& request, Duration timeout, Channel::Completion done) {
  ++pending_;
  channel_.call(
      with_header(request, {channel_.next_id(), timeout}), timeout,
      [this, done = std::move(done)](Channel::Outcome outcome) { complete(done, std::move(outcome)); });
}

std::size_t Connection::poll(Duration max_wait) {
  constexpr Duration kHeartbeatCheckInterval = Duration(kHeartbeatInterval) / 4;
  completed_ = 0;
  Instant now = Clock::now();
  const Instant deadline = deadline_after(now, max_wait);
  bool woken = false;
  do {
    complete_refused();
    keep_alive(now);
    const Instant next_due = std::min(finder_.advance(now), settler_.advance(now));
    woken =
        channel_.poll(completed_ > 0 ? now : std::min({deadline, next_due, now + kHeartbeatCheckInterval}));
    now = Clock::now();
  } while (completed_ == 0 && !woken && now < deadline);
  return completed_;
}

// Heartbeats keep the node from ending idle transactions, and show this side when the node has gone silent.
void Connection::keep_alive(Instant now) {
  if (now - channel_.last_sent() < kHeartbeatInterval || !channel_.connected() || channel_.has_unsent())
    return;
  if (pending_ == 0 && transactions_.empty()) return;
  settler_.fetch_ticket(kSilentNodeLimit, [this, now](const auto& outcome) {
    const bool unanswered = !outcome && outcome.error().cause == NoReply::Cause::timed_out;
    if (unanswered && channel_.last_received() < now) channel_.break_connection("went silent");
  });
}

// Completions are called only from poll, so a batch that submit refuses waits until here.
void Connection::complete_refused() {
  for (auto& [id, done, error] : std::exchange(refused_, {})) {
    if (is_open(id)) transactions_.at(id).refusal_due = false;
    complete(done, Failure(std::move(error)));
  }
}

}  // namespace regrow::client
