#include <csignal>

#include "cluster/admin/scratch/data_loss.hpp"
#include "tests/cluster/tpcc_cluster.hpp"

namespace regrow::test {
namespace {

using cli::Role;
using client::RestoreState;

struct Baseline : TpccCluster {
  void load_with(Words settings) {
    settings.emplace_back("archiver.run_size=1MiB");
    load({}, settings);
  }

  double runs() { return run({"status", "--json"}).number("/archiver/runs"); }

  // The restore cannot get far while backupd is stopped, so it is seen under way however quick it is.
  client::NodeStatus lose_data_file_with_backupd_stopped() {
    await_commits();
    signal(Role::backupd, SIGSTOP);
    must(cli::destroy_file(node_status().data_file, cli::Loss::remove));
    client::Client node = connect();
    client::NodeStatus now;
    wait_until("the restore begins", [&] {
      now = must(node.status());
      return now.restore.state == RestoreState::running;
    });
    return now;
  }

  // Lets backupd go on, and watches the restore to its end.
  void expect_transactions_to_wait(const client::NodeStatus& at_loss) {
    client::Client node = connect();
    signal(Role::backupd, SIGCONT);
    wait_until("the restore finishes", [&] {
      const client::NodeStatus now = must(node.status());
      BOOST_REQUIRE(now.restore.state == RestoreState::idle || now.commits == at_loss.commits);
      BOOST_REQUIRE(now.restore.on_demand == 0U);
      return now.restore.state == RestoreState::idle;
    });
    BOOST_TEST(node_status().restore.completed == at_loss.restore.completed + 1);
    await_commits();
  }

  // Once plainly, and once with a kill of the archiver and the node in the middle.
  void restore_twice() {
    Running clients = start_clients();
    expect_transactions_to_wait(lose_data_file_with_backupd_stopped());
    expect_no_errors(clients);
    expect_nothing_lost();

    Running more_clients = start_clients();
    const client::NodeStatus at_loss = lose_data_file_with_backupd_stopped();
    signal(Role::archiver, SIGSTOP);
    signal(Role::backupd, SIGCONT);
    wait_until("the node misses the archiver", [&] {
      const Words warnings = node_status().warnings;
      return std::any_of(warnings.begin(), warnings.end(),
                         [](const auto& text) { return text.starts_with("the archiver"); });
    });
    BOOST_TEST(node_status().commits == at_loss.commits);
    kill(Role::archiver);
    kill(Role::node);
    up();
    await_restores(at_loss.restore.completed + 1);
    await_commits();
    BOOST_TEST(node_status().restore.on_demand == 0U);
    BOOST_TEST(more_clients.interrupt().status == 0);
    expect_nothing_lost();
  }
};

BOOST_FIXTURE_TEST_SUITE(baselines, Baseline)

BOOST_AUTO_TEST_CASE(copy_sorts_nothing_until_a_restore_needs_it_and_a_switch_back_loses_nothing) {
  load_with({"archiver.mode=copy", "backup.roll_forward_log=1MiB"});
  Running clients = start_clients();
  await_commits();
  kill(Role::archiver);
  up();
  await_commits();
  BOOST_TEST(runs() == 0);

  must(cli::destroy_file(node_status().data_file, cli::Loss::remove));
  await_restores(1);
  await_commits();
  BOOST_TEST(runs() > 0);
  BOOST_TEST(node_status().restore.on_demand > 0U);

  kill(Role::archiver);
  up({"archiver.mode=sorted"});
  await_commits();
  must(cli::destroy_file(node_status().data_file, cli::Loss::remove));
  await_restores(2);
  expect_no_errors(clients);
  expect_nothing_lost();
}

BOOST_AUTO_TEST_CASE(single_pass_makes_transactions_wait) {
  load_with({"restore.mode=single-pass"});
  restore_twice();
}

BOOST_AUTO_TEST_CASE(single_pass_with_copy_sorts_the_backlog_first) {
  load_with({"restore.mode=single-pass", "archiver.mode=copy"});
  BOOST_TEST(runs() == 0);
  restore_twice();
  BOOST_TEST(runs() > 0);
}

BOOST_AUTO_TEST_CASE(aries_replays_the_unsorted_log_through_the_pool) {
  load_with({"restore.mode=aries", "archiver.mode=copy"});
  restore_twice();
  BOOST_TEST(runs() == 0);
}

BOOST_AUTO_TEST_CASE(aries_is_refused_without_copy) {
  const Finished refused = start_program({"regrow", "up", folder(), "--set", "restore.mode=aries"}).wait();
  BOOST_TEST(refused.status != 0);
  BOOST_TEST(contains(refused.errors, "archiver.mode = copy"), refused.errors);
}

BOOST_AUTO_TEST_CASE(segments_of_one_page_are_restored_one_by_one_through_a_kill) {
  load_with({"restore.segment_size=8KiB"});
  Running clients = start_clients();
  const client::NodeStatus at_loss = lose_data_file_with_backupd_stopped();
  BOOST_TEST(at_loss.restore.segments_total > at_loss.page_count * 9 / 10);
  signal(Role::backupd, SIGCONT);
  wait_until("a miss is served", [&] { return node_status().restore.on_demand > 0; });
  kill(Role::node);
  up();
  await_restores(1);
  await_commits();
  BOOST_TEST(clients.interrupt().status == 0);
  expect_nothing_lost();
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
