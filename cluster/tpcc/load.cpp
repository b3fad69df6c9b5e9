#include <algorithm>
#include <optional>

#include "cluster/tpcc/setup.hpp"
#include "cluster/tpcc/tables/population.hpp"
#include "cluster/tpcc/tables/random.hpp"

namespace regrow::tpcc {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::size_t kBatchRows = 4000;
constexpr std::size_t kBatchBytes = 512 * kKiB;
constexpr std::size_t kMaxBatchesInFlight = 4;
constexpr std::chrono::milliseconds kRetryPause{20};

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

// Whether the transaction is known not to have committed, and may succeed if it is sent again.
bool is_transient(Errc code) {
  return code == Errc::deadlock || code == Errc::busy || code == Errc::log_full;
}

// Puts rows in pipelined batches, each a transaction of its own.
class BulkWriter {
 public:
  BulkWriter(client::Connection& connection, const LoadOptions& options, std::uint64_t expected_rows)
      : options_(options), expected_rows_(expected_rows), connection_(connection) {}

  Status put(Table table, ByteView key, ByteView value) {
    client::Batch& batch = slots_[filling_].batch;
    batch.put(name_of(table), key, value);
    if (batch.size() < kBatchRows && batch.bytes() < kBatchBytes) return {};
    send_filled();
    return wait_for(slots_[filling_]);
  }

  // Returns once all rows so far are committed.
  Status flush() {
    if (!slots_[filling_].batch.empty()) send_filled();
    for (const Slot& slot : slots_) REGROW_TRY(wait_for(slot));
    return {};
  }

  const LoadResult& committed() const { return committed_; }

 private:
  // A batch is kept until it has committed, in case it must be sent again.
  struct Slot {
    client::Batch batch;
    Clock::time_point first_sent;
    std::optional<Clock::time_point> retry_at;
  };

  void send_filled() {
    slots_[filling_].first_sent = Clock::now();
    send(slots_[filling_]);
    filling_ = (filling_ + 1) % slots_.size();
    connection_.poll({});
  }

  void send(Slot& slot) {
    slot.retry_at.reset();
    connection_.submit(connection_.begin(), slot.batch, client::Ending::commit,
                       [this, &slot](const Result<client::Results>& results) { answered(slot, results); });
  }

  void answered(Slot& slot, const Result<client::Results>& results) {
    if (results) {
      committed_.rows += slot.batch.size();
      committed_.bytes += slot.batch.bytes();
      slot.batch.clear();
      if (options_.on_progress) {
        options_.on_progress({"loading", std::min(committed_.rows, expected_rows_), expected_rows_});
      }
    } else if (is_transient(results.error().code) && std::chrono::duration_cast<client::Duration>(
                                                         Clock::now() - slot.first_sent) < options_.timeout) {
      slot.retry_at = Clock::now() + kRetryPause;
    } else if (status_) {
      status_ = Failure(results.error());
    }
  }

  Status wait_for(const Slot& wanted) {
    while (true) {
      REGROW_TRY(status_);
      REGROW_TRY(unless_stopped(options_.stop));
      if (wanted.batch.empty()) return {};
      for (Slot& slot : slots_) {
        if (slot.retry_at && *slot.retry_at <= Clock::now()) send(slot);
      }
      connection_.poll(kRetryPause);
    }
  }

  const LoadOptions& options_;
  const std::uint64_t expected_rows_;
  std::array<Slot, kMaxBatchesInFlight> slots_;
  std::size_t filling_ = 0;
  LoadResult committed_;
  Status status_;
  client::Connection& connection_;
};

Status create_tables(client::Client& database) {
  REGROW_LET(existing, database.list_tables());
  const auto taken =
      std::find_first_of(existing.begin(), existing.end(), kTableNames.begin(), kTableNames.end());
  if (taken != existing.end()) {
    return fail(Errc::already_exists, "the database already has TPC-C tables, such as {}; {}", *taken,
                kHowToStartOver);
  }
  // The setup table is created first and filled last, so that a load that stops in between is recognized as
  // unfinished.
  for (auto name = kTableNames.rbegin(); name != kTableNames.rend(); ++name)
    REGROW_TRY(database.create_table(*name));
  return {};
}

Result<LoadResult> write_rows(const std::string& address, const LoadOptions& options, const Setup& setup) {
  REGROW_LET(connection, client::Connection::open(address, client_options(options)));
  const std::uint64_t expected = expected_rows(setup);
  BulkWriter writer(*connection, options, expected);
  REGROW_TRY(populate(setup, options.seed, [&](Table table, ByteView key, ByteView value) {
    return writer.put(table, key, value);
  }));
  REGROW_TRY(writer.flush());
  REGROW_TRY(writer.put(Table::setup, pack_key(Setup::Key{}), bytes_of(setup)));
  REGROW_TRY(writer.flush());
  if (options.on_progress) options.on_progress({"loading", expected, expected});
  return writer.committed();
}

}  // namespace

Result<LoadResult> load_sized(const std::string& address, const LoadOptions& options, const Setup& sizes) {
  if (options.warehouses < 1 || options.warehouses > kMaxWarehouses) {
    return fail(Errc::invalid_argument, "cannot load {} warehouses; choose from 1 to {}", options.warehouses,
                kMaxWarehouses);
  }
  Setup setup = sizes;
  setup.warehouses = options.warehouses;
  Random(options.seed).choose_constants(setup);

  const auto start = Clock::now();
  REGROW_LET(database, client::Client::connect(address, client_options(options)));
  REGROW_TRY(create_tables(database));
  auto result = write_rows(address, options, setup);
  if (!result) {
    return fail(result.error().code, "the load is unfinished: {}; {}", result.error().message,
                kHowToStartOver);
  }
  result->load_seconds = seconds_since(start);
  if (!options.backup) return result;

  if (options.on_progress) options.on_progress({"backup"});
  const auto backup_start = Clock::now();
  const auto backup = database.create_backup();
  if (!backup) {
    return fail(backup.error().code,
                "the data is loaded, but its backup failed: {}; run `regrow backup create`",
                backup.error().message);
  }
  result->backup_id = backup->value;
  result->backup_seconds = seconds_since(backup_start);
  return result;
}

Result<LoadResult> load(const std::string& address, const LoadOptions& options) {
  return load_sized(address, options, Setup{});
}

}  // namespace regrow::tpcc
