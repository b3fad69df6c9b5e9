#include <unistd.h>

#include <boost/test/unit_test.hpp>
#include <fstream>
#include <zmq.hpp>

#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "common/base/limits.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

BOOST_AUTO_TEST_SUITE(commands)

BOOST_FIXTURE_TEST_CASE(wrong_usage_ends_with_2_and_creates_nothing, TestCluster) {
  const std::vector<Words> mistakes{{},
                                    {"frobnicate"},
                                    {"table"},
                                    {"put", "t", "k"},
                                    {"get", "t", "k", "extra"},
                                    {"scan", "t", "--limit", "-1"},
                                    {"status", "--timeout", "nan"},
                                    {"status"},
                                    {"down"},
                                    {"tpcc", "load", "--warehouses", "0"},
                                    {"demo", "--loss", "fire"},
                                    {"demo", "--dir", scratch("")},
                                    {"up", "--set", "node.bufer_pool=1GiB"},
                                    {"up", "--set", "node.buffer_pool=lots"}};
  for (const Words& mistake : mistakes) {
    const Finished finished = run(mistake);
    BOOST_TEST(finished.status == 2, finished.errors);
    BOOST_TEST((finished.output.empty() && !finished.errors.empty()));
  }
  BOOST_TEST(!fs::exists(folder()));

  BOOST_TEST(must_run({"--version"}) == "regrow " REGROW_VERSION "\nstorage format 2\nwire protocol 1\n");
  for (const Words& request : std::vector<Words>{{"--help"}, {"put", "--help"}, {"tpcc", "run", "--help"}}) {
    BOOST_TEST(contains(must_run(request), "Examples:"));
  }
}

BOOST_FIXTURE_TEST_CASE(rows_round_trip, ServingCluster) {
  must_run({"put", "t", "apple", "red"});
  must_run({"put", "t", "apricot", ""});
  must_run({"put", "t", "status", "-5"});
  must_run({"put", "t", "--", "-x", "[a,b]"});
  must_run({"put", "t", R"(b\x00\xff)", R"(tab\tline\né\\)"});
  BOOST_TEST(must_run({"get", "t", "apple"}) == "red\n");
  BOOST_TEST(must_run({"get", "t", R"(b\x00\xff)", "-n"}) == "tab\tline\né\\");

  const std::string binary_row = std::string(R"(b\x00\xff)") + '\t' + R"(tab\tline\né\\)" + '\n';
  BOOST_TEST(must_run({"scan", "t"}) == "-x\t[a,b]\napple\tred\napricot\t\n" + binary_row + "status\t-5\n");
  BOOST_TEST(must_run({"scan", "t", "--prefix", "ap", "--reverse"}) == "apricot\t\napple\tred\n");
  BOOST_TEST(must_run({"scan", "t", "--from", "apricot", "--to", "status"}) == "apricot\t\n" + binary_row);
  BOOST_TEST(must_run({"scan", "t", "--from", "a", "--limit", "1"}) == "apple\tred\n");
  BOOST_TEST(must_run({"scan", "t", "--limit", "0"}).empty());
  BOOST_TEST(must_run({"scan", "t", "--from", "z", "--to", "a"}).empty());

  must_run({"del", "t", "apple"});
  BOOST_TEST(run({"get", "t", "apple"}).status == 1);
  BOOST_TEST(run({"del", "t", "apple"}).status == 1);
  BOOST_TEST(run({"put", "t", "k", R"(C:\data)"}).status == 2);

  Bytes big(kMaxValueBytes, '\0');
  for (std::size_t i = 0; i < big.size(); i += 251) big[i] = static_cast<char>(i);
  must_run({"put", "t", "big", "-"}, big);
  BOOST_TEST((must_run({"get", "t", "big", "-n"}) == big));

  must_run({"table", "create", "another"});
  BOOST_TEST(must_run({"table", "list"}) == "another\nt\n");
  must_run({"table", "drop", "t"});
  BOOST_TEST(must_run({"table", "list"}) == "another\n");
}

BOOST_FIXTURE_TEST_CASE(the_cluster_can_be_named_in_three_ways, ServingCluster) {
  BOOST_TEST(start_program({"regrow", "table", "list", "-c", folder()}).wait().output == "t\n");
  BOOST_TEST(
      start_program({"regrow", "table", "-c", paths().config(), "list", "--timeout", "60"}).wait().output ==
      "t\n");
  setenv("REGROW_CLUSTER", folder().c_str(), 1);
  BOOST_TEST(start_program({"regrow", "table", "list"}).wait().output == "t\n");
  unsetenv("REGROW_CLUSTER");
  BOOST_TEST(start_program({"regrow", "table", "list"}).wait().status == 2);
}

BOOST_FIXTURE_TEST_CASE(backups_and_devices, ServingCluster) {
  must_run({"put", "t", "k", "v"});
  BOOST_TEST(must_run({"backup", "create"}) == "created backup 2\n");
  BOOST_TEST(contains(must_run({"backup", "list"}), "\n2 "));
  BOOST_TEST(run({"status", "--json"}).json("/backupd/backups") == "2");
  BOOST_TEST(contains(must_run({"status"}), "protected  yes"));

  BOOST_TEST(contains(must_run({"device", "list"}), settings().node.data_dir + "\tin use"));
  must_run({"device", "retire"});
  wait_until("the data has moved", [&] { return node_status().restore.completed == 1; });
  BOOST_TEST(contains(must_run({"device", "list"}), settings().node.spare_dirs.front() + "\tin use"));
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  BOOST_TEST(contains(must_run({"check"}), "ok: "));
}

BOOST_FIXTURE_TEST_CASE(up_starts_only_what_is_down, ServingCluster) {
  const pid_t node = pid(Role::node);
  const pid_t archiver = pid(Role::archiver);
  kill(Role::archiver);
  fs::remove(paths().pid_file(Role::node));

  const Finished again = run({"up", "--set", "node.buffer_pool=32MiB"});
  BOOST_TEST(again.status == 0, again.errors);
  BOOST_TEST(contains(again.errors, "next start of regrow-node"));
  BOOST_TEST(pid(Role::node) == node);
  BOOST_TEST(pid(Role::archiver) != archiver);

  const std::uint32_t old_pool = node_status().pool_pages;
  down();
  for (const Role role : cli::kRoles) BOOST_TEST(!paths().find_daemon(role));
  must_run({"up"});
  BOOST_TEST(node_status().pool_pages > old_pool);
}

BOOST_FIXTURE_TEST_CASE(a_failed_question_about_a_bucket_is_no_answer, TestCluster) {
  Settings empty;
  empty.archiver.dir = scratch("archive");
  setenv("REGROW_STORE_PREVIOUS_KEY_FILE", scratch("old.key").c_str(), 1);
  const Result<bool> used = cli::has_used_bucket(empty, Role::archiver, program_path(""));
  unsetenv("REGROW_STORE_PREVIOUS_KEY_FILE");
  BOOST_TEST((used == false));

  fs::create_directory(scratch("bin"));
  fs::create_symlink("/bin/false", scratch("bin/regrow-archiver"));
  BOOST_TEST(fails_with(cli::has_used_bucket(empty, Role::archiver, scratch("bin")), Errc::io));
  BOOST_TEST(fails_with(cli::has_used_bucket(empty, Role::backupd, scratch("bin")), Errc::io));
}

BOOST_FIXTURE_TEST_CASE(a_reused_pid_is_left_alone, ServingCluster) {
  const ServingCluster other;
  down();
  std::ofstream(paths().pid_file(Role::node)) << other.pid(Role::node);
  std::ofstream(paths().pid_file(Role::archiver)) << getpid();
  std::ofstream(paths().pid_file(Role::backupd)) << -1;
  BOOST_TEST(contains(must_run({"down"}), "already down"));

  std::ofstream(paths().pid_file(Role::node)) << other.pid(Role::node);
  up();
  BOOST_TEST(pid(Role::node) != other.pid(Role::node));
  BOOST_TEST(other.node_status().is_protected);
}

BOOST_FIXTURE_TEST_CASE(a_port_that_was_taken_meanwhile_is_replaced, ServingCluster) {
  down();
  must_run({"set", "node.address=" + must(cli::pick_free_addresses(1)).front().text()});
  const Settings old = settings();
  zmq::context_t context;
  zmq::socket_t squatter(context, zmq::socket_type::router);
  squatter.bind(old.node.address);
  up();
  BOOST_TEST(settings().node.address != old.node.address);
  BOOST_TEST(settings().archiver.address == old.archiver.address);
  BOOST_TEST(must_run({"table", "list"}) == "t\n");
}

BOOST_FIXTURE_TEST_CASE(up_gives_the_reason_of_a_daemon_that_cannot_start, TestCluster) {
  std::ofstream(scratch("plain")) << "not a folder";
  const Finished finished = run({"up", "--set", "backup.dir=" + scratch("plain")});
  BOOST_TEST(finished.status == 3);
  BOOST_TEST((contains(finished.errors, "regrow-backupd") && contains(finished.errors, scratch("plain"))),
             finished.errors);
  BOOST_TEST(finished.errors.find("cannot start") == finished.errors.rfind("cannot start"), finished.errors);
  for (const Role role : cli::kRoles) BOOST_TEST(!paths().find_daemon(role));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
