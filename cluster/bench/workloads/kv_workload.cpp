#include <fstream>
#include <random>

#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/workloads/kv_ledger.hpp"
#include "cluster/bench/workloads/zipfian.hpp"
#include "cluster/client/connection.hpp"
#include "common/base/posix.hpp"

namespace regrow::bench {
namespace {

constexpr std::uint32_t kLongestScan = 100;
constexpr std::uint64_t kRowsPerLoad = 1000;

// Drives all clients from one thread. Each operation is a transaction of one round trip.
class Driver {
 public:
  Driver(client::Connection& connection, std::uint64_t records, KvMix mix, std::ostream& ledger,
         const Workload::RunOptions& options)
      : records_(records),
        mix_(mix),
        zipfian_(records),
        ledger_(ledger),
        options_(options),
        connection_(connection) {}

  Status run() {
    for (int client = 0; client < options_.clients; ++client) start_next();
    while (connection_.pending() > 0) {
      if (options_.abandon) return fail(Errc::timeout, "interrupted");
      connection_.poll(std::chrono::milliseconds(10));
    }
    return status_;
  }

 private:
  enum class Kind : std::uint8_t { read, update, scan, insert };

  struct Operation {
    Kind kind;
    std::uint64_t record;
    std::uint64_t stamp;
    Instant began;
  };

  Kind draw_kind() {
    const auto percent = static_cast<int>(random_() % 100);
    if (percent < mix_.updates) return Kind::update;
    if (percent < mix_.updates + mix_.scans) return Kind::scan;
    return percent < mix_.updates + mix_.scans + mix_.inserts ? Kind::insert : Kind::read;
  }

  void start_next() {
    if (options_.stop || !status_) return;
    const std::uint64_t record =
        mix_.is_zipfian ? zipfian_.item(std::uniform_real_distribution<>()(random_)) : random_() % records_;
    attempt({draw_kind(), record, std::max<std::uint64_t>(random_(), 1), Clock::now()});
  }

  void attempt(const Operation& operation) {
    constexpr auto kRequired = client::Required::yes;
    const std::uint64_t stamp = operation.stamp;
    const Bytes key = kv::key_of(operation.record, operation.kind == Kind::insert ? stamp : 0);
    batch_.clear();
    switch (operation.kind) {
      case Kind::read:
        batch_.get(kv::kTable, key, {.required = kRequired});
        break;
      case Kind::update:
        batch_.add(kv::kTable, key, {.offset = 0}, 1, kRequired);
        batch_.patch(kv::kTable, key, kv::field_offset(stamp), kv::field_text(stamp), kRequired);
        break;
      case Kind::scan:
        batch_.scan(kv::kTable, {key}, {.limit = static_cast<std::uint32_t>(1 + stamp % kLongestScan)});
        break;
      case Kind::insert:
        batch_.insert(kv::kTable, key, kv::new_value(stamp), kRequired);
        break;
    }
    connection_.submit(
        connection_.begin(), batch_, client::Ending::commit,
        [this, operation](const Result<client::Results>& results) { end(operation, results); });
  }

  void end(const Operation& operation, const Result<client::Results>& results) {
    if (!results && results.error().code == Errc::deadlock) return attempt(operation);
    if (!results) {
      if (status_) status_ = with_context(results.error(), "a transaction failed");
    } else if (results->are_lost()) {
      if (status_) status_ = fail(Errc::unavailable, "the connection to the node broke during the run");
    } else if (operation.kind == Kind::update) {
      kv::append(ledger_,
                 {operation.record, static_cast<std::uint64_t>((*results)[0].number), operation.stamp});
    } else if (operation.kind == Kind::insert) {
      kv::append(ledger_, {operation.record, 0, operation.stamp});
    }
    options_.on_transaction(
        std::chrono::duration_cast<std::chrono::microseconds>(Clock::now() - operation.began),
        results.has_value());
    start_next();
  }

  std::uint64_t records_;
  KvMix mix_;
  Zipfian zipfian_;
  std::mt19937_64 random_{std::random_device()()};
  std::ostream& ledger_;
  const Workload::RunOptions& options_;
  Status status_;
  client::Batch batch_;
  client::Connection& connection_;
};

Result<std::vector<Bytes>> fetch_values(client::Client& node, std::span<const Bytes> keys) {
  REGROW_TRY(unless_interrupted());
  client::Batch batch;
  for (const Bytes& key : keys) batch.get(kv::kTable, key);
  REGROW_LET(results, node.execute(batch));
  std::vector<Bytes> values;
  values.reserve(keys.size());
  for (const client::OperationResult& result : results) values.emplace_back(result.value);
  return values;
}

// YCSB's mixes on one table. kv_ledger.hpp describes the rows.
class KvWorkload final : public Workload {
 public:
  KvWorkload(int records, KvMix mix) : records_(records), mix_(mix) {}

  Status load(const cli::Cluster& cluster) const override {
    REGROW_LET(node, cluster.connect());
    REGROW_TRY(node.create_table(kv::kTable));
    client::Batch batch;
    for (std::uint64_t record = 0; record < records_; ++record) {
      batch.put(kv::kTable, kv::key_of(record), kv::new_value(record));
      if (batch.size() < kRowsPerLoad && record + 1 < records_) continue;
      REGROW_TRY(unless_interrupted());
      REGROW_TRY(node.execute(batch));
      batch.clear();
    }
    REGROW_TRY(cli::create_backup(cluster));
    return {};
  }

  Status run(const cli::Cluster& cluster, const Path& ledger, const RunOptions& options) const override {
    std::ofstream file(ledger, std::ios::app);
    REGROW_LET(connection,
               client::Connection::open(cluster.node_addresses(), {.timeout = kTransactionLimit}));
    REGROW_TRY(Driver(*connection, records_, mix_, file, options).run());
    if (!file.flush()) return posix::failure("write", ledger);
    return {};
  }

  Result<Verdict> check(const cli::Cluster& cluster, const Path& ledger, bool full) const override {
    REGROW_LET(node, cluster.connect());
    REGROW_LET(writes, kv::read_ledger(ledger));
    const std::uint64_t expected_rows =
        records_ + std::count_if(writes.begin(), writes.end(), std::mem_fn(&kv::Write::is_insert));
    REGROW_LET(verdict, kv::prove(std::move(writes), std::bind_front(fetch_values, std::ref(node))));
    if (!full) return verdict;

    client::Scan scan = node.scan(kv::kTable, {}, {.slice = {.length = 0}});
    std::uint64_t rows = 0;
    while (scan.next() != nullptr) ++rows;
    REGROW_TRY(scan.status());
    if (rows != expected_rows)
      verdict.problems.push_back(fmt::format("the table has {} rows instead of {}", rows, expected_rows));
    return verdict;
  }

 private:
  std::uint64_t records_;
  KvMix mix_;
};

}  // namespace

std::unique_ptr<Workload> make_kv_workload(int records, KvMix mix) {
  return std::make_unique<KvWorkload>(records, mix);
}

}  // namespace regrow::bench
