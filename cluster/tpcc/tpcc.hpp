#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "cluster/tpcc/transactions/type.hpp"
#include "common/base/error.hpp"

// The TPC-C workload (specification 5.11), without think time, as a client of the node.
//
// `load`, `run` and `check` take the node's address or addresses, as client::Connection does. They block, use
// connections of their own, and call their callbacks on the calling thread. Callbacks may be empty. `stop` is
// borrowed for the call, may be null, and may be set from any thread or from a signal handler.
namespace regrow::tpcc {

inline constexpr int kMaxWarehouses = 10000;
inline constexpr int kMaxClients = 4096;
inline constexpr std::chrono::hours kMaxRunDuration{24};
inline constexpr std::chrono::milliseconds kTimelineInterval{100};
inline constexpr std::size_t kMaxReportedMessages = 10;

struct Progress {
  std::string_view phase;  // Points to a string literal.
  std::uint64_t done = 0;
  std::uint64_t total = 0;  // 0 if the total is not known.
};
using ProgressCallback = std::function<void(const Progress&)>;

struct LoadOptions {
  int warehouses = 1;
  std::uint64_t seed = 1;                    // The same seed gives the same rows, but for their dates.
  bool backup = true;                        // End with a backup.
  std::chrono::milliseconds timeout{60000};  // For each request but the backup, which has no limit.
  std::string key_file;
  ProgressCallback on_progress;             // "loading" counts rows; "backup" has no count.
  const std::atomic<bool>* stop = nullptr;  // Once set, the load fails unfinished.
};

struct LoadResult {
  std::uint64_t rows = 0;
  std::uint64_t bytes = 0;  // The bytes of all keys and values.
  double load_seconds = 0;
  double backup_seconds = 0;
  std::uint64_t backup_id = 0;
};

// Creates and fills the tables. Fails with `already_exists`, and changes nothing, if any TPC-C table exists.
Result<LoadResult> load(const std::string& address, const LoadOptions& options);

// What happened in one kTimelineInterval of a run.
struct TimelineRow {
  std::int64_t unix_ms = 0;  // When the interval began.
  std::uint64_t commits = 0;
  std::uint64_t errors = 0;
  double max_latency_ms = 0;
  std::string last_error;
};

struct RunOptions {
  int clients = 16;
  std::chrono::milliseconds duration{10000};
  std::filesystem::path ledger;              // Appended to. Empty for none.
  std::uint64_t seed = 0;                    // 0 picks a new seed for each run.
  std::chrono::milliseconds timeout{30000};  // For each request.
  std::string key_file;
  // Called at the end of each interval, even an empty interval. All clients wait for the callback, so it must
  // be quick.
  std::function<void(const TimelineRow&)> on_interval;
  const std::atomic<bool>* stop = nullptr;     // Ends the run early, once the open transactions have ended.
  const std::atomic<bool>* abandon = nullptr;  // Fails the run at once, whatever its transactions wait for.
  // Called at the end of each transaction, committed or not. This callback must be quick too.
  std::function<void(std::chrono::microseconds latency, bool committed)> on_transaction;
  std::string standbys_file;  // As in client::Options.
  // Whether a transaction is run again whenever `transact` would run it again, as after a failover. If not,
  // only a deadlock's victim is, so that every interruption shows as an error.
  bool rides_through = false;
};

// From a transaction's first request to its last reply, retries included. Failed transactions count too.
struct Latency {
  double p50_ms = 0;
  double p99_ms = 0;
  double max_ms = 0;
};

struct TransactionCounts {
  std::uint64_t committed = 0;
  std::uint64_t rolled_back = 0;       // The intended 1% of NewOrders.
  std::uint64_t deadlock_retries = 0;  // Not errors.
  std::uint64_t other_retries = 0;     // Nor are these: see RunOptions::rides_through.
  std::uint64_t errors = 0;
  std::uint64_t unknown = 0;  // The errors after which the writes may have committed.
};

struct RunResult {
  int warehouses = 0;
  double seconds = 0;
  double tps = 0;    // All five types, with the intended rollbacks.
  double tpm_c = 0;  // NewOrders a minute, with the intended rollbacks, as the specification counts them.
  TransactionCounts total;
  std::array<TransactionCounts, kTransactionNames.size()> by_type;  // Indexed by TransactionType.
  Latency latency;
  // The longest time without a commit, counting from the run's start to its end.
  double longest_gap_ms = 0;
  std::vector<std::string> first_errors;  // Distinct, and at most kMaxReportedMessages.
  std::vector<TimelineRow> timeline;
};

// Runs the standard mix. Failed transactions are counted, and the run goes on. The run itself fails only if
// it cannot start (with `not_found` if there is no finished load) or cannot write its ledger.
Result<RunResult> run(const std::string& address, const RunOptions& options);

struct CheckOptions {
  std::filesystem::path ledger;              // Empty for none.
  std::chrono::milliseconds timeout{60000};  // For each request.
  std::string key_file;
  ProgressCallback on_progress;             // "checking" counts districts; "ledger" counts bytes.
  const std::atomic<bool>* stop = nullptr;  // Once set, the check fails.
  bool ledger_only = false;                 // Leaves out the conditions, which read every row.
};

struct ConditionResult {
  std::string name;  // Such as "1: W_YTD = sum(D_YTD)".
  std::uint64_t violations = 0;
  std::vector<std::string> examples;  // At most kMaxReportedMessages.
};

struct CheckResult {
  int warehouses = 0;
  std::uint64_t rows = 0;
  std::vector<ConditionResult> conditions;  // Every condition that was tested, with the ledger's.
  std::uint64_t ledger_commits = 0;
  std::uint64_t ledger_missing = 0;  // Acknowledged commits that the database lacks, in whole or in part.
  bool ledger_torn = false;          // The ledger ends in part of a line, which is ignored.

  bool ok() const { return std::ranges::none_of(conditions, &ConditionResult::violations); }
};

// An inconsistent database is a result that is not ok(), not an error. The conditions are tested in one
// serializable transaction, so a run at the same time waits for it. Fails with `not_found` as `run` does.
Result<CheckResult> check(const std::string& address, const CheckOptions& options);

}  // namespace regrow::tpcc
