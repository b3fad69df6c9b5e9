#include "cluster/client/settler.hpp"

#include "cluster/client/codec.hpp"
#include "common/base/limits.hpp"
#include "common/wire/receipt.hpp"

namespace regrow::client {
namespace {

using namespace std::chrono_literals;

// The node searches its log from the ticket on, so a fresh ticket makes settling quick.
constexpr Duration kTicketRenewalAge = 1s;
constexpr Duration kTicketAgeLimit = 5s;
constexpr Duration kPause = 50ms;

// The receipt is part of the error's message, so that it gets wherever the error does, logs included.
constexpr std::string_view kSettleCommand = "`regrow txn settle ";

Failure unknown_commit(std::string_view cause, std::string_view receipt) {
  return fail(Errc::commit_unknown,
              "{}; before repeating the transaction, ask whether it committed with {}{}`", cause,
              kSettleCommand, receipt);
}

}  // namespace

std::optional<std::string> receipt_in(const Error& error) {
  const std::size_t command = error.message.rfind(kSettleCommand);
  if (error.code != Errc::commit_unknown || command == std::string::npos) return std::nullopt;
  const std::size_t begin = command + kSettleCommand.size();
  return error.message.substr(begin, error.message.find('`', begin) - begin);
}

std::string SentCommit::receipt() const {
  REGROW_ASSERT(ticket != nullptr);
  return make_receipt(*ticket, request, wire_timeout(timeout));
}

Ticket Settler::ticket(Instant now) {
  if (!ticket_ || now - ticket_asked_ > kTicketAgeLimit) return nullptr;
  if (now - ticket_asked_ > kTicketRenewalAge && !std::exchange(is_renewing_, true))
    fetch_ticket(kSilentConnectionLimit, [this](const auto&) { is_renewing_ = false; });
  return ticket_;
}

void Settler::fetch_ticket(Duration timeout, TicketCompletion done) {
  Bytes heartbeat = encode_request({channel_.next_id()}, [](auto request) { request.setHeartbeat(); });
  auto take = [this, asked = Clock::now(), done = std::move(done)](const Channel::Outcome& outcome) {
    if (!outcome) return done(tl::unexpected(outcome.error()));
    Result<Bytes> ticket =
        read_reply(*outcome, wire::Reply::DONE, [](auto reply) { return Bytes(view_of(reply.getTicket())); });
    if (ticket && ticket->empty())
      ticket = fail(Errc::malformed, "{} gives no ticket, being of an older release", channel_.peer());
    if (!ticket) {
      return done(
          tl::unexpected(NoReply{NoReply::Cause::never_sent, ticket.error().message, ticket.error().code}));
    }
    ticket_ = std::make_shared<const Bytes>(std::move(*ticket));
    ticket_asked_ = asked;
    done(ticket_);
  };
  channel_.call(std::move(heartbeat), timeout, std::move(take));
}

void Settler::settle(std::string receipt, Instant deadline, std::function<void(Result<bool>)> done) {
  ask({std::move(receipt), deadline, std::move(done)});
}

void Settler::ask(Question question) {
  const Duration timeout = time_until(question.deadline, Clock::now());
  Bytes message = encode_request({channel_.next_id(), timeout},
                                 [&](auto request) { request.setSettle(question.receipt); });
  const auto take = [this, question = std::move(question)](const Channel::Outcome& outcome) {
    const Result<bool> committed = outcome ? read_reply(*outcome, wire::Reply::COMMITTED,
                                                        [](auto reply) { return reply.getCommitted(); })
                                           : Failure(error_of(outcome.error()));
    const bool is_transient =
        !committed && (committed.error().code == Errc::unavailable || committed.error().code == Errc::busy);
    // A question without a deadline must not wait for ever for a node that is gone.
    const bool is_abandoned =
        question.deadline == kNever && !outcome && outcome.error().cause == NoReply::Cause::never_sent;
    const Instant due = Clock::now() + kPause;
    if (!is_transient || is_abandoned || due >= question.deadline) return question.done(committed);
    paused_.emplace_back(question).due = due;
  };
  channel_.call(std::move(message), timeout, take);
}

Instant Settler::advance(Instant now) {
  for (; !paused_.empty() && paused_.front().due <= now; paused_.pop_front()) ask(std::move(paused_.front()));
  return paused_.empty() ? kNever : paused_.front().due;
}

void Settler::settle_lost(const SentCommit& commit, const NoReply& failure,
                          std::function<void(Status)> done) {
  const std::string receipt = commit.receipt();
  if (Clock::now() >= commit.deadline) return done(unknown_commit(failure.message, receipt));
  settle(receipt, commit.deadline,
         [receipt, cause = failure.message, done = std::move(done)](const Result<bool>& committed) {
           if (!committed) return done(unknown_commit(cause + ", and " + committed.error().message, receipt));
           if (*committed) return done({});
           done(fail(Errc::transaction_lost, "{}, and the transaction changed nothing; run it again", cause));
         });
}

Failure Settler::on_refusal(const SentCommit& commit, const Error& error) {
  // The node may have voided the ticket, and would then refuse each later commit that carries it.
  if (error.code == Errc::transaction_lost && ticket_ == commit.ticket) forget_ticket();
  return error.code == Errc::commit_unknown ? unknown_commit(error.message, commit.receipt())
                                            : Failure(error);
}

}  // namespace regrow::client
