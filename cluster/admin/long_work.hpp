#pragma once

#include <atomic>

#include "cluster/admin/cluster.hpp"
#include "cluster/tpcc/tpcc.hpp"

// Calls that take long, with their progress on standard error. `stop` may be null.
namespace regrow::cli {

Result<client::CheckReport> check_pages(const Cluster& cluster);
Result<BackupId> create_backup(const Cluster& cluster);

Result<tpcc::LoadResult> load_workload(const Cluster& cluster, tpcc::LoadOptions options);
Result<tpcc::CheckResult> check_workload(const Cluster& cluster, const std::string& ledger,
                                         const std::atomic<bool>* stop);

// Prints one line for each problem, and returns whether there were none.
bool print_problems(const client::CheckReport& report);
bool print_problems(const tpcc::CheckResult& result);

}  // namespace regrow::cli
