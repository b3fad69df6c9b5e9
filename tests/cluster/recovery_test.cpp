#include <boost/test/unit_test.hpp>
#include <csignal>
#include <future>

#include "cluster/admin/scratch/data_loss.hpp"
#include "cluster/chaos/fuse_disk.hpp"
#include "cluster/chaos/page_damage.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using cli::Role;
using client::RestoreState;

std::string key_of(int row) { return fmt::format("{:09}", row); }
Bytes value_of(int row) { return Bytes(1000, static_cast<char>('a' + row % 26)); }

// If this does not hold, the test is skipped, and the program exits with the status that tells CTest so.
boost::test_tools::assertion_result may_mount(boost::unit_test::test_unit_id) {
  static const Status entered = chaos::enter_private_mounts();
  boost::test_tools::assertion_result result(entered && fs::exists("/dev/fuse"));
  result.message() << "it needs root and /dev/fuse";
  return result;
}

struct Recovery : TestCluster {
  void up_with_rows(int rows, const Words& settings = {}) {
    constexpr int kRowsPerBatch = 500;
    up(settings);
    client::Client db = connect();
    must(db.create_table("t"));
    for (client::Batch batch; rows_ < rows; batch.clear()) {
      for (; batch.size() < kRowsPerBatch && rows_ < rows; ++rows_)
        batch.put("t", key_of(rows_), value_of(rows_));
      must(db.execute(batch));
    }
  }

  void expect_all_rows() {
    client::Client db = connect();
    int rows = 0;
    client::Scan scan = db.scan("t");
    for (const client::Row& row : scan) {
      BOOST_REQUIRE(row.key == key_of(rows) && row.value == value_of(rows));
      ++rows;
    }
    must(Status(scan.status()));
    BOOST_TEST(rows == rows_);
    must_run({"check"});
  }

  client::NodeStatus await(const std::string& what,
                           const std::function<bool(const client::NodeStatus&)>& holds) {
    client::Client node = connect();
    client::NodeStatus status;
    wait_until(what, [&] { return holds(status = must(node.status())); });
    return status;
  }

  bool warns(const std::string& part) { return contains(run({"status", "--json"}).json("/warnings"), part); }

 private:
  int rows_ = 0;
};

BOOST_FIXTURE_TEST_SUITE(recovery, Recovery)

BOOST_AUTO_TEST_CASE(the_scrubber_finds_bad_pages_that_nobody_reads) {
  up_with_rows(5000, {"node.scrub_rate=16MiB"});
  // A clean restart leaves nothing to write, and nothing in the pool.
  down();
  up();
  const std::string data_file = node_status().data_file;
  const chaos::RawDataFile file = must(chaos::RawDataFile::open(data_file));
  chaos::Random random(1);
  for (const auto how : {chaos::Damage::flipped, chaos::Damage::zeroed, chaos::Damage::misplaced}) {
    const chaos::PageImages bad = must(file.damage(how, 3, random));
    await("the pages are repaired", [&](const auto& node) { return node.pages_repaired >= bad.size(); });
    down();
    BOOST_TEST(must(file.outdated(bad)).size() == bad.size());
    up();
  }
  await("a whole pass is scrubbed", [](const auto& node) { return node.pages_scrubbed >= node.page_count; });
  const Finished status = run({"status", "--json"});
  BOOST_TEST(status.number("/node/pages_scrubbed") > 0);
  BOOST_TEST(status.number("/node/pages_repaired") == 0);
  BOOST_TEST(node_status().data_file == data_file);
  expect_all_rows();
}

BOOST_AUTO_TEST_CASE(a_large_transaction_that_was_open_at_a_crash_delays_only_its_tables) {
  constexpr int kUpdates = 1'000'000;
  up_with_rows(10);
  {
    client::Client db = connect();
    must(db.create_table("large"));
    client::Transaction large = db.begin();
    client::Batch batch;
    for (int row = 0; row < kUpdates; ++row) {
      batch.put("large", key_of(row), "uncommitted");
      if (batch.size() < 20'000) continue;
      must(large.execute(batch));
      batch.clear();
    }
    // This commit makes the log before it durable.
    must(db.put("t", key_of(0), value_of(0)));
    kill(Role::node);
  }
  up();
  client::Client db = connect({.timeout = 120s});
  auto blocked = std::async(std::launch::async, [&] { return db.get("large", key_of(0)); });
  for (int row = 0; row < 10; ++row) must(db.put("t", key_of(row), value_of(row)));
  BOOST_TEST((blocked.wait_for(0s) == std::future_status::timeout));
  BOOST_TEST(!must(blocked.get()).has_value());
  BOOST_TEST(must_run({"scan", "large"}).empty());
  expect_all_rows();
}

BOOST_AUTO_TEST_CASE(while_archiving_stalls_the_log_fills_and_then_all_resumes_unaided) {
  up_with_rows(100, {"node.log_limit=8MiB"});
  must_run({"table", "create", "filler"});
  signal(Role::archiver, SIGSTOP);
  client::Client db = connect({.timeout = 3s});
  int written = 0;
  const auto write = [&] {
    return db.put("filler", key_of(written), Bytes(32 * kKiB, 'x')).map([&] { ++written; });
  };
  must(write());
  wait_until("status warns, before any write is refused", [&] { return warns("writes stop at the limit"); });

  Status refused;
  while (refused && written < 1000) refused = write();
  BOOST_REQUIRE(fails_with(refused, Errc::log_full));
  BOOST_TEST(contains(refused.error().message, "archiver"), refused.error().message);
  BOOST_TEST(must(db.get("t", key_of(7))).value() == value_of(7));

  kill(Role::node);
  const Running node = start_program({"regrow-node", "--config", paths().config()});
  client::Client again = connect();
  BOOST_TEST(must(again.get("filler", key_of(written - 1))).has_value());

  signal(Role::archiver, SIGCONT);
  wait_until("writes resume", [&] { return write().has_value(); });
  await("it is protected", [](const auto& status) { return status.is_protected; });
  expect_all_rows();
}

BOOST_AUTO_TEST_CASE(a_hung_disk_does_not_hang_a_shutdown, *boost::unit_test::precondition(may_mount)) {
  auto disk = must(chaos::FuseDisk::mount(folder() + "/data"));
  up_with_rows(2000);
  cli::Process node = paths().find_daemon(Role::node).value();
  disk->set_mode(chaos::FuseDisk::Mode::hung);
  down();
  BOOST_TEST(!paths().find_daemon(Role::archiver));

  disk.reset();
  wait_until("the kernel lets go of the node", [&] { return !node.running(); });
  up();
  expect_all_rows();
}

// The full disk holds the restore still at a known point.
BOOST_AUTO_TEST_CASE(a_restore_waits_on_a_full_disk_and_resumes_after_a_crash,
                     *boost::unit_test::precondition(may_mount)) {
  const auto disk = must(chaos::SmallDisk::mount(folder() + "/spare", 12 * kMiB));
  up_with_rows(30'000);
  must(cli::destroy_file(node_status().data_file, cli::Loss::remove));
  const auto waits = [](const client::NodeStatus& node) {
    return node.restore.state == RestoreState::waiting;
  };
  const client::NodeStatus full = await("the restore waits", waits);
  BOOST_TEST(warns("is full"));
  BOOST_TEST(must(connect().get("t", key_of(1))).value() == value_of(1));

  kill(Role::node);
  up();
  const client::NodeStatus resumed = await("the restore waits again", waits);
  BOOST_TEST(resumed.data_file == full.data_file);
  BOOST_TEST(resumed.restore.segments_done > 0U);
  BOOST_TEST(resumed.restore.completed == 0U);

  must_run({"device", "add", scratch("new disk")});
  const client::NodeStatus done =
      await("the restore finishes", [](const auto& node) { return node.restore.completed > 0; });
  BOOST_TEST(done.data_file != full.data_file);
  kill(Role::node);
  up();
  expect_all_rows();
}

BOOST_AUTO_TEST_CASE(a_short_chaos_run_passes_and_cleans_up) {
  const std::string kinds =
      "kill-node-in-restore,stop-archiver,spare-lost-in-restore,data-overwritten-while-down,pages-stale,"
      "log-lost,archive-lost,backups-lost,disk-eio,disk-full,disk-read-only,disk-hang";
  const std::string output = must_run({"chaos", "--seed", "3", "--only", kinds, "--dir", scratch("chaos")});
  BOOST_TEST(output.starts_with("seed 3: 12 faults"), output);
  // Chaos passes over the disk faults that the host cannot provide.
  BOOST_TEST((contains(output, "12 survived, 0 skipped") || !may_mount({})), output);
  BOOST_TEST((contains(output, "PASSED") && !contains(output, ": 0 acknowledged")), output);
  BOOST_TEST(!fs::exists(scratch("chaos")));
}

BOOST_AUTO_TEST_CASE(a_chaos_run_with_a_standby_passes_and_shows_its_gaps) {
  const std::string kinds =
      "failover-freeze,failover-from-stand-in,failover-cut-answers,outage-archiver-emptied,"
      "takeover-race,takeover-end-kill-taker";
  const std::string output = must_run({"chaos", "--seed", "3", "--only", kinds, "--dir", scratch("chaos")});
  BOOST_TEST((contains(output, "PASSED") && contains(output, "6 survived, 0 skipped")), output);
  BOOST_TEST((contains(output, " s  gap ") && !contains(output, ": 0 acknowledged")), output);
  BOOST_TEST(!fs::exists(scratch("chaos")));
}

BOOST_AUTO_TEST_CASE(chaos_cleans_up_when_it_is_interrupted_or_fails) {
  const cli::ClusterPaths subject(scratch("chaos/db"));
  for (const bool interrupt : {true, false}) {
    Running endless =
        start({"chaos", "--faults", "1000", "--only", "stop-archiver", "--dir", scratch("chaos")});
    wait_until("a fault is over", [&] { return contains(endless.output_so_far(), " ok "); });
    cli::Process node = subject.find_daemon(Role::node).value();
    if (!interrupt) must(subject.find_daemon(Role::backupd).value().signal(SIGKILL));
    const Finished finished = interrupt ? endless.interrupt() : endless.wait();
    BOOST_TEST(finished.status == (interrupt ? 130 : 1));
    BOOST_TEST((contains(finished.output, "FAILED") && contains(finished.output, "backupd")) == !interrupt,
               finished.output);
    BOOST_TEST(!contains(finished.output, "PASSED"));
    BOOST_TEST(!node.running());
    BOOST_TEST(!fs::exists(scratch("chaos")));
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
