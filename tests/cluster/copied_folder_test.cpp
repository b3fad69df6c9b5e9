#include "common/config/home.hpp"
#include "tests/cluster/folders.hpp"

// A copy of a cluster's folder or settings never acts on or as its original.
namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

boost::test_tools::assertion_result has_machine_id(boost::unit_test::test_unit_id) {
  boost::test_tools::assertion_result has_one(!cli::read_text_file("/etc/machine-id").empty());
  has_one.message() << "this host has no /etc/machine-id";
  return has_one;
}

BOOST_FIXTURE_TEST_SUITE(copied_folders, Folders)

BOOST_AUTO_TEST_CASE(a_copy_never_acts_on_or_as_its_original) {
  fill(on_ports());
  down();
  const std::string copy = copy_to("copy");
  up();
  for (const Words& command : {Words{"table", "drop", "t"}, Words{"backup", "create"}, Words{"status"},
                               Words{"set", "node.durability=remote"}})
    expect_failure(run_in(copy, command), "regrow up " + copy);
  expect_failure(start_program({"regrow-node", "--config", copy + "/cluster.toml"}).wait(),
                 "was copied or moved");
  must_run_in(copy, {"down"});
  BOOST_TEST(must_run({"get", "t", "k"}) == "original\n");

  // Even while the original's ports are free.
  down();
  must_run_in(copy, {"up"});
  must_run_in(copy, {"put", "t", "k", "copy"});
  expect_failure(run({"put", "t", "k", "astray"}), "regrow up");
  up();
  BOOST_TEST(must_run({"get", "t", "k"}) == "original\n");
  BOOST_TEST(must_run_in(copy, {"get", "t", "k"}) == "copy\n");
}

BOOST_AUTO_TEST_CASE(a_copy_of_a_folder_of_the_first_release_reaches_none_of_the_original_daemons) {
  fill(on_ports());
  down();
  const std::string copy = copy_to("copy");
  fs::remove(home_file(copy + "/cluster.toml"));
  up();
  expect_failure(run_in(copy, {"table", "drop", "t"}), "runs from " + folder());
  expect_failure(run_in(copy, {"backup", "list"}), "regrow up " + copy);
  must_run_in(copy, {"up"});
  must_run_in(copy, {"table", "drop", "t"});
  BOOST_TEST(must_run({"get", "t", "k"}) == "original\n");
}

BOOST_AUTO_TEST_CASE(a_copy_uses_no_folder_of_its_original) {
  fs::create_directories(scratch("disk"));
  fs::create_directories(folder());
  fs::create_directory_symlink(scratch("disk"), folder() + "/backup");
  fill({"archiver.dir=" + scratch("archive")});
  down();
  const std::string copy = copy_to("copy");
  expect_failure(run_in(copy, {"up"}), "--set archiver.dir=");
  expect_failure(run_in(copy, {"up", "--set", "archiver.dir=own"}), "--set backup.dir=");
  fs::create_directory(scratch("bare"));
  fs::copy(paths().config(), scratch("bare"));
  expect_failure(run_in(scratch("bare"), {"up"}), "--set archiver.dir=");

  fs::copy(scratch("archive"), copy + "/own", fs::copy_options::recursive);
  must_run_in(copy, {"up", "--set", "archiver.dir=own", "--set", "backup.dir=new"});
  BOOST_TEST(must_run_in(copy, {"get", "t", "k"}) == "original\n");
}

BOOST_AUTO_TEST_CASE(copied_settings_make_a_new_cluster_and_a_copied_clone_is_refused) {
  fill();
  fs::create_directory(scratch("other"));
  fs::copy(paths().config(), scratch("other"));
  must_run_in(scratch("other"), {"up"});
  BOOST_TEST(must_run_in(scratch("other"), {"table", "list"}).empty());

  must_run({"clone", scratch("clone")});
  must_run_in(scratch("clone"), {"down"});
  fs::copy(scratch("clone"), scratch("twin"), fs::copy_options::recursive);
  expect_failure(run_in(scratch("twin"), {"up"}), "clone NEWDIR");
}

BOOST_AUTO_TEST_CASE(a_copy_uses_no_folder_of_an_original_that_has_moved) {
  fill({"node.data_dir=" + scratch("disk")});
  down();
  const std::string copy = copy_to("copy");
  fs::rename(folder(), scratch("moved"));
  must_run_in(scratch("moved"), {"up"});
  must_run_in(scratch("moved"), {"down"});
  expect_failure(run_in(copy, {"up"}), "belongs to the cluster " + scratch("moved"));
  expect_failure(run_in(copy, {"table", "drop", "t"}), "was copied or moved");

  // Nor in the very place that its home record names.
  fs::rename(copy, folder());
  expect_failure(run({"up"}), "--set node.data_dir=");
  fs::copy(scratch("disk"), scratch("disk2"));
  up({"node.data_dir=" + scratch("disk2")});
  must_run({"table", "drop", "t"});
  must_run_in(scratch("moved"), {"up"});
  BOOST_TEST(must_run_in(scratch("moved"), {"get", "t", "k"}) == "original\n");
}

BOOST_AUTO_TEST_CASE(a_copy_uses_no_added_device_of_an_original_that_has_moved) {
  fill();
  must_run({"device", "add", scratch("disk")});
  must_run({"device", "retire"});
  wait_until("the data has moved", [this] { return node_status().restore.completed == 1; });
  BOOST_REQUIRE(node_status().data_file.starts_with(scratch("disk")));
  down();
  const std::string copy = copy_to("copy");
  const auto uses_the_disk = [this](const std::string& cluster) {
    return contains(must_run_in(cluster, {"device", "list"}), scratch("disk"));
  };

  std::string original = folder();
  for (const char* place : {"moved", "moved again"}) {
    fs::rename(std::exchange(original, scratch(place)), scratch(place));
    must_run_in(original, {"up"});
    BOOST_TEST(uses_the_disk(original));
    BOOST_TEST(contains(must_run_in(original, {"status", "--json"}), scratch("disk") + "/regrow-"));
    must_run_in(original, {"down"});
  }
  must_run_in(copy, {"up"});
  BOOST_TEST(!uses_the_disk(copy));
  BOOST_TEST(must_run_in(copy, {"get", "t", "k"}) == "original\n");
  must_run_in(copy, {"put", "t", "k", "the copy's"});
  must_run_in(copy, {"down"});
  must_run_in(original, {"up"});
  BOOST_TEST(must_run_in(original, {"get", "t", "k"}) == "original\n");
}

BOOST_AUTO_TEST_CASE(a_copy_without_a_home_record_uses_no_folder_of_its_original) {
  Words wanted = on_ports();
  wanted.push_back("archiver.dir=" + scratch("archive"));
  fill(wanted);
  down();
  const std::string copy = copy_to("copy");
  fs::remove(home_file(copy + "/cluster.toml"));
  expect_failure(run_in(copy, {"up"}), "belongs to the cluster " + folder());
  fs::remove_all(folder());
  must_run_in(copy, {"up"});
  BOOST_TEST(must_run_in(copy, {"get", "t", "k"}) == "original\n");
}

BOOST_AUTO_TEST_CASE(two_settings_files_in_one_folder_are_two_clusters) {
  const std::string a = scratch("a.toml");
  const std::string b = scratch("b.toml");
  for (const std::string& config : {a, b}) {
    Words command{"up", "--set", "node.buffer_pool=16MiB"};
    for (const char* setting : {"node.data_dir", "node.log_dir", "archiver.dir", "backup.dir"})
      command.insert(command.end(), {"--set", fmt::format("{0}={1}-{0}", setting, config)});
    must_run_in(config, command);
  }
  must_run_in(a, {"table", "create", "t"});
  BOOST_TEST(must_run_in(b, {"table", "list"}).empty());
  must_run_in(b, {"down"});
  expect_failure(run_in(b, {"table", "list"}), "regrow up");
  BOOST_TEST(must_run_in(a, {"table", "list"}) == "t\n");
}

BOOST_AUTO_TEST_CASE(a_copy_of_a_secured_folder_that_never_ran_has_daemons_of_its_own) {
  must_run({"init"});
  const std::string copy = copy_to("copy");
  fill();
  must_run_in(copy, {"up", "--set", "node.buffer_pool=16MiB"});
  BOOST_TEST(must_run_in(copy, {"table", "list"}).empty());
  BOOST_TEST(cli::ClusterPaths(copy).find_daemon(Role::archiver).has_value());
}

BOOST_AUTO_TEST_CASE(settings_that_name_a_running_cluster_are_refused_and_left_as_they_were) {
  fill(on_ports());
  const cli::ClusterPaths bare(scratch("bare"));
  fs::create_directory(bare.folder());
  fs::copy(paths().config(), bare.folder());
  const Finished refused = run_in(bare.location(), {"up"});
  expect_failure(refused, "a node answers at");
  BOOST_TEST(!contains(refused.errors, "--takeover"));

  kill(Role::node);
  expect_failure(run_in(bare.location(), {"up"}), "--takeover");
  BOOST_TEST(cli::read_text_file(bare.config()) == cli::read_text_file(paths().config()));
  BOOST_TEST(!fs::exists(bare.external_file(Role::archiver)));
  BOOST_TEST(!fs::exists(home_file(bare.config())));
}

BOOST_AUTO_TEST_CASE(a_folder_from_another_host_claims_no_bucket_unasked,
                     *boost::unit_test::precondition(has_machine_id)) {
  fill();
  down();
  const HomeRecord here = must(read_home(paths().config())).value();
  HomeRecord elsewhere = here;
  elsewhere.machine = "0123456789abcdef";
  must(save_home(paths().config(), elsewhere));
  // Without a bucket, it shares nothing with its original.
  up();
  BOOST_TEST(must(read_home(paths().config())).value().machine == here.machine);
  down();

  must(save_home(paths().config(), elsewhere));
  must(save_settings(paths().config(), {"store.url=s3://bucket/db"}));
  fs::create_directory(settings().archiver.dir + "/outbox");
  const Finished refused = start_program({"/usr/bin/env", "AWS_ENDPOINT_URL=http://127.0.0.1:1",
                                          program_path("regrow"), "up", folder()})
                               .wait();
  expect_failure(refused, "last ran on another host");
  expect_failure(refused, "--from s3://bucket/db");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
