#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/workloads/workload.hpp"

namespace regrow::bench {
namespace {

// Adapts cluster/tpcc to the benchmark.
class TpccWorkload final : public Workload {
 public:
  explicit TpccWorkload(int warehouses) : warehouses_(warehouses) {}

  Status load(const cli::Cluster& cluster) const override {
    REGROW_TRY(cli::load_workload(cluster, {.warehouses = warehouses_, .stop = &interrupted()}));
    return {};
  }

  Status run(const cli::Cluster& cluster, const Path& ledger, const RunOptions& options) const override {
    REGROW_LET(result, tpcc::run(cluster.node_addresses(), {.clients = options.clients,
                                                            .duration = tpcc::kMaxRunDuration,
                                                            .ledger = ledger,
                                                            .timeout = kTransactionLimit,
                                                            .stop = &options.stop,
                                                            .abandon = &options.abandon,
                                                            .on_transaction = options.on_transaction}));
    if (options.may_fail || result.first_errors.empty()) return {};
    return fail(Errc::unavailable, "{} transactions failed, the first with: {}", result.total.errors,
                result.first_errors.front());
  }

  Result<Verdict> check(const cli::Cluster& cluster, const Path& ledger, bool full) const override {
    REGROW_LET(result, tpcc::check(cluster.node_addresses(), {.ledger = ledger,
                                                              .timeout = kTransactionLimit,
                                                              .stop = &interrupted(),
                                                              .ledger_only = !full}));
    Verdict verdict{result.ledger_commits};
    for (const tpcc::ConditionResult& condition : result.conditions) {
      if (condition.violations == 0) continue;
      verdict.problems.push_back(fmt::format("{} fails {} times", condition.name, condition.violations));
      verdict.problems.insert(verdict.problems.end(), condition.examples.begin(), condition.examples.end());
    }
    return verdict;
  }

 private:
  int warehouses_;
};

}  // namespace

std::unique_ptr<Workload> make_tpcc_workload(int warehouses) {
  return std::make_unique<TpccWorkload>(warehouses);
}

}  // namespace regrow::bench
