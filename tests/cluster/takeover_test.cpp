#include <boost/test/unit_test.hpp>
#include <csignal>
#include <future>

#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/terminal/console.hpp"
#include "common/config/home.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

struct Takeover : ServingCluster {
  Takeover() {
    must(db.create_table("count"));
    must(db.put("count", "rows", Bytes(8, '\0')));
  }

  // One transaction that adds the next row, and counts it.
  Status append() {
    client::Batch batch;
    batch.put("t", fmt::format("{:09}", acknowledged.load()), "row");
    batch.add("count", "rows", {}, 1);
    REGROW_TRY(db.execute(batch));
    ++acknowledged;
    return {};
  }

  void append_many() {
    for (int i = 0; i < 100; ++i) must(append());
  }

  // The number of rows, which must have no hole and match their count.
  static int rows_in(client::Client node) {
    int rows = 0;
    client::Scan scan = node.scan("t");
    for (const client::Row& row : scan) BOOST_REQUIRE_EQUAL(row.key, fmt::format("{:09}", rows++));
    must(Status(scan.status()));
    BOOST_TEST(must(node.add("count", "rows", {}, 0)).value() == rows);
    return rows;
  }

  void await_archived() {
    const Lsn durable = node_status().durable_lsn;
    wait_until("the log is archived", [&] { return must(db.status()).archived_lsn >= durable; });
  }

  void lose_log() {
    kill(Role::node);
    fs::remove_all(settings().node.log_dir);
  }

  // The arguments of `up` for another cluster that uses this one's archiver and backupd.
  Words sharing_daemons(Words command) const {
    command.insert(command.end(), {"--set", "archiver.address=" + settings().archiver.address, "--set",
                                   "backup.address=" + settings().backup.address});
    return command;
  }

  client::Client db = connect({.connect_timeout = std::chrono::seconds(2)});
  std::atomic<int> acknowledged = 0;
};

BOOST_FIXTURE_TEST_SUITE(takeover, Takeover)

BOOST_AUTO_TEST_CASE(with_remote_durability_nothing_is_lost) {
  go_local();
  BOOST_TEST(contains(must_run({"set", "node.durability=remote"}), "in effect"));
  BOOST_TEST(run({"status", "--json"}).json("/node/durability") == R"("remote")");
  std::atomic<bool> stop = false;
  auto writer = std::async(std::launch::async, [&] {
    Status outcome;
    while (outcome && !stop) outcome = append();
    return outcome;
  });
  wait_until("rows are written", [this] { return acknowledged > 200; });
  lose_log();
  stop = true;
  fs::remove_all(settings().node.data_dir);

  const Finished plain = run({"up"});
  BOOST_TEST(plain.status == 3);
  BOOST_TEST(contains(plain.errors, "--takeover"), plain.errors);
  BOOST_TEST(!fs::exists(settings().node.log_dir));

  must_run({"up", "--takeover"});
  BOOST_TEST(node_status().identity.epoch.value == 2U);
  BOOST_TEST(node_status().remote_durability);
  // The commit that was in flight is settled.
  BOOST_TEST(!fails_with(writer.get(), Errc::commit_unknown));
  BOOST_TEST(rows_in(connect()) == acknowledged);
  must_run({"check"});
}

BOOST_AUTO_TEST_CASE(with_local_durability_a_consistent_prefix_remains_as_the_dry_run_says) {
  go_local();
  client::Transaction open = db.begin();
  must(open.put("t", "uncommitted", "row"));
  const auto utc_now = [] { return cli::format_time(std::int64_t{std::time(nullptr)} * 1000); };
  const std::string earliest = utc_now();
  append_many();
  await_archived();
  const int archived = acknowledged;
  const Lsn archived_lsn = node_status().archived_lsn;
  kill(Role::archiver);
  append_many();
  lose_log();

  const std::string preview = must_run({"up", "--takeover", "--dry-run"});
  BOOST_TEST_CONTEXT(preview) {
    const auto after = [&](const std::string& label) {
      return preview.substr(preview.find(label) + label.size());
    };
    BOOST_TEST(contains(preview, "1 ends, and 2 begins"));
    BOOST_TEST(std::stoull(after("LSN ")) >= archived_lsn.value);
    BOOST_TEST(after("last commit  ").substr(0, 19) >= earliest.substr(0, 19));
    BOOST_TEST(contains(preview, "1 open transactions"));
    BOOST_TEST(contains(preview, "commits may be missing"));
  }
  BOOST_TEST(!paths().find_daemon(Role::node));
  BOOST_TEST(must_run({"up", "--takeover", "--dry-run"}) == preview);

  const Finished taken = run({"up", "--takeover"});
  BOOST_TEST((taken.status == 0 && contains(taken.errors, "commits may be missing")), taken.errors);
  BOOST_TEST(rows_in(connect()) == archived);
  must_run({"check"});
}

BOOST_AUTO_TEST_CASE(the_stand_in_log_is_kept_and_the_dry_run_counts_it) {
  client::Transaction early = db.begin();
  must(early.put("count", "early", ""));
  append_many();
  await_archived();
  kill(Role::archiver);
  must(early.commit());
  client::Transaction open = db.begin();
  must(open.put("count", "open", ""));
  append_many();
  const Finished status = run({"status", "--json"});
  BOOST_TEST((status.json("/stand_in/active") == "true" && status.number("/stand_in/bytes") > 0));
  lose_log();

  const std::string preview = must_run({"up", "--takeover", "--dry-run"});
  for (const std::string& part : {fmt::format("LSN {}, with ", status.json("/node/durable_lsn")),
                                  std::string("1 open transactions"), std::string("missing      no commit")})
    BOOST_TEST(contains(preview, part), preview);
  const Finished taken = run({"up", "--takeover"});
  BOOST_TEST((taken.status == 0 && !contains(taken.errors, "may be missing")), taken.errors);
  BOOST_TEST(rows_in(connect()) == acknowledged);
}

BOOST_AUTO_TEST_CASE(the_old_node_is_refused_and_clients_move_on) {
  append_many();
  await_archived();
  TestCluster heir;
  const std::string heir_address = must(cli::pick_free_addresses(1)).front().text();
  client::Client follower = must(client::Client::connect(settings().node.address + "," + heir_address));
  BOOST_TEST(must(follower.status()).identity.epoch.value == 1U);

  const cli::Cluster old = must(cli::Cluster::open(paths()));
  signal(Role::node, SIGSTOP);
  heir.must_run(sharing_daemons({"up", "--takeover", "--set", "node.address=" + heir_address}));
  BOOST_TEST(!heir.paths().find_daemon(Role::archiver));
  wait_until("the client moves", [&] { return follower.status().has_value(); });
  BOOST_TEST(must(follower.status()).identity.epoch.value == 2U);
  BOOST_TEST(must_run({"get", "t", "000000000", "--nodes", heir_address}) == "row\n");

  signal(Role::node, SIGCONT);
  client::Batch late;
  late.put("t", "from the old node", "row");
  BOOST_TEST(!db.execute(late, {.timeout = std::chrono::seconds(2), .durability = client::Durability::remote})
                  .has_value());
  wait_until("the old node stands by", [&] { return old.stands_by(); });
  BOOST_TEST(contains(cli::read_text_file(paths().log_file(Role::node)), "epoch"));
  BOOST_TEST(rows_in(follower) == acknowledged);

  // The old node stays a standby if it is started again.
  kill(Role::node);
  BOOST_TEST(contains(run({"up"}).errors, "is a standby"));
  BOOST_TEST(old.stands_by());
  kill(Role::node);
  heir.down();
  heir.must_run({"up"});
  BOOST_TEST(rows_in(heir.connect()) == acknowledged);
}

BOOST_AUTO_TEST_CASE(one_that_was_cut_short_does_not_turn_into_a_new_database) {
  append_many();
  await_archived();
  lose_log();
  down();
  fs::remove_all(settings().node.data_dir);
  {
    const Running waiting = start_program({"regrow-node", "--takeover", "--config", paths().config()});
    wait_until("it has its control store",
               [&] { return fs::exists(settings().node.log_dir + "/control.lmdb"); });
    kill(Role::node);
  }
  const Finished plain = run({"up"});
  BOOST_TEST((plain.status == 3 && contains(plain.errors, "--takeover")), plain.errors);
  must_run({"up", "--takeover"});
  BOOST_TEST(rows_in(connect()) == acknowledged);
}

BOOST_AUTO_TEST_CASE(a_node_with_emptied_folders_makes_no_new_database) {
  append_many();
  await_archived();
  lose_log();
  fs::remove_all(settings().node.data_dir);
  const auto expect_refusal_by = [&](const std::string& daemon) {
    const Finished node = start_program({"regrow-node", "--config", paths().config()}).wait();
    BOOST_TEST((node.status == 1 && contains(node.errors, daemon + " holds database") &&
                contains(node.errors, "--takeover")),
               node.errors);
  };
  expect_refusal_by("archiver");
  kill(Role::archiver);
  {
    const Running empty =
        start_program({"regrow-archiver", "--config", paths().config(), "--set", "archiver.dir=empty"});
    expect_refusal_by("backupd");
  }
  must_run({"up", "--takeover"});
  BOOST_TEST(rows_in(connect()) == acknowledged);
}

BOOST_AUTO_TEST_CASE(one_of_several_databases_must_be_chosen) {
  append_many();
  await_archived();
  const std::string ours = fmt::format("{:016x}", node_status().identity.database.value);
  fs::create_directory(scratch("other"));
  const std::string config = scratch("other/cluster.toml");
  must(save_settings(config, {"node.address=" + must(cli::pick_free_addresses(1)).front().text(),
                              "archiver.address=" + settings().archiver.address,
                              "backup.address=" + settings().backup.address}));
  const Finished unnamed = start_program({"regrow-node", "--config", config}).wait();
  BOOST_TEST((unnamed.status == 1 && contains(unnamed.errors, "set node.database")), unnamed.errors);
  must(save_settings(config, {"node.database=00000000000000aa"}));
  const Running other = start_program({"regrow-node", "--config", config});
  wait_until("the archiver has both",
             [&] { return must(client::archiver_status(settings().archiver.address)).size() == 2; });
  lose_log();
  must_run({"up", "--takeover"});
  BOOST_TEST(rows_in(connect()) == acknowledged, "the folder knows which database it served");

  down();
  fs::remove_all(settings().node.log_dir);
  fs::remove(home_file(paths().config()));
  const Finished unchosen = run({"up", "--takeover"});
  BOOST_TEST(unchosen.status == 3);
  BOOST_TEST((contains(unchosen.errors, ours) && contains(unchosen.errors, "node.database")),
             unchosen.errors);
  must_run({"up", "--takeover", "--set", "node.database=" + ours});
  BOOST_TEST(rows_in(connect()) == acknowledged);
}

BOOST_AUTO_TEST_CASE(the_node_moves_to_new_daemons_online) {
  append_many();
  const Settings old = settings();
  const Finished typo = run({"set", "archiver.address=" + must(cli::pick_free_addresses(1)).front().text()});
  BOOST_TEST(typo.status == 3);
  BOOST_TEST(run({"set", "node.durability=local", "node.durabilty=local"}).status == 2);
  BOOST_TEST(settings().archiver.address == old.archiver.address);
  BOOST_TEST((settings().node.durability == regrow::Durability::remote && node_status().remote_durability));

  TestCluster host;
  host.up();
  kill(Role::archiver);
  const Settings hosted = host.settings();
  must_run({"set", "archiver.address=" + hosted.archiver.address});
  kill(Role::backupd);
  must_run({"set", "backup.address=" + hosted.backup.address});
  wait_until("it is protected again", [&] {
    const Finished status = run({"status", "--json"});
    return status.json("/protected") == "true" && status.number("/backupd/backups") > 0;
  });
  append_many();

  down();
  fs::remove_all(settings().node.data_dir);
  up();
  BOOST_TEST(settings().archiver.address == hosted.archiver.address);
  BOOST_TEST(rows_in(connect()) == acknowledged);

  // A workstation's copy of the settings does not become a local cluster by naming a daemon.
  const std::string desk = scratch("desk");
  fs::create_directory(desk);
  fs::copy(paths().config(), desk);
  const auto at_desk = [&](Words words) {
    words.insert(words.begin(), {"regrow", "-c", desk});
    return start_program(words).wait();
  };
  BOOST_TEST(at_desk({"set", "archiver.address=" + hosted.archiver.address}).status == 0);
  kill(Role::node);
  const std::string advice = at_desk({"status"}).output;
  BOOST_TEST((contains(advice, "regrow-node on its host") && !contains(advice, "regrow up")), advice);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
