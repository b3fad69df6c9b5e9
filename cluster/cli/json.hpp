#pragma once

#include <string>

#include "cluster/admin/daemons/cluster_status.hpp"
#include "cluster/admin/history/clones.hpp"
#include "cluster/admin/peers/backup_client.hpp"
#include "cluster/tpcc/tpcc.hpp"

// The output of --json, each on one line. Scripts rely on these names: add to them, but rename none.
namespace regrow::cli {

// Every field is there even if its daemon is down.
std::string status_json(const ClusterStatus& status);
std::string run_json(const tpcc::RunResult& result);
std::string standbys_json(const std::vector<client::StandbyStatus>& standbys);
std::string transactions_json(const std::vector<client::TransactionInfo>& transactions);

std::string clones_json(const std::vector<CloneRow>& clones);
std::string event_json(const client::Event& event);

}  // namespace regrow::cli
