#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>
#include <fstream>
#include "common/wire/local_socket.hpp"
#include "tests/cluster/folders.hpp"

// A cluster's files and sockets are its owner's alone.
namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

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

BOOST_FIXTURE_TEST_SUITE(private_folders, Folders)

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

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
