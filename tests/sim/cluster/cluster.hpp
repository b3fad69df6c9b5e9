#pragma once

#include <deque>
#include <functional>

#include "tests/sim/cluster/bucket_service.hpp"
#include "tests/sim/cluster/machine.hpp"
#include "tests/sim/cluster/wire_client.hpp"

// The three real daemons in one thread, each on a machine of its own.
//
//   sim::Cluster cluster(seed, sim::tiny_settings());
//   must(cluster.call({.kind = Request::Kind::create_table, .text = "t"}));
//   cluster.node().disk().destroy(must(cluster.status()).data_file);
//   cluster.await_status("a restore", [](const NodeStatus& status) { return status.restores_completed == 1;
//   });
namespace regrow::sim {

// The smallest sizes that the daemons accept, and the folders /data, /spare, /log, /archive and /backup.
Settings tiny_settings();

// The daemons start once it runs. Whatever runs it throws the journal's Violation.
class Cluster {
 public:
  static constexpr Duration kPatience = std::chrono::seconds(90);

  // Does what is due, and says when it is next due.
  using Poll = std::function<Instant()>;

  Cluster(std::uint64_t seed, const Settings& settings, bool verbose = false);

  World& world() { return world_; }
  Random& random() { return world_.random(); }
  Journal& journal() { return journal_; }
  Machine& archiver() { return machines_[daemons_]; }
  Machine& backupd() { return machines_[daemons_ + 1]; }
  // The node that clients should use: the last that was added with add_node, or that has begun an epoch.
  Machine& node() { return *node_; }
  std::deque<Machine>& machines() { return machines_; }
  bool has_bucket() const { return !settings_.store.url.empty(); }
  BucketService& bucket() { return bucket_; }

  // An empty machine, which is node() from now on. The old one is left as it is.
  Machine& add_node();
  // An empty machine that waits to take over.
  Machine& add_standby();
  // Three empty machines, which are the cluster from now on. The daemons take over from the bucket.
  void add_heirs();
  // It must outlive every run.
  void set_observer(Observer* observer);
  // Each poll is called when it is due, after wake, and after a death.
  void add_poll(Poll poll) { polls_.push_back(std::move(poll)); }
  void wake() { is_woken_ = true; }

  // `condition` is tried whenever the polls are called.
  [[nodiscard]] bool run_until(const std::function<bool()>& condition, Duration limit = kPatience);
  void run_for(Duration time);

  // One request in any protocol. A machine that is down, or dies before it answers, gives unavailable. Unlike
  // World::call, it starts other machines again meanwhile, since the answer may depend on them.
  Result<Bytes> exchange(const Machine& machine, Bytes request, Duration limit = kPatience);
  // Waits for the node to serve, and for its answer. No answer gives unavailable.
  Result<Reply> call(const Request& request);
  Result<NodeStatus> status();
  // A status that does not come within kPatience is a violation.
  NodeStatus await_status(std::string_view what, const std::function<bool(const NodeStatus&)>& condition);

  std::function<void(Transit&)> spoil_packet;

 private:
  void add_daemons(std::string_view suffix);
  Machine& add_node_machine();
  void follow_takeovers();

  World world_;
  Journal journal_;
  Settings settings_;
  Observer* observer_ = nullptr;
  BucketService bucket_{world_.random(), journal_};
  std::deque<Machine> machines_;
  std::size_t daemons_ = 0;  // Where the two are among them.
  Machine* node_ = nullptr;
  Epoch epoch_;  // The latest that a node of these daemons has served.
  std::vector<Poll> polls_;
  bool is_woken_ = false;
};

}  // namespace regrow::sim
