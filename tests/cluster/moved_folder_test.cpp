#include "common/config/home.hpp"
#include "tests/cluster/folders.hpp"

// A cluster whose folder is moved goes on there, and one whose folder is deleted ends.
namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

BOOST_FIXTURE_TEST_SUITE(moved_folders, Folders)

BOOST_AUTO_TEST_CASE(one_that_is_moved_while_it_runs_goes_on_in_its_new_place) {
  fill({"archiver.dir=" + scratch("archive")});
  fs::rename(folder(), scratch("moved"));
  must_run_in(scratch("moved"), {"up"});
  BOOST_TEST(must_run_in(scratch("moved"), {"get", "t", "k"}) == "original\n");
  BOOST_TEST(!fs::exists(folder()));
}

BOOST_AUTO_TEST_CASE(one_that_is_deleted_stops_and_leaves_nothing) {
  fill();
  std::vector<cli::Process> daemons;
  daemons.reserve(cli::kRoles.size());
  for (const Role role : cli::kRoles) daemons.push_back(paths().find_daemon(role).value());
  // So that a slow deletion is not taken for the loss of one disk.
  for (cli::Process& daemon : daemons) must(daemon.signal(SIGSTOP));
  fs::remove_all(folder());
  for (cli::Process& daemon : daemons) must(daemon.signal(SIGCONT));
  for (cli::Process& daemon : daemons) wait_until("it stops", [&] { return !daemon.running(); });
  BOOST_TEST(!fs::exists(folder()));
}

BOOST_AUTO_TEST_CASE(no_new_database_takes_the_place_of_one_whose_folders_are_all_gone) {
  fill();
  down();
  for (const char* name : {"data", "log", "archive", "backup"}) fs::remove_all(fs::path(folder()) / name);
  expect_failure(run({"up"}), "delete " + home_file(paths().config()).string());
  fs::remove(home_file(paths().config()));
  up();
  BOOST_TEST(must_run({"table", "list"}).empty());
}

BOOST_AUTO_TEST_CASE(a_clone_follows_its_source_once_it_is_told_where) {
  for (const bool has_keys : {false, true}) {
    BOOST_TEST_INFO_SCOPE("with keys: " << has_keys);
    const std::string clone = scratch("clone");
    const std::string moved = scratch(has_keys ? "secured" : "plain");
    if (has_keys) must_run({"init"});
    fill();
    must_run({"clone", clone});
    must_run_in(clone, {"down"});
    down();
    fs::rename(folder(), moved);
    must_run_in(moved, {"up"});
    expect_failure(run_in(clone, {"up"}), "--source NEWDIR");
    expect_failure(run_in(moved, {"clone", "drop", clone}), "--source NEWDIR");
    if (has_keys) expect_failure(run_in(clone, {"up", "--source", scratch("plain")}), "is no clone of");

    must_run_in(clone, {"up", "--source", moved});
    BOOST_TEST(must_run_in(clone, {"get", "t", "k"}) == "original\n");
    wait_until("it is protected", [&] {
      return run_in(clone, {"status", "--json"}).json("/protected") == "true";
    });
    must_run_in(moved, {"clone", "drop", clone});
    BOOST_TEST(!fs::exists(clone));
  }
}

BOOST_AUTO_TEST_CASE(a_clone_whose_source_is_gone_starts_when_asked_to) {
  fill();
  must_run({"clone", scratch("clone")});
  must_run_in(scratch("clone"), {"check"});
  must_run_in(scratch("clone"), {"down"});
  down();
  fs::remove_all(folder());
  expect_failure(run_in(scratch("clone"), {"up"}), "--source none");
  must_run_in(scratch("clone"), {"up", "--source", "none"});
  BOOST_TEST(cli::ClusterPaths(scratch("clone")).find_daemon(Role::node).has_value());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
