#include "cluster/admin/daemons/standbys.hpp"
#include "cluster/admin/folder/standby_files.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/cli/json.hpp"
#include "cluster/terminal/console.hpp"
#include "common/wire/address.hpp"

namespace regrow::cli {

Outcome standby_add(const Cluster& cluster, const StandbyArguments& arguments) {
  REGROW_LET(standby, add_standby(cluster, arguments.name, arguments.host));
  const ClusterPaths own = cluster.paths.of_standby(standby.name);
  print_line("added the standby {}, at {}", standby.name, short_address(standby.address));
  if (!standby.is_local()) {
    note("Give its host cluster.toml, keys/allowed, {} and {}, and start regrow-standby there.",
         own.standby_key_file().string(), standby_variables_file(own, standby.name).string());
    note("Give every other host the new keys/allowed, and every client {}.", own.standbys_file().string());
  } else if (!own.find_daemon(Role::node)) {
    note("Start it with `regrow up {}`.", cluster.paths.location());
  }
  return Exit::done;
}

Outcome standby_list(const Cluster& cluster, const StandbyArguments& arguments) {
  const Result<client::NodeStatus> node = cluster.ask_node();
  if (!node && node.error().code != Errc::unavailable && node.error().code != Errc::timeout)
    return Failure(node.error());
  const std::vector<client::StandbyStatus> standbys = list_standbys(cluster, node ? &*node : nullptr);
  if (arguments.json) {
    print_line("{}", standbys_json(standbys));
    return Exit::done;
  }
  for (const client::StandbyStatus& standby : standbys) {
    print_line("{}\t{}\t{}", one_line(standby.name), standby.is_up ? "up" : "down",
               one_line(short_address(standby.address)));
  }
  return Exit::done;
}

Outcome standby_drop(const Cluster& cluster, const StandbyArguments& arguments) {
  REGROW_TRY(drop_standby(cluster, arguments.name));
  print_line("dropped the standby {}", arguments.name);
  return Exit::done;
}

Outcome switchover(const Cluster& cluster, const StandbyArguments& arguments) {
  REGROW_LET(node, switch_over(cluster, arguments.name));
  print_line("{} serves now, in epoch {}", one_line(node.name), node.identity.epoch.value);
  return Exit::done;
}

}  // namespace regrow::cli
