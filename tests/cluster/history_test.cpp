#include <boost/test/unit_test.hpp>
#include <future>

#include "common/base/limits.hpp"
#include "tests/cluster/harness.hpp"

// Folders that were copied, moved, put back from an older copy or deleted never mix two histories.
namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

struct History : ServingCluster {
  static void replace(const fs::path& folder, const fs::path& source) {
    fs::remove_all(folder);
    fs::copy(source, folder, fs::copy_options::recursive);
  }

  // Leaves the cluster stopped.
  void keep_copy() {
    down();
    replace(scratch("copy"), folder());
  }
  void put_back(const std::string& part) const { replace(folder() + "/" + part, scratch("copy/" + part)); }

  void put(const std::string& key, const std::string& value) const { must(connect().put("t", key, value)); }

  void await_archived() const {
    wait_until("the log is archived", [this] {
      const client::NodeStatus status = node_status();
      return status.is_protected && status.archived_lsn == status.durable_lsn;
    });
  }

  Running start_node() { return start_program({"regrow-node", "--config", paths().config()}); }
};

BOOST_FIXTURE_TEST_SUITE(history, History)

BOOST_AUTO_TEST_CASE(a_copy_of_a_cluster_leaves_the_original_alone) {
  put("k", "000");
  down();
  TestCluster copy;
  replace(copy.folder(), folder());
  for (TestCluster* cluster : {static_cast<TestCluster*>(this), &copy}) {
    cluster->up();
    cluster->must_run({"put", "t", "k", cluster == this ? "AAA" : "BBB"});
    BOOST_TEST(cluster->node_status().data_file.starts_with(cluster->folder()));
    BOOST_TEST(cluster->node_status().restore.completed == 0U);
    cluster->down();
  }
  up();
  BOOST_TEST(must_run({"get", "t", "k"}) == "AAA\n");
}

BOOST_AUTO_TEST_CASE(a_log_that_lost_commits_is_refused_however_far_it_has_grown) {
  go_local();
  keep_copy();
  up();
  put("k", "AAA");
  await_archived();
  down();
  put_back("log");
  put_back("data");
  {
    Running alone = start_node();
    put("k", "BBB");
    put("longer", Bytes(1000, 'x'));
    alone.interrupt();
  }
  const Finished refused = run({"up"});
  BOOST_TEST(refused.status == 3);
  BOOST_TEST(contains(refused.errors, "--takeover"), refused.errors);

  fs::remove_all(settings().node.log_dir);
  must_run({"up", "--takeover"});
  BOOST_TEST(must_run({"get", "t", "k"}) == "AAA\n");
}

BOOST_AUTO_TEST_CASE(a_takeover_refuses_a_backup_from_beyond_the_archive) {
  keep_copy();
  up();
  put("k", "lost");
  must_run({"backup", "create"});
  down();
  put_back("archive");
  fs::remove_all(settings().node.log_dir);
  const Finished refused = run({"up", "--takeover"});
  BOOST_TEST(refused.status == 3);
  BOOST_TEST(contains(refused.errors, "lost history"), refused.errors);
}

BOOST_AUTO_TEST_CASE(an_idle_node_sends_again_what_the_archiver_has_lost) {
  keep_copy();
  up();
  put("k", "AAA");
  await_archived();
  kill(Role::archiver);
  put_back("archive");
  up();
  const Lsn durable = node_status().durable_lsn;
  wait_until("the archive is whole again", [&] {
    return must(client::archiver_status(settings().archiver.address)).at(0).durable_lsn == durable;
  });
}

BOOST_AUTO_TEST_CASE(an_archiver_of_an_older_epoch_does_not_stop_the_node) {
  keep_copy();
  fs::remove_all(settings().node.log_dir);
  must_run({"up", "--takeover"});
  put("k", "AAA");
  kill(Role::archiver);
  put_back("archive");
  run({"up"});
  wait_until("status gives the reason", [this] { return contains(must_run({"status"}), "epoch 1, not 2"); });
  put("k", "BBB");
  BOOST_TEST(!node_status().is_protected);
}

BOOST_AUTO_TEST_CASE(no_commit_is_acknowledged_into_a_deleted_log) {
  go_local();
  put("k", "AAA");
  // A client whose commit is under way waits its whole timeout for a node that could settle it.
  client::Client db = connect({.timeout = std::chrono::seconds(3)});
  must(db.get("t", "k"));
  fs::remove_all(settings().node.log_dir);
  BOOST_TEST(!db.put("t", "k", "BBB").has_value());
  wait_until("the node stops", [this] { return !paths().find_daemon(Role::node); });
}

BOOST_AUTO_TEST_CASE(retiring_a_disk_does_not_rely_on_an_old_backup) {
  put("k", "AAA");
  must_run({"backup", "create"});
  for (const auto& file : fs::directory_iterator(settings().backup.dir)) {
    if (file.path().extension() != ".img") continue;
    // Rot that nothing has read yet.
    const std::uintmax_t size = file.file_size();
    fs::resize_file(file, size / 2);
    fs::resize_file(file, size);
  }
  must_run({"device", "retire"});
  wait_until("the data has moved", [this] { return node_status().restore.completed == 1; });
  down();
  up();
  BOOST_TEST(must_run({"get", "t", "k"}) == "AAA\n");
}

BOOST_AUTO_TEST_CASE(large_answers_take_turns_within_their_bound) {
  put("large", Bytes(kMaxValueBytes, 'x'));
  client::Client db = connect();
  std::vector<std::future<std::size_t>> readers(2 * kMaxHeldAnswerBytes / kMaxValueBytes);
  for (auto& reader : readers) {
    reader = std::async(std::launch::async, [&db] { return must(db.get("t", "large")).value().size(); });
  }
  for (auto& reader : readers) BOOST_TEST(reader.get() == kMaxValueBytes);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
