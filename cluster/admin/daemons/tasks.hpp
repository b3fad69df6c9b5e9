#pragma once

#include <atomic>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/tpcc/tpcc.hpp"

// Work on the node that takes long: a check, a backup, and TPC-C's load and check. Each call blocks, and
// shows its progress. `stop` may be null.
namespace regrow::cli {

Result<client::CheckReport> check_pages(const Cluster& cluster);
Result<BackupId> create_backup(const Cluster& cluster);

Result<tpcc::LoadResult> load_workload(const Cluster& cluster, tpcc::LoadOptions options);
Result<tpcc::CheckResult> check_workload(const Cluster& cluster, const std::string& ledger,
                                         const std::atomic<bool>* stop);

// A line of text for each problem that a check has found.
std::string problem_lines(const client::CheckReport& report);
std::string problem_lines(const tpcc::CheckResult& result);

}  // namespace regrow::cli
