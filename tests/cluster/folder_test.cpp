#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <boost/test/unit_test.hpp>
#include <csignal>
#include <fstream>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "common/config/home.hpp"
#include "common/wire/local_socket.hpp"
#include "tests/cluster/harness.hpp"

// A folder is one cluster, and its owner's alone.
namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

struct Folders : TestCluster {
  ~Folders() {
    for (const std::string& other : others)
      static_cast<void>(cli::stop_cluster(cli::ClusterPaths(other), SIGKILL));
  }

  void fill(const Words& settings = {}) {
    up(settings);
    must_run({"table", "create", "t"});
    must_run({"put", "t", "k", "original"});
  }

  static Words on_ports() {
    Words settings;
    for (const Address& free : must(cli::pick_free_addresses(cli::kRoles.size())))
      settings.push_back(
          fmt::format("{}={}", cli::address_setting(cli::kRoles.at(settings.size())), free.text()));
    return settings;
  }

  std::string copy_to(const std::string& name) {
    BOOST_REQUIRE(start_program({"/usr/bin/env", "cp", "-a", folder(), scratch(name)}).wait().status == 0);
    return scratch(name);
  }

  Finished run_in(const std::string& other, Words arguments) {
    others.push_back(other);
    arguments.insert(arguments.begin(), {"regrow", "-c", other});
    return start_program(std::move(arguments)).wait();
  }

  std::string must_run_in(const std::string& other, const Words& arguments) {
    const Finished finished = run_in(other, arguments);
    BOOST_REQUIRE_MESSAGE(finished.status == 0, finished.errors);
    return finished.output;
  }

  static void expect_failure(const Finished& finished, const std::string& part) {
    BOOST_TEST((finished.status != 0 && contains(finished.errors, part)),
               part << " is not in: " << finished.errors);
  }

  Words others;
};

boost::test_tools::assertion_result can_change_user(boost::unit_test::test_unit_id) {
  boost::test_tools::assertion_result is_root(::geteuid() == 0);
  is_root.message() << "only root can act as a second user";
  return is_root;
}

// The cluster belongs to the user nobody. Any user may enter the folder around it, and run the programs
// there.
struct TwoUsers : Folders {
  static constexpr uid_t kOwner = 65534;
  static constexpr uid_t kStranger = 65533;

  TwoUsers() {
    fs::permissions(scratch(""), fs::perms::all);
    for (const char* name : {"regrow", "regrow-node", "regrow-archiver", "regrow-backupd"})
      fs::copy_file(program_path(name), scratch(name));
    for (const Words& command :
         {Words{"up", "--set", "node.buffer_pool=16MiB"}, Words{"table", "create", "t"}})
      BOOST_REQUIRE(run_as(kOwner, command).status == 0);
  }

  Finished run_as(uid_t user, const Words& arguments, const std::string& cluster = "db") {
    Words command{"/usr/bin/env",
                  "setpriv",
                  fmt::format("--reuid={}", user),
                  fmt::format("--regid={}", user),
                  "--clear-groups",
                  scratch("regrow"),
                  "-c",
                  scratch(cluster)};
    command.insert(command.end(), arguments.begin(), arguments.end());
    return start_program(command).wait();
  }

  // A socket belongs to the user who made it.
  static std::string page_as(uid_t user, const std::string& http_address) {
    const Address address = must(parse_http_address(http_address));
    BOOST_REQUIRE(::seteuid(user) == 0);
    const Result<posix::Descriptor> connection = dial_local(address);
    BOOST_REQUIRE(::seteuid(0) == 0);
    constexpr std::string_view kRequest = "GET /metrics HTTP/1.1\r\n\r\n";
    send(connection.value().get(), kRequest.data(), kRequest.size(), MSG_NOSIGNAL);
    return read_to_end(*connection);
  }
};

BOOST_FIXTURE_TEST_SUITE(folders, Folders)

BOOST_AUTO_TEST_CASE(nothing_that_a_cluster_or_its_clone_makes_is_open_to_others) {
  const mode_t before = ::umask(0);
  fill({"backup.dir=" + scratch("outside/backup")});
  must_run({"backup", "create"});
  must_run({"device", "add", scratch("outside/spare")});
  must_run({"clone", others.emplace_back(scratch("clone"))});
  must_run_in(scratch("secured"), {"init"});
  ::umask(before);
  for (const char* name : {"db", "outside", "clone", "secured"}) {
    std::vector<fs::path> made{scratch(name)};
    made.insert(made.end(), fs::recursive_directory_iterator(scratch(name)), {});
    BOOST_TEST(made.size() > 3);
    for (const fs::path& path : made) {
      std::error_code gone;
      const fs::perms mode = fs::status(path, gone).permissions();
      BOOST_TEST((gone || (mode & (fs::perms::group_all | fs::perms::others_all)) == fs::perms::none), path);
    }
  }
  for (const Role role : cli::kRoles)
    BOOST_TEST(must(parse_address(cli::address_of(settings(), role))).is_socket());
  for (const char* name : {"db", "clone", "secured"}) {
    const Settings each = must(load_settings(scratch(name) + "/cluster.toml"));
    const std::uint16_t port = must(parse_http_address(each.node.http_address)).port;
    BOOST_TEST(std::ranges::count(must(parse_ports(each.security.private_http_ports)), port) == 1, name);
  }
}

BOOST_FIXTURE_TEST_CASE(another_user_reaches_only_the_addresses_that_the_owner_sets, TwoUsers,
                        *boost::unit_test::precondition(can_change_user)) {
  const auto list_as_stranger = [&] {
    std::ofstream(scratch("own.toml")) << "node.address = '" << settings().node.address << "'\n";
    fs::permissions(scratch("own.toml"), fs::perms::others_read, fs::perm_options::add);
    return run_as(kStranger, {"table", "list"}, "own.toml");
  };
  expect_failure(list_as_stranger(), "another user");
  for (const Role role : cli::kRoles) {
    const std::string address = cli::service_of(settings(), role).http_address;
    BOOST_TEST(page_as(kStranger, address).starts_with("HTTP/1.1 403"));
    for (const uid_t user : {kOwner, uid_t{0}})
      BOOST_TEST(page_as(user, address).starts_with("HTTP/1.1 200"));
  }

  down();
  const std::vector<Address> free = must(cli::pick_free_addresses(2));
  const std::string page = fmt::format("http://127.0.0.1:{}", free[1].port);
  BOOST_REQUIRE(
      run_as(kOwner, {"up", "--set", "node.address=" + free[0].text(), "--set", "node.http_address=" + page})
          .status == 0);
  BOOST_TEST(list_as_stranger().output == "t\n");
  BOOST_TEST(page_as(kStranger, page).starts_with("HTTP/1.1 200"));
}

BOOST_FIXTURE_TEST_CASE(root_starts_no_daemon_on_the_files_of_another_user, TwoUsers,
                        *boost::unit_test::precondition(can_change_user)) {
  down();
  expect_failure(run({"up"}), "sudo -u");
  for (const Role role : cli::kRoles)
    expect_failure(start_program({cli::program_name(role), "--config", paths().config()}).wait(), "sudo -u");
  BOOST_REQUIRE(run_as(kOwner, {"up"}).status == 0);
  BOOST_TEST(must_run({"table", "list"}) == "t\n");
}

BOOST_AUTO_TEST_CASE(a_path_that_will_not_do_for_a_socket) {
  for (const std::string& name : {std::string(120, 'd'), std::string("a,b")}) {
    must_run_in(scratch(name), {"up", "--set", "node.buffer_pool=16MiB"});
    must_run_in(scratch(name), {"table", "create", "t"});
    const fs::path socket =
        must(parse_address(must(load_settings(scratch(name) + "/cluster.toml")).node.address)).path;
    BOOST_TEST((fs::status(socket.parent_path()).permissions() == fs::perms::owner_all));
    must_run_in(scratch(name), {"down"});
    BOOST_TEST(!fs::exists(socket.parent_path()));
  }
}

BOOST_AUTO_TEST_CASE(a_socket_is_taken_from_no_listener_and_replaces_no_file) {
  fill();
  std::ofstream(scratch("notes")) << "kept";
  expect_failure(run_in(scratch("a"), {"up", "--set", "node.address=" + settings().node.address}),
                 settings().node.address);
  expect_failure(run_in(scratch("b"), {"up", "--set", "backup.address=ipc://" + scratch("notes")}),
                 "is a file");
  BOOST_TEST(cli::read_text_file(scratch("notes")) == "kept");
  BOOST_TEST(must_run({"get", "t", "k"}) == "original\n");
}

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

BOOST_AUTO_TEST_CASE(a_socket_that_the_user_sets_stays) {
  fs::create_directories(scratch("app/sockets"));
  const std::string node = "ipc://" + scratch("app/sockets/node");
  const std::string archiver = "ipc://" + scratch("app/sockets/db.sock");
  up({"node.address=" + node, "archiver.address=" + archiver});
  down();
  up();
  down();
  fs::rename(folder(), scratch("moved"));
  must_run_in(scratch("moved"), {"up"});
  const Settings moved = must(load_settings(scratch("moved/cluster.toml")));
  BOOST_TEST(moved.node.address == node);
  BOOST_TEST(moved.archiver.address == archiver);
  BOOST_TEST(moved.backup.address == "ipc://" + scratch("moved/sockets/backupd"));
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

BOOST_AUTO_TEST_CASE(no_daemon_listens_under_tmp_in_a_folder_that_is_not_private) {
  const std::string name = scratch(std::string(120, 'd'));
  must_run_in(name, {"up", "--set", "node.buffer_pool=16MiB"});
  must_run_in(name, {"down"});
  const fs::path socket = must(parse_address(must(load_settings(name + "/cluster.toml")).node.address)).path;
  const fs::path sockets = socket.parent_path();

  fs::create_directory(scratch("linked"));
  fs::permissions(scratch("linked"), fs::perms::owner_all);
  fs::create_directory_symlink(scratch("linked"), sockets);
  BOOST_TEST(fails_with(prepare_socket(socket), Errc::denied));
  fs::remove(sockets);
  fs::create_directory(sockets);
  fs::permissions(sockets, fs::perms::all);
  BOOST_TEST(fails_with(prepare_socket(socket), Errc::denied));
  fs::permissions(sockets, fs::perms::owner_all);
  BOOST_TEST(prepare_socket(socket).has_value());
  fs::remove(sockets);
}

BOOST_AUTO_TEST_CASE(root_trusts_no_socket_folder_of_another_user,
                     *boost::unit_test::precondition(can_change_user)) {
  const std::string name = scratch(std::string(120, 'd'));
  must_run_in(name, {"up", "--set", "node.buffer_pool=16MiB"});
  must_run_in(name, {"down"});
  const fs::path socket = must(parse_address(must(load_settings(name + "/cluster.toml")).node.address)).path;
  BOOST_REQUIRE(::mkdir(socket.parent_path().c_str(), S_IRWXU) == 0);
  BOOST_REQUIRE(::chown(socket.parent_path().c_str(), TwoUsers::kStranger, TwoUsers::kStranger) == 0);
  BOOST_TEST(fails_with(prepare_socket(socket), Errc::denied));
  for (const Words& command : {Words{"up"}, Words{"table", "list"}})
    expect_failure(run_in(name, command), "was made by another user");
  fs::remove(socket.parent_path());
}

boost::test_tools::assertion_result has_machine_id(boost::unit_test::test_unit_id) {
  boost::test_tools::assertion_result has_one(!cli::read_text_file("/etc/machine-id").empty());
  has_one.message() << "this host has no /etc/machine-id";
  return has_one;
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
