#include "cluster/client/session.hpp"

#include <strings.h>

#include "cluster/client/protocol.hpp"
#include "common/base/limits.hpp"
#include "common/config/home.hpp"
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
void Session::complete(const Done& done, Value&& value) {
  --pending_;
  ++completed_;
  done(std::forward<Value>(value));
}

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
    : channel_(std::move(channel)),
      default_timeout_(options.timeout),
      database_(options.database),
      home_(options.home),
      home_address_(channel_.address()) {
  Bytes greeting = encode_message<wire::Request>([](wire::Request::Builder request) {
    request.setId(Channel::kGreetingId);
    request.setStatus();
  });
  channel_.greet_with(std::move(greeting), [this](const Bytes& reply) { return check_node(reply); });
  channel_.on_break([this] {
    forget_sent_transactions();
    settler_.forget_ticket();
  });
}

// Otherwise the node would keep their locks until it noticed the silence.
Session::~Session() {
  while (!transactions_.empty()) rollback(transactions_.begin()->first);
  channel_.flush();
}

// Any connection may lead to another process than the last: to the node of another database, or of a copy of
// the folder, that has taken the address.
Status Session::check_node(const Bytes& status_reply) {
  const auto node = read_reply<wire::Reply>(status_reply, wire::Reply::STATUS, [](wire::Reply::Reader reply) {
    return std::pair(fmt::format("{:016x}", reply.getStatus().getIdentity().getDatabase()),
                     std::string(view_of(reply.getStatus().getHome())));
  });
  if (!node) return fail(node.error().code, "refuses this client: {}", node.error().message);
  const auto& [database, home] = *node;
  if (!database_.empty() && ::strcasecmp(database.c_str(), database_.c_str()) != 0) {
    return fail(Errc::wrong_identity, "serves database {}, and not {}; check node.address and node.database",
                database, one_line(database_));
  }
  if (!home_.empty() && !home.empty() && channel_.address() == home_address_ && !is_same_file(home, home_)) {
    return fail(Errc::wrong_identity,
                "runs from {0}, and not from {1}; `regrow up {1}` starts that folder's own", one_line(home),
                home_);
  }
  database_ = database;
  return {};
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
  return channel_.has_room(held_bytes_ + batch.bytes());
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
  transaction.writes = transaction.writes || batch.writes();
  const BatchHeader header{.timeout = options.timeout.value_or(default_timeout_),
                           .transaction = transaction.name,
                           .step = transaction.next_step++,
                           .ending = ending,
                           .durability = options.durability,
                           .token = options.token};
  SubmittedBatch submitted{id, transaction, ending, batch.size()};
  if (ending != Ending::keep_open) transactions_.erase(id);
  if (ending == Ending::commit && submitted.transaction.writes) {
    const Instant now = Clock::now();
    submitted.sent = {.ticket = settler_.ticket(now), .deadline = deadline_after(now, header.timeout)};
    if (!submitted.sent.ticket) return send_with_new_ticket(submitted, header, batch, std::move(done));
  }
  send(std::move(submitted), header, batch, std::move(done));
}

void Session::send(SubmittedBatch submitted, BatchHeader header, const Batch& batch,
                   Connection::Completion done) {
  submitted.sent.request = header.request = channel_.next_id();
  submitted.sent.timeout = header.timeout;
  if (submitted.sent.ticket) header.ticket = *submitted.sent.ticket;
  Bytes request = BatchEncoder::encode(header, batch);
  channel_.call(std::move(request), header.timeout,
                [this, submitted = std::move(submitted), done = std::move(done)](Channel::Outcome outcome) {
                  on_outcome(submitted, std::move(outcome), done);
                });
}

// The batch is its transaction's last, so those that overtake it are of others.
void Session::send_with_new_ticket(const SubmittedBatch& submitted, const BatchHeader& header,
                                   const Batch& batch, Connection::Completion done) {
  held_bytes_ += batch.bytes();
  settler_.fetch_ticket(
      header.timeout,
      [this, submitted = submitted, header = header, held = std::make_shared<const Batch>(batch),
       token = Bytes(header.token), done = std::move(done)](const auto& ticket) mutable {
        held_bytes_ -= held->bytes();
        if (!ticket) {
          if (header.step > 0) send_rollback(header.transaction, header.step);
          return complete(done, not_committed(ticket.error()));
        }
        submitted.sent.ticket = *ticket;
        header.timeout = time_until(submitted.sent.deadline, Clock::now());
        header.token = token;
        send(std::move(submitted), header, *held, std::move(done));
      });
}

void Session::on_outcome(const SubmittedBatch& batch, Channel::Outcome outcome,
                         const Connection::Completion& done) {
  if (outcome) {
    Result<BatchReply> reply = ResultsDecoder::decode(std::move(*outcome), batch.operations);
    if (reply) {
      follow_reply(batch, *reply);
      if (reply->results || !batch.sent.ticket) return complete(done, std::move(reply->results));
      return complete(done, settler_.refused(batch.sent, reply->results.error()));
    }
    outcome = tl::unexpected(NoReply{NoReply::Cause::connection_broke,
                                     fmt::format("{}: {}", channel_.peer(), reply.error().message)});
  }
  const NoReply& failure = outcome.error();
  if (!batch.sent.ticket || failure.cause == NoReply::Cause::never_sent)
    return complete(done, abandon(batch, failure));
  settler_.resolve(batch.sent, failure, [this, done](const Status& committed) {
    complete(done, committed.map(Results::of_lost_answer));
  });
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

// A commit that was sent, and that writes nothing, is left to take its course.
Failure Session::abandon(const SubmittedBatch& batch, const NoReply& failure) {
  if (batch.ending == Ending::keep_open) {
    rollback(batch.id);
  } else if (batch.ending == Ending::rollback || failure.cause == NoReply::Cause::never_sent) {
    send_rollback(batch.transaction.name, batch.transaction.next_step);
  }
  return not_committed(failure);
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

void Session::commit(const EncodeCommit& encode, Duration timeout, const std::function<void(Status)>& done) {
  ++pending_;
  const auto finish = [this, done](const Status& outcome) { complete(done, outcome); };
  const Instant deadline = deadline_after(Clock::now(), timeout);
  settler_.fetch_ticket(timeout, [this, encode, deadline, finish](const auto& ticket) {
    if (!ticket) return finish(not_committed(ticket.error()));
    const SentCommit sent{*ticket, channel_.next_id(), time_until(deadline, Clock::now()), deadline};
    const auto take = [this, sent, finish](const Channel::Outcome& outcome) {
      if (!outcome && outcome.error().cause == NoReply::Cause::never_sent)
        return finish(not_committed(outcome.error()));
      if (!outcome) return settler_.resolve(sent, outcome.error(), finish);
      const Status answer = read_reply<wire::Reply>(*outcome, wire::Reply::DONE, [](wire::Reply::Reader) {});
      if (answer) return finish(answer);
      // The reply itself may be what is malformed.
      if (answer.error().code == Errc::malformed)
        return settler_.resolve(sent, {NoReply::Cause::connection_broke, answer.error().message}, finish);
      finish(settler_.refused(sent, answer.error()));
    };
    channel_.call(encode(sent.request, sent.timeout, *sent.ticket), sent.timeout, take);
  });
}

void Session::settle(std::string receipt, Duration timeout, const std::function<void(Result<bool>)>& done) {
  ++pending_;
  settler_.settle(std::move(receipt), deadline_after(Clock::now(), timeout),
                  [this, done](const Result<bool>& committed) { complete(done, committed); });
}

void Session::call(const Encode& encode, Duration timeout, Channel::Completion done) {
  ++pending_;
  channel_.call(
      encode(channel_.next_id(), timeout), timeout,
      [this, done = std::move(done)](Channel::Outcome outcome) { complete(done, std::move(outcome)); });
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
    const Instant next_look = std::min(finder_ ? finder_->advance(now) : kNever, settler_.advance(now));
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
  settler_.fetch_ticket(kSilentNodeLimit, [this, now](const auto& outcome) {
    const bool unanswered = !outcome && outcome.error().cause == NoReply::Cause::timed_out;
    if (unanswered && channel_.last_received() < now) channel_.break_connection("went silent");
  });
}

void Session::complete_refused() {
  for (auto& [id, done, error] : std::exchange(refused_, {})) {
    if (is_open(id)) transactions_.at(id).refusal_due = false;
    complete(done, Failure(std::move(error)));
  }
}

}  // namespace regrow::client
