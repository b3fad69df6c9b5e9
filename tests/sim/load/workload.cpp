#include "tests/sim/load/workload.hpp"

#include <algorithm>

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Fate = Transaction::Fate;

constexpr std::size_t kOperator = 1;

const std::optional<Reply>& last_reply(const Transaction& transaction) {
  return transaction.steps.back().reply;
}

std::string ending_of(const Transaction& transaction) {
  const std::optional<Reply>& reply = last_reply(transaction);
  return !reply ? "no answer" : reply->error ? reply->error->message : "done";
}

}  // namespace

Workload::Workload(Cluster& cluster, const RuleWatcher& rules)
    : cluster_(cluster), journal_(cluster.journal()), rules_(rules), generator_(cluster.random()) {
  for (std::uint64_t left = kOperator + 3 + cluster.random().below(7); left > 0; --left)
    seats_.emplace_back(cluster);
  cluster.add_poll([this] { return poll(); });
}

void Workload::populate() {
  const auto must_commit = [&](Request request) {
    const Transaction& transaction = execute({std::move(request)});
    journal_.require(transaction.fate == Fate::committed, "loading failed: {}", ending_of(transaction));
  };
  for (const Generator::Table& table : generator_.tables())
    must_commit({.kind = Request::Kind::create_table, .text = table.name});
  has_passing_table_ = true;
  std::vector<Request> batches = generator_.population();
  // No takeover may lose the tables.
  batches.back().durability = Durability::remote;
  for (Request& batch : batches) must_commit(std::move(batch));
}

void Workload::run(std::uint64_t count, Duration limit) {
  allowance_ = count;
  static_cast<void>(cluster_.run_until([&] { return allowance_ == 0; }, limit));
  allowance_ = 0;
}

void Workload::drain() {
  allowance_ = 0;
  const auto is_idle = [](const Seat& seat) { return seat.transaction == nullptr; };
  const bool is_over = cluster_.run_until([&] { return std::all_of(seats_.begin(), seats_.end(), is_idle); });
  REGROW_ASSERT(is_over);
}

const Transaction& Workload::execute(std::vector<Request> steps) {
  journal_.require(cluster_.run_until([&] { return cluster_.node().is_serving(); }),
                   "the node does not serve");
  Seat& seat = seats_.front();
  begin(seat, cluster_.node(), std::move(steps));
  const Transaction& transaction = *seat.transaction;
  const bool is_over = cluster_.run_until([&] { return seat.transaction == nullptr; });
  REGROW_ASSERT(is_over);
  return transaction;
}

void Workload::probe_old_nodes() {
  auto seat = seats_.begin() + kOperator + 1;
  for (Machine& machine : cluster_.machines()) {
    if (machine.role() != Role::node || &machine == &cluster_.node() || !machine.is_serving()) continue;
    seat = std::find_if(seat, seats_.end(), [](const Seat& each) { return each.transaction == nullptr; });
    if (seat == seats_.end()) return;
    begin(*seat, machine, {{.operations = {{Operation::Kind::get, "large", "drill"}}, .timeout = 200ms}});
  }
}

void Workload::read_everything() {
  const auto read = [&](Request request) {
    const Transaction& transaction = execute({std::move(request)});
    const bool has_read = transaction.fate == Fate::committed;
    journal_.require(has_read || excuses.lost_data, "the data cannot be read: {}", ending_of(transaction));
    return has_read ? &*last_reply(transaction) : nullptr;
  };
  const Duration timeout = excuses.lost_data ? 1s : 30s;
  const Reply* tables = read({.kind = Request::Kind::list_tables, .timeout = timeout});
  if (tables == nullptr) return;
  for (const std::string& table : tables->texts) {
    Operation scan{Operation::Kind::scan, table};
    while (const Reply* reply = read({.operations = {scan}, .timeout = timeout})) {
      if (!reply->outcomes.front().more) break;
      scan.key = reply->outcomes.front().rows.back().first + '\0';
    }
  }
}

void Workload::check_history() {
  journal_.require(cluster_.run_until([&] { return settler_.is_idle(); }), "R12: a commit is never settled");
  sim::check_history(history_, rules_.reigns(), journal_);
}

Instant Workload::poll() {
  const Instant now = cluster_.world().now();
  Instant next = Instant::max();
  for (std::size_t number = 0; number < seats_.size(); ++number) {
    Seat& seat = seats_[number];
    next = std::min(next, poll(seat));
    if (seat.transaction != nullptr && seat.client.is_idle()) review(seat);
    if (seat.transaction != nullptr && !seat.transaction->receipt.empty() &&
        std::exchange(seat.is_impatient, false)) {
      journal_.mark(Mark::settled_in_flight);
      settler_.add(*seat.transaction);
    }
    if (seat.transaction != nullptr || number < kOperator || allowance_ == 0) continue;
    if (number == kOperator && history_.size() < next_chore_) continue;
    if (now < seat.next_begin) {
      next = std::min(next, seat.next_begin);
    } else if (Machine* node = choose_node()) {
      --allowance_;
      begin(seat, *node, number == kOperator ? std::vector{next_chore()} : next_transaction());
      next = std::min(next, poll(seat));
    }
  }
  return std::min(next, settler_.poll());
}

Instant Workload::poll(Seat& seat) {
  return seat.transaction == nullptr ? Instant::max()
                                     : seat.client.poll(rules_.copied(seat.transaction->reign));
}

// Most clients follow a takeover, and some hold only an old node's address.
Machine* Workload::choose_node() {
  for (Machine& machine : cluster_.machines()) {
    if (machine.role() != Role::node || &machine == &cluster_.node() || !machine.is_serving()) continue;
    if (cluster_.random().one_in(3)) return &machine;
  }
  return cluster_.node().is_serving() ? &cluster_.node() : nullptr;
}

void Workload::begin(Seat& seat, Machine& node, std::vector<Request> steps) {
  Transaction& transaction = history_.emplace_back();
  transaction.id = history_.size();
  transaction.reign = rules_.reign_of(node);
  transaction.is_remote =
      steps.back().durability.value_or(node.settings.node.durability) == Durability::remote;
  for (Request& step : steps) {
    step.transaction = transaction.id;
    step.step = transaction.steps.size();
    if (&step != &steps.back()) step.ending = Request::Ending::keep_open;
    transaction.steps.push_back({std::move(step)});
  }
  seat.transaction = &transaction;
  const bool must_succeed = &seat == &seats_.front();
  seat.is_impatient = !must_succeed && cluster_.random().one_in(30);
  seat.client.begin(transaction, node, must_succeed);
}

std::vector<Request> Workload::next_transaction() {
  Random& random = cluster_.random();
  std::vector<Request> steps = generator_.transaction();
  const Duration timeout = random.one_in(8) ? random.between(1ms, 100ms) : random.between(200ms, 1500ms);
  for (Request& step : steps) step.timeout = timeout;
  if (random.one_in(steps.size() > 3 ? 3 : 12)) steps.back().ending = Request::Ending::roll_back;
  if (random.one_in(6)) steps.back().durability = random.one_in(2) ? Durability::local : Durability::remote;
  return steps;
}

Request Workload::next_chore() {
  Random& random = cluster_.random();
  next_chore_ = history_.size() + random.below(60);
  const std::uint64_t choice = random.below(12);
  if (choice == 0) return {.kind = Request::Kind::check, .timeout = 1s};
  if (choice == 1) return {.kind = Request::Kind::create_backup, .timeout = 2s};
  if (choice < 4 || (has_passing_table_ && choice < 8))
    return {.kind = Request::Kind::list_tables, .timeout = 1s};
  return {.kind = has_passing_table_ ? Request::Kind::drop_table : Request::Kind::create_table,
          .text = generator_.passing_table().name,
          .timeout = 1s};
}

void Workload::review(Seat& seat) {
  Transaction& transaction = *std::exchange(seat.transaction, nullptr);
  const Request& last = transaction.steps.back().request;
  if (seat.client.met_silence() && !excuses.silence && seat.client.last_sent() > last_late_arrival &&
      !rules_.may_have_lacked_lease(seat.client.node(), seat.client.last_sent()))
    journal_.violate("R12: transaction {} got no answer by its deadline", transaction.id);
  for (const Transaction::Step& step : transaction.steps) {
    if (step.reply && step.reply->error) review_error(transaction, seat.client.node(), *step.reply->error);
  }
  if (last.kind != Request::Kind::batch) review_chore(transaction);
  if (transaction.fate == Fate::committed)
    journal_.mark(transaction.is_remote ? Mark::remote_commit : Mark::commit);
  if (last.ending == Request::Ending::roll_back) journal_.mark(Mark::rollback);

  const std::optional<Reply>& reply = last_reply(transaction);
  const bool is_refused = reply && reply->error && reply->error->code > Errc::transaction_lost;
  Random& random = cluster_.random();
  if (transaction.fate == Fate::unknown && !transaction.receipt.empty()) settler_.add(transaction);
  // Old receipts lead into the archive, and past takeovers.
  Transaction& earlier = history_[random.below(history_.size())];
  if (random.one_in(20) && !earlier.receipt.empty() && &earlier != seats_.front().transaction)
    settler_.add(earlier);
  seat.next_begin =
      cluster_.world().now() + random.between(0ms, is_refused || random.one_in(20) ? 50ms : 1ms);
}

void Workload::review_error(const Transaction& transaction, const Machine& node, const Error& error) {
  // It passes on whatever backupd has against it.
  if (transaction.steps.front().request.kind == Request::Kind::create_backup) return;
  switch (error.code) {
    case Errc::deadlock:
      return journal_.mark(Mark::deadlock);
    case Errc::timeout:
      return journal_.mark(Mark::deadline_passed);
    case Errc::condition_failed:
      return journal_.mark(Mark::condition_failed);
    case Errc::unknown_table:
      return journal_.mark(Mark::unknown_table);
    case Errc::log_full:
      return journal_.mark(Mark::log_full);
    case Errc::invalid_argument:
    case Errc::already_exists:
    case Errc::transaction_lost:
    case Errc::commit_unknown:
    case Errc::unavailable:
    case Errc::busy:
      return;
    case Errc::wrong_identity:
      if (transaction.reign + 1 < rules_.reign_count() || cluster_.node().settings.node.takeover) return;
      break;
    case Errc::io:
    case Errc::no_space:
      if (excuses.disk_errors) return;
      // A fault of a data disk strikes the log too, if that is in a fallback folder there.
      if (node.has_met_error() && error.message.find(node.settings.node.log_dir + "-") != std::string::npos)
        return;
      break;
    default:
      break;
  }
  if (excuses.lost_data) return journal_.mark(Mark::data_refused);
  journal_.violate("R12: a client got error {}: {}", static_cast<int>(error.code), error.message);
}

void Workload::review_chore(const Transaction& transaction) {
  const Request& request = transaction.steps.front().request;
  const std::optional<Reply>& reply = last_reply(transaction);
  const bool is_done = transaction.fate == Fate::committed;
  journal_.note("request of kind {} {}: {}", static_cast<int>(request.kind), request.text,
                ending_of(transaction));
  if (request.kind == Request::Kind::create_backup && is_done) journal_.mark(Mark::backup_finished);
  if (request.kind == Request::Kind::check && is_done) {
    journal_.mark(Mark::check_under_load);
    if (!reply->texts.empty() && !excuses.lost_data)
      journal_.violate("check found: {}", reply->texts.front());
  }
  if (request.text.empty()) return;
  if (request.kind == Request::Kind::drop_table && is_done) journal_.mark(Mark::table_dropped);
  if (transaction.fate == Fate::unknown) {
    // The log names only the table, so no later request may be mistaken for this one.
    generator_.passing_table().name = fmt::format("passing{}", transaction.id);
    has_passing_table_ = false;
  } else if (is_done || reply->error->code == Errc::already_exists ||
             reply->error->code == Errc::unknown_table) {
    has_passing_table_ = request.kind == Request::Kind::create_table;
  }
}

}  // namespace regrow::sim
