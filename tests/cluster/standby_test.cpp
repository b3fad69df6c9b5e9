#include <boost/test/unit_test.hpp>
#include <csignal>
#include <future>

#include "cluster/admin/folder/free_ports.hpp"
#include "common/base/text_file.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

// Adds 1 to a counter again and again, on several threads, until `finish`.
class Counters {
 public:
  explicit Counters(client::Client db) : db_(std::move(db)) {
    must(db_.put("t", "count", Bytes(8, '\0')));
    for (auto& thread : threads_) thread = std::async(std::launch::async, [this] { return count(); });
  }
  ~Counters() { stop_ = true; }

  void await_commits() {
    const int target = acknowledged_ + 50;
    wait_until("transactions commit", [&] { return acknowledged_ >= target || stop_; });
  }

  // No transaction may have failed, been lost, or been made twice.
  void finish() {
    await_commits();
    stop_ = true;
    for (auto& thread : threads_) must(thread.get());
    BOOST_TEST(must(db_.add("t", "count", {}, 0)).value() == acknowledged_);
  }

 private:
  Status count() {
    for (; !stop_; ++acknowledged_) {
      const auto added = db_.transact([](client::Transaction& tx) { return tx.add("t", "count", {}, 1); });
      if (added) continue;
      stop_ = true;
      return Failure(added.error());
    }
    return {};
  }

  client::Client db_;
  std::atomic<int> acknowledged_ = 0;
  std::atomic<bool> stop_ = false;
  std::array<std::future<Status>, 4> threads_;
};

struct WithStandbys : TestCluster {
  void begin(const Words& standbys) {
    up();
    must_run({"table", "create", "t"});
    for (const std::string& name : standbys) must_run({"standby", "add", name});
    if (!standbys.empty()) await_ready();
  }

  // A client of the folder.
  client::Client follower() const { return must(must(cli::Cluster::open(paths())).connect()); }
  Finished status() { return run({"status", "--json"}); }
  std::string serving() const { return must(follower().status()).name; }

  void await_ready() {
    wait_until("the next failure would be survived",
               [&] { return status().json("/survives_next_failure") == "true"; });
  }

  std::optional<cli::Process> process_of(const std::string& name) const {
    return paths().of_standby(name == "node" ? "" : name).find_daemon(Role::node);
  }

  void kill_node(const std::string& name) const {
    cli::Process node = process_of(name).value();
    must(node.signal(SIGKILL));
    wait_until("the node ends", [&] { return !node.running(); });
  }

  void expect_refusal(const Words& command, int status, const std::string& words) {
    const Finished refused = run(command);
    BOOST_TEST((refused.status == status && contains(refused.errors, words)),
               refused.status << ": " << refused.errors);
  }
};

BOOST_FIXTURE_TEST_SUITE(standbys, WithStandbys)

BOOST_AUTO_TEST_CASE(clients_ride_through_the_loss_of_a_host_to_a_standby_that_was_added_later) {
  begin({});
  Counters counters(follower());
  BOOST_TEST(status().json("/survives_next_failure") == "false");
  must_run({"standby", "add", "b"});
  await_ready();
  BOOST_TEST(status().json("/standbys") == R"([{"name":"b","up":true}])");
  BOOST_TEST(status().json("/node/name") == R"("node")");
  BOOST_TEST(status().json("/node/lease/state") == R"("held")");

  kill_node("node");
  for (const char* lost : {"/log", "/data", "/spare"}) fs::remove_all(folder() + lost);
  // A command that begins during the failover waits for it.
  must_run({"put", "t", "k", "v"});
  counters.await_commits();
  BOOST_TEST(status().json("/node/name") == R"("b")");
  BOOST_TEST(status().json("/standbys") == R"([{"name":"node","up":false}])");
  BOOST_TEST(contains(must_run({"status"}), "failover   not ready: "));

  // The first node comes back with nothing, and makes no new database.
  BOOST_TEST(contains(must_run({"up"}), "node-b"));
  await_ready();
  BOOST_TEST(serving() == "b");
  kill_node("b");
  counters.finish();
  BOOST_TEST(serving() == "node");
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  must_run({"check"});
}

BOOST_AUTO_TEST_CASE(clients_leave_a_frozen_node_which_wakes_as_a_standby) {
  begin({"b", "c"});
  Counters counters(follower());
  client::Client stale = connect({.timeout = std::chrono::seconds(2)});
  must(stale.put("t", "k", "old"));
  signal(Role::node, SIGSTOP);
  must_run({"put", "t", "k", "new"});
  counters.await_commits();

  signal(Role::node, SIGCONT);
  BOOST_TEST(!stale.get("t", "k").has_value());
  wait_until("the old node stands by", [&] { return contains(must_run({"standby", "list"}), "node\tup"); });
  counters.finish();
  BOOST_TEST(status().number("/node/epoch") == 2);
}

BOOST_AUTO_TEST_CASE(the_status_says_why_a_standby_does_not_take_over) {
  begin({"b"});
  signal(Role::archiver, SIGKILL);
  kill_node("node");
  wait_until("it says why", [&] { return contains(run({"status"}).output, "b has not taken over: "); });
}

BOOST_AUTO_TEST_CASE(a_switchover_there_and_back_fails_no_transaction) {
  begin({"b", "c"});
  Counters counters(follower());
  expect_refusal({"switchover", "node"}, 2, "serves already");
  BOOST_TEST(run({"switchover", "nobody"}).status != 0);
  BOOST_TEST(serving() == "node");

  BOOST_TEST(must_run({"switchover", "c"}) == "c serves now, in epoch 2\n");
  counters.await_commits();
  wait_until("the old node stands by", [&] { return contains(must_run({"standby", "list"}), "node\tup"); });
  BOOST_TEST(must_run({"switchover", "node"}) == "node serves now, in epoch 3\n");
  counters.await_commits();
  await_ready();
  must_run({"switchover"});
  BOOST_TEST(serving() != "node");
  counters.finish();
}

BOOST_AUTO_TEST_CASE(down_and_up_cause_no_failover_whichever_node_serves) {
  begin({"b"});
  for (const std::string name : {"node", "b"}) {
    if (name == "b") must_run({"switchover"});
    must_run({"put", "t", "k", name});
    const double epoch = status().number("/node/epoch");
    down();
    BOOST_TEST(!paths().has_running_daemon());
    must_run({"up"});
    await_ready();
    BOOST_TEST(serving() == name);
    BOOST_TEST(status().number("/node/epoch") == epoch);
    BOOST_TEST(must_run({"get", "t", "k"}) == name + "\n");
  }
}

BOOST_AUTO_TEST_CASE(a_standby_is_dropped_only_while_another_node_serves) {
  begin({"b"});
  expect_refusal({"standby", "add", "b"}, 3, "already");
  expect_refusal({"standby", "add", "node"}, 3, "already");
  expect_refusal({"standby", "add", "../b"}, 2, "cannot name a node");
  expect_refusal({"standby", "add", "c", "--host", "db2.invalid"}, 2, "needs keys");
  expect_refusal({"standby", "drop", "c"}, 1, "no standby");
  expect_refusal({"standby", "drop", "node"}, 2, "first node");

  must_run({"switchover"});
  expect_refusal({"standby", "drop", "b"}, 2, "switchover");
  down();
  // It has served, though it has written no log yet.
  expect_refusal({"standby", "drop", "b"}, 3, "no other node serves");
  must_run({"up"});
  await_ready();
  must_run({"switchover"});
  await_ready();

  must_run({"standby", "drop", "b"});
  BOOST_TEST(!process_of("b"));
  BOOST_TEST((!fs::exists(folder() + "/standby") && !fs::exists(paths().standbys_file())));
  BOOST_TEST(must_run({"standby", "list", "--json"}) == "[]\n");
  BOOST_TEST(run({"switchover"}).status == 3);
  BOOST_TEST(must_run({"table", "list"}) == "t\n");
}

BOOST_AUTO_TEST_CASE(with_keys_each_standby_has_its_own_here_or_on_another_host) {
  must_run({"init"});
  begin({"b"});
  BOOST_TEST(contains(must_run({"key", "list"}), "node-b "));
  const Address port = must(cli::pick_free_addresses(1)).front();
  must_run({"standby", "add", "far", "--host", fmt::format("{}:{}", port.host, port.port)});
  BOOST_TEST(status().json("/standbys") == R"([{"name":"b","up":true},{"name":"far","up":false}])");

  // The other host gets the files that the command names, and starts the node as the package's unit does.
  fs::create_directories(scratch("far/keys"));
  for (const std::string file : {"/cluster.toml", "/keys/allowed", "/keys/node-far.key"})
    fs::copy(folder() + file, scratch("far") + file);
  const std::string variables = must(load_text(folder() + "/standby/far/regrow-standby.env"));
  Words command{"/usr/bin/env", "REGROW_NODE_HTTP_ADDRESS="};
  for (const TextLine& line : content_lines(variables)) command.emplace_back(line.text);
  command.insert(command.end(),
                 {program_path("regrow-node"), "--config", scratch("far/cluster.toml"), "--standby"});
  const Running far = start_program(command);
  wait_until("it is up", [&] { return contains(must_run({"standby", "list"}), "far\tup"); });

  Counters counters(follower());
  must_run({"switchover", "far"});
  counters.await_commits();
  must_run({"switchover", "b"});
  counters.finish();
  wait_until("it stands by again", [&] { return contains(must_run({"standby", "list"}), "far\tup"); });
  must_run({"standby", "drop", "far"});
  BOOST_TEST(!contains(must_run({"key", "list"}), "node-far"));
}

BOOST_AUTO_TEST_CASE(a_setting_that_changes_online_holds_after_a_failover) {
  up({"node.durability=local"});
  BOOST_TEST(contains(run({"standby", "add", "b"}).errors, "no standby takes over"));
  must_run({"set", "node.durability=remote"});
  await_ready();
  kill_node("node");
  must_run({"table", "create", "t"});
  BOOST_TEST(status().json("/node/durability") == R"("remote")");
}

BOOST_AUTO_TEST_CASE(a_copy_of_the_folder_gets_standbys_of_its_own) {
  begin({"b"});
  must_run({"switchover"});
  must_run({"put", "t", "k", "original"});
  down();
  TestCluster copy;
  fs::copy(folder(), copy.folder(), fs::copy_options::recursive);
  must_run({"up"});
  copy.must_run({"up"});
  copy.must_run({"put", "t", "k", "copy"});
  BOOST_TEST(must_run({"get", "t", "k"}) == "original\n");
  BOOST_TEST(contains(copy.must_run({"device", "list"}), copy.folder() + "/standby/b/"));
}

BOOST_AUTO_TEST_CASE(a_node_without_a_standby_takes_over_from_itself_when_its_log_is_deleted) {
  begin({});
  Counters counters(follower());
  counters.await_commits();
  fs::rename(settings().node.log_dir, scratch("lost"));
  fs::remove_all(scratch("lost"));
  wait_until("it has a new epoch", [&] { return status().number("/node/epoch") == 2; });
  counters.finish();
  must_run({"up"});
  down();
  must_run({"up"});
  must_run({"check"});
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
