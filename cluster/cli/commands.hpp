#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "cluster/admin/folder/init.hpp"
#include "cluster/admin/scratch/data_loss.hpp"
#include "cluster/terminal/exit.hpp"

// The commands of `regrow`, once their flags are parsed. Each calls cluster/admin or the client, and prints
// the result.
namespace regrow::cli {

inline client::Duration duration_of(double seconds) {
  return std::chrono::round<client::Duration>(std::chrono::duration<double>(seconds));
}

struct UpArguments {
  std::vector<std::string> assignments;
  bool takeover = false;
  bool dry_run = false;
  std::optional<std::string> from;
  std::string source;
};

Outcome up(const ClusterPaths& paths, const UpArguments& arguments, std::optional<client::Duration> timeout);
Outcome set(const Cluster& cluster, const std::vector<std::string>& assignments);
Outcome down(const ClusterPaths& paths, std::optional<client::Duration> timeout);

Outcome table_create(const Cluster& cluster, const std::string& name);
Outcome table_drop(const Cluster& cluster, const std::string& name);
Outcome table_list(const Cluster& cluster);

struct StatusArguments {
  bool json = false;
  bool watch = false;
};

Outcome status(const Cluster& cluster, const StatusArguments& arguments);
Outcome check(const Cluster& cluster);
Outcome device_add(const Cluster& cluster, const std::string& folder);
Outcome device_list(const Cluster& cluster);
Outcome device_retire(const Cluster& cluster);
Outcome txn_list(const Cluster& cluster, bool json);
Outcome txn_kill(const Cluster& cluster, std::uint64_t id);
Outcome txn_settle(const Cluster& cluster, const std::string& receipt);

struct StandbyArguments {
  std::string name;
  std::string host;
  bool json = false;
};

Outcome standby_add(const Cluster& cluster, const StandbyArguments& arguments);
Outcome standby_list(const Cluster& cluster, const StandbyArguments& arguments);
Outcome standby_drop(const Cluster& cluster, const StandbyArguments& arguments);
Outcome switchover(const Cluster& cluster, const StandbyArguments& arguments);

struct BackupArguments {
  bool from_node = false;
  bool json = false;
  bool deep = false;
};

Outcome backup_create(const Cluster& cluster, const BackupArguments& arguments);
Outcome backup_list(const Cluster& cluster, const BackupArguments& arguments);
Outcome backup_verify(const Cluster& cluster, const BackupArguments& arguments);

struct KeyArguments {
  std::string file;
  std::string name;
  std::string public_key;
  std::string role;
  std::vector<std::string> databases;
};

Outcome init(const ClusterPaths& paths, const InitOptions& options);
Outcome keygen(const KeyArguments& arguments);
Outcome key_public(const KeyArguments& arguments);
Outcome key_allow(const Cluster& cluster, const KeyArguments& arguments);
Outcome key_revoke(const Cluster& cluster, const KeyArguments& arguments);
Outcome key_list(const Cluster& cluster);

struct HistoryArguments {
  std::string table;
  std::string since;
  std::string until;
  std::string min_size;
  bool marks = false;
  std::uint32_t limit = 50;  // 0 means all.
  bool json = false;
};

struct CloneArguments {
  std::string folder;
  std::optional<std::string> at;
  std::vector<std::string> assignments;
};

struct RecoverArguments {
  std::string table;
  std::optional<std::string> at;
  std::optional<std::string> from;  // A clone's folder, instead of `at`.
  std::string prefix;
  bool dry_run = false;
  bool overwrite = false;
  std::string folder;  // Of the temporary clone. Empty for one among the temporary files.
};

Outcome mark(const Cluster& cluster, const std::string& name);
Outcome history(const Cluster& cluster, const HistoryArguments& arguments);
Outcome clone_create(const Cluster& cluster, const CloneArguments& arguments);
Outcome clone_list(const Cluster& cluster, bool json);
Outcome clone_drop_folder(const ClusterPaths& paths, std::optional<client::Duration> timeout);
Outcome clone_drop_id(const Cluster& cluster, DatabaseId clone);
Outcome recover(const Cluster& cluster, const RecoverArguments& arguments);

struct TpccArguments {
  int warehouses = 1;
  bool no_backup = false;
  int clients = 16;
  double seconds = 10;
  std::string ledger;
  std::uint64_t seed = 0;  // 0 leaves it to the workload.
  bool json = false;
};

Outcome tpcc_load(const Cluster& cluster, const TpccArguments& arguments);
Outcome tpcc_run(const Cluster& cluster, const TpccArguments& arguments);
Outcome tpcc_check(const Cluster& cluster, const TpccArguments& arguments);

struct DemoArguments {
  int warehouses = 4;
  int clients = 16;
  double seconds = 24;
  std::string pool = "128MiB";
  Loss loss = Loss::remove;
  std::string folder;  // Empty for a temporary one.
  bool keep = false;
};

Outcome demo(const DemoArguments& arguments, std::optional<client::Duration> timeout);

}  // namespace regrow::cli
