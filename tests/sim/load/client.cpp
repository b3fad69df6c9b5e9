#include "tests/sim/load/client.hpp"

#include <algorithm>

#include "common/wire/receipt.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Fate = Transaction::Fate;

// Beyond the deadline that the node was given.
constexpr Duration kGrace = 400ms;
constexpr Duration kTicketPatience = 100ms;

bool writes(const Transaction::Step& step) {
  using Kind = Request::Kind;
  const auto changes_rows = [](const Operation& each) { return each.kind > Operation::Kind::scan; };
  return step.request.kind == Kind::create_table || step.request.kind == Kind::drop_table ||
         std::ranges::any_of(step.request.operations, changes_rows);
}

}  // namespace

void Client::begin(Transaction& transaction, Machine& node, bool needs_new_ticket) {
  if (!connection_ || node_ != &node || life_ != node.life()) {
    connection_.emplace(cluster_.world(), node.address(), [this] { cluster_.wake(); });
    has_heard_ = false;
  }
  if (needs_new_ticket) connection_->forget_ticket();
  next_heartbeat_ = {};
  node_ = &node;
  life_ = transaction.life = node.life();
  transaction_ = &transaction;
  transaction.begun = cluster_.journal().next_moment();
  requests_.clear();
  answered_ = 0;
  has_failed_ = met_silence_ = false;
  send_steps();
}

// Now and then several, without waiting for their answers.
void Client::send_steps() {
  is_owed_answer_ = has_heard_;
  do {
    const Request& request = transaction_->steps[requests_.size()].request;
    requests_.push_back(send(request));
    last_sent_ = cluster_.world().now();
    give_up_ = last_sent_ + request.timeout + kGrace;
  } while (requests_.size() < transaction_->steps.size() && cluster_.random().one_in(5));
}

std::uint64_t Client::send(Request request) {
  if (request.ending != Request::Ending::commit || std::ranges::none_of(transaction_->steps, writes))
    return connection_->send(request);
  request.ticket = connection_->ticket();
  if (request.ticket.empty()) {
    if (const Instant now = cluster_.world().now(); now >= next_heartbeat_) {
      connection_->send({.kind = Request::Kind::heartbeat});
      next_heartbeat_ = now + kTicketPatience;
    }
    return 0;
  }
  const std::uint64_t id = connection_->send(request);
  transaction_->receipt =
      make_receipt(request.ticket, id, std::chrono::ceil<std::chrono::milliseconds>(request.timeout).count());
  return id;
}

void Client::take_replies(Lsn copied) {
  Random& random = cluster_.random();
  for (std::size_t i = 0; i < requests_.size(); ++i) {
    std::optional<Reply>& reply = transaction_->steps[i].reply;
    if (reply || !(reply = connection_->take(requests_[i]))) continue;
    ++answered_;
    has_heard_ = true;
    if (reply->error && reply->error->code == Errc::transaction_lost) connection_->forget_ticket();
    has_failed_ = has_failed_ || reply->error;
    transaction_->last_heard = cluster_.journal().next_moment();
    transaction_->copied = copied;
    // A long pause keeps the transaction open across checkpoints, backups and faults.
    next_step_ = cluster_.world().now() + (random.one_in(40) ? random.between(1ms, 200ms) : 0ms);
  }
}

Instant Client::poll(Lsn copied) {
  if (is_idle()) return Instant::max();
  const Instant now = cluster_.world().now();
  take_replies(copied);
  const bool is_answered = answered_ == requests_.size();
  const bool is_gone = node_->life() != life_ || !node_->process().is_running();
  if (is_gone || (is_answered ? has_failed_ || answered_ == transaction_->steps.size() : now >= give_up_)) {
    met_silence_ = is_owed_answer_ && !is_gone && !is_answered;
    finish();
    return Instant::max();
  }
  if (is_answered && now >= next_step_) send_steps();
  if (requests_.back() == 0) {
    const Request& commit = transaction_->steps.back().request;
    if ((requests_.back() = send(commit)) == 0) return std::min(next_heartbeat_, give_up_);
    give_up_ = now + commit.timeout + kGrace;
  }
  return std::min(connection_->keep_alive(), answered_ == requests_.size() ? next_step_ : give_up_);
}

void Client::finish() {
  Transaction& transaction = *std::exchange(transaction_, nullptr);
  transaction.steps.resize(requests_.size());
  const Transaction::Step& last = transaction.steps.back();
  if (last.request.ending != Request::Ending::commit) {
    transaction.fate = Fate::aborted;
  } else if (last.reply && !last.reply->error) {
    transaction.fate = Fate::committed;
  } else {
    transaction.fate =
        !last.reply || last.reply->error->code == Errc::commit_unknown ? Fate::unknown : Fate::aborted;
  }
  if (last.reply && !last.reply->transaction_open) return;
  // A step out of order rolls it back. It is sent more than once, since a packet that is lost would leave the
  // locks held for minutes.
  for (int copies = 0; copies < 3; ++copies) {
    connection_->send(
        {.ending = Request::Ending::roll_back, .transaction = transaction.id, .step = UINT32_MAX});
  }
}

}  // namespace regrow::sim
