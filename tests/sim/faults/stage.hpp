#pragma once

#include <set>

#include "tests/sim/checks/bucket_watcher.hpp"
#include "tests/sim/checks/status_watcher.hpp"
#include "tests/sim/load/workload.hpp"

namespace regrow::sim {

// One in so many packets between any two parties. 0 means none.
struct NetworkFaults {
  std::uint64_t lost = 0;
  std::uint64_t late = 0;
  std::uint64_t repeated = 0;
  bool cuts_shipping = false;  // Log for the archiver is lost, and nothing else.
  std::function<void(Bytes&)> spoil_archive_reply;
  std::vector<std::function<bool(Transit&)>> traps;  // Each sees every packet until it gives true.
};

// A cluster under load and under watch: all that a fault acts on.
class Stage {
 public:
  Stage(std::uint64_t seed, const Settings& settings, bool verbose);

  Machine& node() { return cluster.node(); }
  Machine& any_machine();
  Machine& any_daemon() { return random.one_in(2) ? cluster.archiver() : cluster.backupd(); }
  // Old nodes and standbys, unless they are retired.
  std::vector<Machine*> other_nodes();
  // Waits until the node answers.
  NodeStatus node_status() {
    return cluster.await_status("a status", [](const NodeStatus&) { return true; });
  }
  // The newest on the node's disks. It may have failed.
  std::optional<std::string> data_file();

  // Begins up to `most` transactions, and returns while some are under way.
  void run_load(std::uint64_t most);
  // Keeps a light load going.
  void hold(Duration time);
  void partition(Machine& one, Machine& other);
  void cut_one_way(Machine& from, Machine& to);
  // Ends the partitions that it is a side of. It is safe inside a handler.
  void reconnect(Machine& machine);

  // It is killed, and never starts again.
  void retire(Machine& machine);

  // Ends every fault that lasts. What they destroyed stays so.
  void lift_faults();
  // Lifts them, and demands that the cluster heal. Afterwards every copy is whole, and no other node is left.
  NodeStatus settle();

  Cluster cluster;
  Random& random;
  Journal& journal;
  RuleWatcher rules;
  StatusWatcher status;
  BucketWatcher uploads;
  Workload workload;
  NetworkFaults network;
  // The warning about such a clone lasts for 10 minutes, unless somebody drops the clone.
  bool may_have_half_made_clone = false;
  bool needs_node_copy = false;  // A daemon may lose its disk before the cluster has healed.

 private:
  void spoil(Transit& packet);
  void heal_partitions();
  void await_service();
  void see_off_old_nodes();

  std::vector<std::pair<Machine*, Machine*>> partitions_;
  std::set<std::string> retired_;  // Old machines.
};

}  // namespace regrow::sim
