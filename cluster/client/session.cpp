#include "cluster/client/session.hpp"

#include "cluster/client/protocol.hpp"
#include "common/limits.hpp"
#include "schemas/client.capnp.h"

namespace regrow::client {
namespace {

// A node that answers nothing for this long, heartbeats included, is taken for dead.
constexpr Duration kSilentNodeLimit = 3 * kSilentConnectionLimit;

Bytes with_timeout(const Bytes& request, Duration timeout) {
  capnp::FlatArrayMessageReader original(detail::words_of(request), detail::reader_options(request));
  capnp::MallocMessageBuilder copy(request.size() / sizeof(capnp::word));
  copy.setRoot(original.getRoot<wire::Request>());
  copy.getRoot<wire::Request>().setTimeoutMs(wire_timeout(timeout));
  return detail::flatten(copy);
}

constexpr Protocol kNodeProtocol{"regrow-node", reply_id<wire::Reply>, with_timeout, true};

}  // namespace

Result<std::unique_ptr<Session>> Session::open(const std::string& address, const Options& options) {
  REGROW_LET(addresses, split_addresses(address));
  REGROW_LET(channel, Channel::open(kNodeProtocol, addresses.front(), options));
  auto session = std::make_unique<Session>(std::move(channel), options);
  if (addresses.size() > 1) {
    REGROW_LET(finder, NodeFinder::open(kNodeProtocol, session->channel_, addresses, options.key_file));
    session->finder_ = std::move(finder);
  }
  return session;
}

Session::Session(Channel channel, const Options& options)
    : channel_(std::move(channel)), default_timeout_(options.timeout) {
  channel_.on_break([this] { forget_sent_transactions(); });
}

// Otherwise the node would keep their locks until it noticed the silence.
Session::~Session() {
  while (!transactions_.empty()) rollback(transactions_.begin()->first);
  channel_.flush();
}

TransactionId Session::begin() {
  const TransactionId id{++last_name_};
  transactions_.emplace(id, OpenTransaction{.name = id.value});
  return id;
}

Status Session::admit(TransactionId id, const Batch& batch, const RequestOptions& options) const {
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
  return channel_.has_room(batch.bytes());
}

void Session::submit(TransactionId id, const Batch& batch, Ending ending, Connection::Completion done,
                     const RequestOptions& options) {
  ++pending_;
  if (Status admitted = admit(id, batch, options); !admitted) {
    if (ending != Ending::keep_open || admitted.error().code == Errc::transaction_lost) {
      rollback(id);
    } else {
      transactions_.at(id).refusal_due = true;
    }
    refused_.push_back({id, std::move(done), std::move(admitted.error())});
    return;
  }

  OpenTransaction& transaction = transactions_.at(id);
  if (transaction.next_step == 0) transaction.first_request = channel_.next_id();
  const BatchHeader header{.request = channel_.next_id(),
                           .timeout = options.timeout.value_or(default_timeout_),
                           .transaction = transaction.name,
                           .step = transaction.next_step++,
                           .ending = ending,
                           .durability = options.durability,
                           .token = options.token};
  const SubmittedBatch submitted{id, transaction, ending, batch.size()};
  if (ending != Ending::keep_open) transactions_.erase(id);
  channel_.call(BatchEncoder::encode(header, batch), header.timeout,
                [this, submitted, done = std::move(done)](Channel::Outcome outcome) {
                  count_completion();
                  done(settle(submitted, std::move(outcome)));
                });
}

Result<Results> Session::settle(const SubmittedBatch& batch, Channel::Outcome outcome) {
  if (!outcome) return abandon(batch, outcome.error());
  Result<BatchReply> reply = ResultsDecoder::decode(std::move(*outcome), batch.operations);
  if (!reply) {
    return abandon(batch, {NoReply::Cause::connection_broke,
                           fmt::format("{}: {}", channel_.peer(), reply.error().message)});
  }
  follow_reply(batch, *reply);
  return std::move(reply->results);
}

void Session::follow_reply(const SubmittedBatch& batch, const BatchReply& reply) {
  if (batch.ending != Ending::keep_open) {
    // The node refused the batch, which so used up no step, and nobody is left to end the transaction.
    if (reply.transaction_open) send_rollback(batch.transaction.name, batch.transaction.next_step - 1);
    return;
  }
  const auto entry = transactions_.find(batch.id);
  if (entry == transactions_.end() || (reply.results && reply.transaction_open)) return;

  OpenTransaction& transaction = entry->second;
  const bool is_last = transaction.next_step == batch.transaction.next_step;
  const bool began_nothing =
      batch.transaction.next_step == 1 && !reply.results && reply.results.error().code == Errc::unknown_table;
  if (is_last && reply.transaction_open) {
    --transaction.next_step;
  } else if (is_last && began_nothing) {
    transaction.name = ++last_name_;
    transaction.next_step = 0;
  } else {
    // After a refusal, the step of the batch behind it is out of order, and the node rolls back.
    transactions_.erase(entry);
  }
}

// A commit that was sent is left to take its course.
Failure Session::abandon(const SubmittedBatch& batch, const NoReply& failure) {
  if (batch.ending == Ending::keep_open) {
    rollback(batch.id);
  } else if (batch.ending == Ending::rollback || failure.cause == NoReply::Cause::never_sent) {
    send_rollback(batch.transaction.name, batch.transaction.next_step);
  }

  if (failure.cause == NoReply::Cause::never_sent) {
    return fail(failure.code, "{}, so the request was not sent", failure.message);
  }
  if (batch.ending == Ending::commit) {
    return fail(Errc::commit_unknown,
                "{}; the transaction may or may not have committed, so look before repeating it",
                failure.message);
  }
  return fail(failure.cause == NoReply::Cause::timed_out ? Errc::timeout : Errc::transaction_lost,
              "{}; the transaction is rolled back", failure.message);
}

void Session::rollback(TransactionId id) {
  const auto open = transactions_.extract(id);
  if (open && open.mapped().next_step > 0) send_rollback(open.mapped().name, open.mapped().next_step);
}

void Session::send_rollback(std::uint64_t name, std::uint32_t step) {
  const BatchHeader header{
      .request = channel_.next_id(), .transaction = name, .step = step, .ending = Ending::rollback};
  channel_.call(BatchEncoder::encode(header, Batch()), kSilentNodeLimit, [](const Channel::Outcome&) {});
}

void Session::forget_sent_transactions() {
  std::erase_if(transactions_, [this](const auto& entry) {
    return entry.second.next_step > 0 && entry.second.first_request <= channel_.last_sent_id();
  });
}

void Session::call(const Encode& encode, Duration timeout, Channel::Completion done) {
  ++pending_;
  channel_.call(encode(channel_.next_id(), timeout), timeout,
                [this, done = std::move(done)](Channel::Outcome outcome) {
                  count_completion();
                  done(std::move(outcome));
                });
}

std::size_t Session::poll(Duration max_wait) {
  constexpr Duration kHeartbeatCheckInterval = Duration(kHeartbeatInterval) / 4;
  completed_ = 0;
  Instant now = Clock::now();
  const Instant deadline = deadline_after(now, max_wait);
  bool woken = false;
  do {
    complete_refused();
    keep_alive(now);
    const Instant next_look = finder_ ? finder_->advance(now) : kNever;
    woken =
        channel_.poll(completed_ > 0 ? now : std::min({deadline, next_look, now + kHeartbeatCheckInterval}));
    now = Clock::now();
  } while (completed_ == 0 && !woken && now < deadline);
  return completed_;
}

void Session::keep_alive(Instant now) {
  if (now - channel_.last_sent() < kHeartbeatInterval || !channel_.connected() || channel_.has_unsent())
    return;
  if (pending_ == 0 && transactions_.empty()) return;
  Bytes heartbeat = encode_message<wire::Request>([&](wire::Request::Builder request) {
    request.setId(channel_.next_id());
    request.setHeartbeat();
  });
  channel_.call(std::move(heartbeat), kSilentNodeLimit, [this, now](const Channel::Outcome& outcome) {
    const bool unanswered = !outcome && outcome.error().cause == NoReply::Cause::timed_out;
    if (unanswered && channel_.last_received() < now) channel_.break_connection("went silent");
  });
}

void Session::complete_refused() {
  for (auto& [id, done, error] : std::exchange(refused_, {})) {
    if (is_open(id)) transactions_.at(id).refusal_due = false;
    count_completion();
    done(Failure(std::move(error)));
  }
}

void Session::count_completion() {
  --pending_;
  ++completed_;
}

}  // namespace regrow::client
