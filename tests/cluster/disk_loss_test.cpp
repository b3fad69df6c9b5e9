#include <boost/test/unit_test.hpp>
#include <fstream>

#include "cluster/admin/scratch/data_loss.hpp"
#include "tests/cluster/tpcc_cluster.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Loss;
using client::RestoreState;

struct Tpcc : TpccCluster {
  void survive(Loss loss) {
    await_commits();
    const client::NodeStatus before = node_status();
    must(cli::destroy_file(before.data_file, loss));
    await_restores(before.restore.completed + 1);
    await_commits();

    const Finished after = run({"status", "--json"});
    BOOST_TEST(after.json("/restore/state") == R"("idle")");
    BOOST_TEST(after.number("/restore/completed") == before.restore.completed + 1);
    BOOST_TEST(after.number("/restore/on_demand") > before.restore.on_demand);
    BOOST_TEST(after.json("/protected") == "true", after.output);
    BOOST_TEST(node_status().data_file != before.data_file);
  }
};

BOOST_FIXTURE_TEST_SUITE(disk_loss, Tpcc)

BOOST_AUTO_TEST_CASE(tpcc_goes_on_through_a_truncation_a_deletion_and_an_overwrite) {
  load();
  Running clients = start_clients();
  for (const Loss loss : {Loss::truncate, Loss::remove, Loss::overwrite}) {
    BOOST_TEST_CONTEXT("loss " << static_cast<int>(loss)) { survive(loss); }
  }
  expect_no_errors(clients);
  expect_nothing_lost();

  down();
  up();
  BOOST_TEST(node_status().restore.completed == 3U);
  expect_nothing_lost();
}

BOOST_AUTO_TEST_CASE(a_database_that_never_had_a_backup_survives) {
  load({"--no-backup"});
  Running clients = start_clients();
  survive(Loss::remove);
  expect_no_errors(clients);
  expect_nothing_lost();
}

BOOST_AUTO_TEST_CASE(acknowledged_commits_survive_a_kill_of_each_daemon) {
  load();
  Running clients = start_clients();
  for (const cli::Role role : {cli::Role::node, cli::Role::archiver, cli::Role::backupd, cli::Role::node}) {
    await_commits();
    kill(role);
    up();
  }
  // What the archiver held across those kills must be enough to restore from.
  await_commits();
  must(cli::destroy_file(node_status().data_file, Loss::remove));
  await_restores(1);
  BOOST_TEST(clients.interrupt().status == 0);
  expect_nothing_lost();
}

BOOST_AUTO_TEST_CASE(without_a_spare_it_serves_from_memory_until_one_is_added) {
  load();
  client::Client db = connect();
  must(db.create_table("t"));
  must(db.put("t", "hot", "in the pool"));

  // The node makes a missing folder again, but cannot use a plain file.
  const Settings folders = settings();
  for (const std::string& blocked : {folders.node.spare_dirs.front(), folders.node.data_dir}) {
    const std::string plain = scratch("plain");
    wait_until("a plain file takes the folder's place", [&] {
      std::ofstream(plain) << "not a folder";
      std::error_code raced;
      fs::remove_all(blocked, raced);
      fs::rename(plain, blocked, raced);
      return !raced;
    });
  }
  wait_until("the node says that it waits",
             [&] { return must(db.status()).restore.state == RestoreState::waiting; });
  const Finished waiting = run({"status", "--json"});
  BOOST_TEST(waiting.json("/restore/state") == R"("waiting")");
  BOOST_TEST(contains(waiting.json("/warnings"), "device add"), waiting.output);
  BOOST_TEST(must(db.get("t", "hot")).value() == "in the pool");

  Running clients = start_clients();
  fs::create_directory(scratch("new disk"));
  must_run({"device", "add", scratch("new disk")});
  await_restores(1);
  await_commits();
  BOOST_TEST(contains(must_run({"device", "list"}), scratch("new disk") + "\tin use"));
  expect_no_errors(clients);
  expect_nothing_lost();
}

BOOST_AUTO_TEST_CASE(the_demo_loses_nothing_and_cleans_up) {
  const Words demo{"demo",   "--warehouses", "1",     "--clients",     "4",
                   "--pool", "16MiB",        "--dir", scratch("demo"), "--seconds"};
  const auto lasting = [&demo](const char* seconds) {
    Words command = demo;
    command.emplace_back(seconds);
    return command;
  };
  const std::string output = must_run(lasting("2"));
  BOOST_TEST(contains(output, "longest pause"), output);
  BOOST_TEST(contains(output, "lost commits         0 "), output);
  BOOST_TEST(!contains(output, "\x1b"));
  BOOST_TEST(!fs::exists(scratch("demo")));

  Running endless = start(lasting("600"));
  wait_until("the demo loads", [&] { return contains(endless.output_so_far(), "Loading"); });
  cli::Process node = cli::ClusterPaths(scratch("demo")).find_daemon(cli::Role::node).value();
  BOOST_TEST(endless.interrupt().status == 130);
  BOOST_TEST(!node.running());
  BOOST_TEST(!fs::exists(scratch("demo")));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
