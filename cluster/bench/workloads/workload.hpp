#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/bench/base/files.hpp"
#include "cluster/bench/experiments/trial.hpp"

namespace regrow::bench {

// The timeout of a transaction, which must outlast the whole outage of a baseline.
inline constexpr std::chrono::hours kTransactionLimit{12};

// What clients do to a database: load it, run transactions and check them. A workload keeps no state between
// calls, so `run` may be on another thread. Its ledger is a text file with a line for each acknowledged
// write. Any subset of those lines is a valid ledger too, which lets a check use a sample.
class Workload {
 public:
  struct RunOptions {
    int clients = 1;
    const std::atomic<bool>& stop;
    const std::atomic<bool>& abandon;  // Fails the run at once, whatever its transactions wait for.
    std::function<void(std::chrono::microseconds latency, bool committed)> on_transaction;
    bool may_fail = false;  // The node will be killed, which fails the open transactions. Only for TPC-C.
  };

  struct Verdict {
    std::uint64_t commits = 0;
    std::vector<std::string> problems;
  };

  virtual ~Workload() = default;

  // Fills an empty database, and takes a backup.
  virtual Status load(const cli::Cluster& cluster) const = 0;
  // Runs transactions and appends to the ledger, until `stop` is set. Fails if a transaction failed that may
  // not.
  virtual Status run(const cli::Cluster& cluster, const Path& ledger, const RunOptions& options) const = 0;
  // Proves that the database has every write in the ledger. A full check also reads every row.
  virtual Result<Verdict> check(const cli::Cluster& cluster, const Path& ledger, bool full) const = 0;
};

std::unique_ptr<Workload> make_tpcc_workload(int warehouses);
std::unique_ptr<Workload> make_kv_workload(int records, KvMix mix);

inline std::unique_ptr<Workload> make_workload(const StateSpec& state, KvMix mix) {
  return state.data == Data::tpcc ? make_tpcc_workload(state.size) : make_kv_workload(state.size, mix);
}

}  // namespace regrow::bench
