#include "tests/sim/load/settler.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTimeout = 2s;
constexpr Duration kPause = 50ms;

}  // namespace

// It stays with a node that was taken over, until that one dies or does not settle a question.
bool Settler::connect() {
  if (node_ != nullptr && node_->is_serving() && node_->life() == life_) return true;
  if (!cluster_.node().is_serving()) return false;
  node_ = &cluster_.node();
  life_ = node_->life();
  reign_ = rules_.reign_of(*node_);
  connection_.emplace(cluster_.world(), node_->address(), [this] { cluster_.wake(); });
  for (Question& question : questions_) question = {question.transaction};
  return true;
}

Instant Settler::poll() {
  const Instant now = cluster_.world().now();
  if (is_idle()) return Instant::max();
  if (!connect()) return now + kPause;

  Instant next = Instant::max();
  bool is_turned_away = false;
  for (auto each = questions_.begin(); each != questions_.end();) {
    if (const std::optional<Reply> reply = connection_->take(each->request)) {
      if (review(*each->transaction, *reply)) {
        each = questions_.erase(each);
        continue;
      }
      is_turned_away = true;
      each->due = now + kPause;
    }
    if (now >= each->due) {
      // A node without a lease says nothing.
      is_turned_away |= each->request != 0;
      each->request = connection_->send(
          {.kind = Request::Kind::settle, .text = each->transaction->receipt, .timeout = kTimeout});
      each->due = now + kTimeout + 2 * kPause;
    }
    next = std::min(next, each++->due);
  }
  if (is_turned_away && node_ != &cluster_.node()) node_ = nullptr;
  return next;
}

bool Settler::review(Transaction& transaction, const Reply& reply) {
  Journal& journal = cluster_.journal();
  journal.note("settling transaction {}: {}", transaction.id,
               reply.error       ? reply.error->message
               : reply.committed ? "committed"
                                 : "not committed");
  if (!reply.error) {
    transaction.settlements.push_back(
        {reply.committed, reign_, journal.next_moment(), rules_.copied(reign_)});
    if (transaction.fate == Transaction::Fate::unknown)
      journal.mark(reply.committed ? Mark::settled_as_committed : Mark::settled_as_lost);
    if (reign_ > transaction.reign) journal.mark(Mark::settled_after_takeover);
    return true;
  }
  const Errc code = reply.error->code;
  // The takeover that began its epoch never reached the bucket, so the node takes itself for the older one.
  if (code == Errc::unavailable && reign_ > transaction.reign &&
      rules_.epoch_of(reign_) < rules_.epoch_of(transaction.reign))
    return true;
  if (code == Errc::timeout || code == Errc::unavailable || code == Errc::io) return false;
  const bool may_lack_log = journal.count(Mark::archive_trimmed) + journal.count(Mark::archive_lost) +
                                journal.count(Mark::too_many_copies_lost) +
                                journal.count(Mark::last_copy_damaged) +
                                journal.count(Mark::cluster_replaced) >
                            0;
  if (may_lack_log && (code == Errc::gap || code == Errc::corrupt)) {
    journal.mark(Mark::too_old_to_settle);
  } else {
    journal.violate("transaction {} cannot be settled: {}", transaction.id, reply.error->message);
  }
  return true;
}

}  // namespace regrow::sim
