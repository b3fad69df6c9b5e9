#include <deque>
#include <memory>

#include "cluster/client/retry_rule.hpp"
#include "cluster/tpcc/recorder.hpp"
#include "cluster/tpcc/setup.hpp"
#include "cluster/tpcc/transactions/delivery.hpp"
#include "cluster/tpcc/transactions/new_order.hpp"
#include "cluster/tpcc/transactions/payment.hpp"
#include "cluster/tpcc/transactions/queries.hpp"

namespace regrow::tpcc {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds kPollInterval{10};
constexpr std::chrono::milliseconds kPauseAfterError{50};

std::unique_ptr<Profile> draw_profile(TransactionType type, InputGenerator& inputs, int client) {
  switch (type) {
    case TransactionType::new_order:
      return std::make_unique<NewOrderProfile>(inputs.new_order(client));
    case TransactionType::payment:
      return std::make_unique<PaymentProfile>(inputs.payment(client));
    case TransactionType::order_status:
      return std::make_unique<OrderStatusProfile>(inputs.order_status(client));
    case TransactionType::delivery:
      return std::make_unique<DeliveryProfile>(inputs.delivery(client));
    case TransactionType::stock_level:
      break;
  }
  return std::make_unique<StockLevelProfile>(inputs.stock_level(client));
}

client::Options following(const RunOptions& run) {
  client::Options options = client_options(run);
  options.standbys_file = run.standbys_file;
  options.retries_busy = run.rides_through;
  return options;
}

// Drives all clients of a run from one thread. Each client either has one batch in flight, or pauses after an
// error.
class Driver {
 public:
  Driver(client::Connection& connection, const Setup& setup, const RunOptions& options,
         std::optional<LedgerWriter> ledger)
      : options_(options),
        inputs_(setup, options.clients, options.seed != 0 ? options.seed : current_date()),
        ledger_(std::move(ledger)),
        terminals_(options.clients),
        recorder_(current_date() / 1000, options.on_interval),
        connection_(connection) {}

  Result<RunResult> run() {
    for (Terminal& terminal : terminals_) start_next(terminal, elapsed());
    Elapsed now{0};
    while (connection_.pending() > 0 || !paused_.empty()) {
      if (options_.abandon != nullptr && *options_.abandon) return fail(Errc::timeout, "interrupted");
      connection_.poll(kPollInterval);
      now = elapsed();
      recorder_.advance(now);
      resume_paused(now);
      if (now - last_flush_ >= kTimelineInterval) flush_ledger(now);
    }
    flush_ledger(now);
    REGROW_TRY(ledger_status_);
    return recorder_.finish(now);
  }

 private:
  // One client, which the specification calls a terminal.
  struct Terminal {
    TransactionType type = TransactionType::new_order;
    std::unique_ptr<Profile> profile;  // Null after an error that ends the transaction.
    Elapsed began{0};
    client::TransactionId transaction;
    client::Ending ending = client::Ending::keep_open;  // How the batch in flight ends.
    client::RetryRule rule;
    bool was_interrupted = false;  // The transaction has been run again, and not for a deadlock.
    Elapsed resume_at{0};
  };

  Elapsed elapsed() const { return std::chrono::duration_cast<Elapsed>(Clock::now() - start_); }

  bool is_over(Elapsed now) const {
    return now >= options_.duration || !ledger_status_ || (options_.stop != nullptr && *options_.stop);
  }

  void start_next(Terminal& terminal, Elapsed now) {
    if (is_over(now)) return;
    terminal.type = inputs_.type();
    terminal.profile = draw_profile(terminal.type, inputs_, static_cast<int>(&terminal - terminals_.data()));
    terminal.began = now;
    terminal.rule = {client_options_, start_ + now, options_.timeout};
    terminal.was_interrupted = false;
    attempt(terminal);
  }

  void attempt(Terminal& terminal) {
    terminal.transaction = connection_.begin();
    batch_.clear();
    terminal.profile->begin(RowRequests(batch_));
    send(terminal, client::Ending::keep_open);
  }

  void send(Terminal& terminal, client::Ending ending) {
    terminal.ending = ending;
    connection_.submit(
        terminal.transaction, batch_, ending, [this, &terminal](const Result<client::Results>& results) {
          const Status status = results ? proceed(terminal, *results) : Failure(results.error());
          if (!status) abandon(terminal, status.error());
        });
  }

  Status proceed(Terminal& terminal, const client::Results& results) {
    if (terminal.ending == client::Ending::keep_open) {
      batch_.clear();
      REGROW_LET(ending, terminal.profile->advance(RowAnswers(results), RowRequests(batch_)));
      send(terminal, ending);
      return {};
    }
    const bool committed = terminal.ending == client::Ending::commit;
    if (committed && ledger_) {
      if (const auto entry = terminal.profile->ledger_entry()) ledger_->append(*entry);
    }
    if (!results.are_lost()) REGROW_TRY(terminal.profile->finish(RowAnswers(results)));
    const Elapsed now = elapsed();
    if (committed) {
      recorder_.committed(terminal.type, terminal.began, now);
    } else {
      recorder_.rolled_back(terminal.type, terminal.began, now);
    }
    if (options_.on_transaction) options_.on_transaction(now - terminal.began, committed);
    start_next(terminal, now);
    return {};
  }

  void abandon(Terminal& terminal, const Error& error) {
    connection_.rollback(terminal.transaction);
    const Elapsed now = elapsed();
    // Once the run is over, nothing waits for a node that is away.
    const bool may_retry = error.code == Errc::deadlock ||
                           (options_.rides_through && (error.code != Errc::unavailable || !is_over(now)));
    if (may_retry && terminal.rule.retries(error.code, start_ + now)) {
      recorder_.retried(terminal.type, error.code);
      if (error.code == Errc::deadlock || !std::exchange(terminal.was_interrupted, true))
        return attempt(terminal);
    } else {
      recorder_.failed(terminal.type, error, terminal.began, now);
      if (options_.on_transaction) options_.on_transaction(now - terminal.began, false);
      terminal.profile = nullptr;
    }
    terminal.resume_at = now + kPauseAfterError;
    paused_.push_back(&terminal);
  }

  void resume_paused(Elapsed now) {
    for (; !paused_.empty() && paused_.front()->resume_at <= now; paused_.pop_front()) {
      Terminal& terminal = *paused_.front();
      terminal.profile ? attempt(terminal) : start_next(terminal, now);
    }
  }

  void flush_ledger(Elapsed now) {
    last_flush_ = now;
    if (ledger_ && ledger_status_) ledger_status_ = ledger_->flush();
  }

  const RunOptions& options_;
  const client::Options client_options_ = following(options_);
  const Clock::time_point start_ = Clock::now();
  InputGenerator inputs_;
  std::optional<LedgerWriter> ledger_;
  Status ledger_status_;
  Elapsed last_flush_{0};
  std::vector<Terminal> terminals_;
  std::deque<Terminal*> paused_;  // In the order of resume_at. Each terminal is there at most once.
  Recorder recorder_;
  client::Batch batch_;
  client::Connection& connection_;
};

Status validate(const RunOptions& options) {
  if (options.clients < 1 || options.clients > kMaxClients) {
    return fail(Errc::invalid_argument, "cannot run {} clients; choose from 1 to {}", options.clients,
                kMaxClients);
  }
  if (options.duration.count() <= 0 || options.duration > kMaxRunDuration) {
    return fail(Errc::invalid_argument, "a run must last more than 0 seconds, and at most {} hours",
                kMaxRunDuration.count());
  }
  return {};
}

// Counts this run in the database. Returns the Setup row, whose `runs` is then a number that no other run
// has.
Result<Setup> register_run(const std::string& address, const RunOptions& options) {
  REGROW_LET(database, client::Client::connect(address, following(options)));
  REGROW_LET(setup, read_setup(database));
  client::Batch batch;
  RowRequests(batch).add<Setup>({}, REGROW_COLUMN(Setup, runs), 1);
  REGROW_LET(results,
             database.transact([&](client::Transaction& transaction) { return transaction.execute(batch); }));
  setup.runs = static_cast<std::uint32_t>(results[0].number);
  return setup;
}

}  // namespace

Result<RunResult> run(const std::string& address, const RunOptions& options) {
  REGROW_TRY(validate(options));
  REGROW_LET(setup, register_run(address, options));
  std::optional<LedgerWriter> ledger;
  if (!options.ledger.empty()) {
    REGROW_LET(writer, LedgerWriter::open(options.ledger));
    ledger = std::move(writer);
  }
  REGROW_LET(connection, client::Connection::open(address, following(options)));
  REGROW_LET(result, Driver(*connection, setup, options, std::move(ledger)).run());
  result.warehouses = setup.warehouses;
  return std::move(result);
}

}  // namespace regrow::tpcc
