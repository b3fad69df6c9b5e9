#include <boost/test/unit_test.hpp>
#include <csignal>
#include <fstream>

#include "cluster/admin/history/clones.hpp"
#include "common/wire/key_file.hpp"
#include "tests/cluster/cloning.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

struct Cloned : Cloning {
  Cloned() { must(db.put("t", "k", "before")); }

  void expect_sound(const std::string& name, const Rows& rows) {
    BOOST_CHECK(rows_of(connect_to(name)) == rows);
    must_run_on(name, {"check"});
    wait_until(name + " is protected", [&] { return must(connect_to(name).status()).is_protected; });
  }

  void await_freed(const std::string& id) {
    wait_until("the clone's files are gone", [&] { return stored_files(id).empty(); });
  }

  // Kills `regrow clone` as soon as the file exists, and the node if it has started one.
  void cut_short(const std::string& name, const std::string& file) {
    cli::Process command =
        must(cli::Process::spawn({program_path("regrow"), "-c", folder(), "clone", scratch(name)},
                                 {.output = scratch("killed.out"), .errors = scratch("killed.out")}));
    while (!fs::exists(fs::path(scratch(name)) / file) && command.running()) continue;
    must(command.signal(SIGKILL));
    wait_until("the command is dead", [&] { return !command.running(); });
    kill_node(name);
  }

  client::Client db = serve();
  const Rows before{{"k", "before"}};
};

BOOST_FIXTURE_TEST_SUITE(clones, Cloned)

BOOST_AUTO_TEST_CASE(a_clone_has_its_own_identity_and_cannot_write_to_its_source) {
  clone("c");
  const std::string source = id_of("db");
  const auto files = stored_files(source);
  const std::string history = must_run({"history"});
  BOOST_TEST(id_of("c") != source);

  must_run_on("c", {"put", "t", "k", "in the clone"});
  must_run_on("c", {"mark", "trial"});
  must_run_on("c", {"backup", "create"});
  BOOST_CHECK(stored_files(source) == files);
  BOOST_TEST(must_run({"history"}) == history);
  BOOST_TEST(contains(must_run_on("c", {"history"}), history.substr(history.find('\n'))));

  must(db.put("t", "later", "in the source"));
  for (const char* name : {"db", "c"}) fs::remove(must(connect_to(name).status()).data_file);
  for (const char* name : {"db", "c"})
    wait_until("it is restored", [&] { return fs::exists(must(connect_to(name).status()).data_file); });
  expect_sound("db", {{"k", "before"}, {"later", "in the source"}});
  expect_sound("c", {{"k", "in the clone"}});
}

BOOST_AUTO_TEST_CASE(it_survives_a_restart_and_a_takeover_and_so_does_its_source) {
  clone("c", {"--set", "node.durability=remote"});
  must_run_on("c", {"put", "t", "own", "row"});
  const Rows rows{{"k", "before"}, {"own", "row"}};
  must_run_on("c", {"down"});
  BOOST_TEST(paths().find_daemon(Role::archiver).has_value());
  must_run_on("c", {"up"});
  expect_sound("c", rows);

  for (const std::string name : {"c", "db"}) {
    kill_node(name);
    for (const char* lost : {"/log", "/data", "/spare"}) fs::remove_all(scratch(name + lost));
    const Finished plain = run_on(name, {"up"});
    BOOST_TEST((plain.status == 3 && contains(plain.errors, "--takeover")), plain.errors);
    must_run_on(name, {"up", "--takeover"});
  }
  expect_sound("c", rows);
  expect_sound("db", before);

  // It never starts daemons of its own in place of its source's.
  down();
  must_run_on("c", {"down"});
  must_run_on("c", {"up"});
  BOOST_TEST(!fs::exists(scratch("c/archive")));
}

BOOST_AUTO_TEST_CASE(it_needs_no_node_and_rolls_back_what_was_open) {
  client::Transaction open = db.begin();
  for (int i = 0; i < 200; ++i) must(open.put("t", std::to_string(i), Bytes(1000, 'x')));
  must(open.put("t", "k", "uncommitted"));
  must_run({"mark", "m"});
  must(open.commit());
  must_run({"mark", "done"});
  const Rows after = rows_of(db);
  kill(Role::node);

  BOOST_TEST(contains(must_run({"history", "--marks"}), "mark done"));
  BOOST_TEST(contains(clone("c", {"--at", "m"}), "open then (1)"));
  expect_sound("c", before);
  const Finished latest = run({"clone", scratch("latest")});
  BOOST_TEST(contains(latest.errors, "regrow-node is not running"), latest.errors);
  expect_sound("latest", after);
  BOOST_TEST(run({"status", "--json"}).number("/backupd/backups") == 1);
}

BOOST_AUTO_TEST_CASE(without_a_point_it_waits_for_every_acknowledged_commit) {
  kill(Role::archiver);
  must(db.put("t", "k", "not shipped"));
  const Finished unarchived = run({"mark", "m"});
  BOOST_TEST((unarchived.status == 3 && contains(unarchived.errors, "until it is archived")),
             unarchived.errors);
  // The node answers the command before it has heard of the new archiver.
  signal(Role::node, SIGSTOP);
  Running archiver = start_program({"regrow-archiver", "--config", paths().config()});
  wait_until("the archiver serves", [&] { return cluster("db").probe(Role::archiver, {}).has_value(); });
  Running cloning = start({"clone", scratch("c"), "--timeout", "100"});
  signal(Role::node, SIGCONT);
  BOOST_TEST(cloning.wait().status == 0);
  expect_sound("c", {{"k", "not shipped"}});
}

BOOST_AUTO_TEST_CASE(a_clone_of_a_clone_is_dropped_first) {
  clone("c");
  must_run_on("c", {"put", "t", "own", "row"});
  must_run_on("c", {"clone", scratch("d")});
  expect_sound("d", {{"k", "before"}, {"own", "row"}});
  BOOST_TEST(clone_count() == 2);
  const std::string id = id_of("d");
  const Finished refused = run({"clone", "drop", scratch("c")});
  BOOST_TEST((refused.status == 2 && contains(refused.errors, id)), refused.errors);
  BOOST_TEST(must_run_on("c", {"get", "t", "own"}) == "row\n");

  must_run({"clone", "drop", id});
  BOOST_TEST(!fs::exists(scratch("d")));
  drop("c");
  BOOST_TEST(clone_count() == 0);
  await_freed(id);
}

BOOST_AUTO_TEST_CASE(a_creation_that_is_killed_can_be_finished_or_dropped) {
  for (const char* file : {"clone.origin", "log/clone.begun", "cluster.toml", "run", "run/node.pid",
                           "log/takeover.begun", "data"}) {
    for (const bool finishes : {true, false}) {
      BOOST_TEST_INFO_SCOPE(file);
      cut_short("c", file);
      const std::string id =
          format_database_id(must(cli::read_clone_record(cli::ClusterPaths(scratch("c")))).database);
      if (finishes) {
        const bool has_settings = fs::exists(scratch("c/cluster.toml"));
        const Finished finished = run_on("c", {"up"});
        BOOST_TEST((has_settings ? finished.status == 0 : contains(finished.errors, "clone drop")),
                   finished.errors);
        if (has_settings) expect_sound("c", before);
      }
      drop("c");
      BOOST_TEST(!fs::exists(scratch("c")));
      BOOST_TEST(clone_count() == 0);
      await_freed(id);
    }
  }
}

BOOST_AUTO_TEST_CASE(a_clone_that_is_only_pinned_is_listed_and_never_starts_empty) {
  const cli::Cluster source = cluster("db");
  const cli::Timeline past = must(cli::Timeline::open(source));
  const client::ArchivedState point = must(past.choose({}));
  const Origin origin{past.database(), point.lsn, point.page_count};
  const DatabaseId id = cli::random_database_id();
  must(cli::write_clone_folder(source, cli::ClusterPaths(scratch("c")), id, origin, {}));

  const Finished direct = start_program({"regrow-node", "--config", scratch("c/cluster.toml")}).wait();
  BOOST_TEST((direct.status == 1 && contains(direct.errors, "regrow up")), direct.errors);
  kill(Role::archiver);
  BOOST_TEST(fails_with(must(cli::connect_to_daemons(source)).fork(id, origin), Errc::unavailable));
  up();
  BOOST_TEST(contains(must_run({"clone", "list"}), "unfinished"));
  must_run_on("c", {"up"});
  expect_sound("c", before);
}

BOOST_AUTO_TEST_CASE(drop_removes_only_what_clone_made) {
  fs::create_directory(scratch("c"));
  clone("c");
  must_run_on("c", {"device", "add", scratch("disk")});
  must_run_on("c", {"device", "retire"});
  wait_until("the data has moved", [&] { return !fs::is_empty(scratch("disk")); });
  for (const char* file : {"c/notes.txt", "c/data/theirs.db", "disk/theirs.db"})
    std::ofstream(scratch(file)) << "x";
  drop("c");
  Words left;
  for (const char* top : {"c", "disk"}) {
    for (const auto& entry : fs::recursive_directory_iterator(scratch(top)))
      left.push_back(entry.path().lexically_relative(scratch("")));
  }
  std::sort(left.begin(), left.end());
  BOOST_TEST(left == (Words{"c/data", "c/data/theirs.db", "c/notes.txt", "disk/theirs.db"}));

  for (const Words& wrong :
       {Words{"clone", "drop", folder()}, Words{"clone", "drop", id_of("db")}, Words{"clone", scratch("c")},
        Words{"clone", folder()}, Words{"clone", folder() + "/archive/c"},
        Words{"clone", scratch("e"), "--set", "node.address=" + settings().node.address}, Words{"clone"},
        Words{"clone", scratch("e"), "--set", "node.data_dir=" + settings().node.data_dir}}) {
    BOOST_TEST(run(wrong).status == 2, wrong.back());
  }
  BOOST_TEST(!fs::exists(scratch("e")));
  BOOST_TEST(run({"clone", "drop", "0123456789abcdef"}).status == 1);
  expect_sound("db", before);
}

BOOST_AUTO_TEST_CASE(dropping_a_copy_of_its_folder_is_refused) {
  clone("c");
  fs::create_directory(scratch("copy"));
  for (const std::string file : {"/clone.origin", "/cluster.toml"})
    fs::copy(scratch("c" + file), scratch("copy" + file));
  BOOST_TEST(run({"clone", "drop", scratch("copy")}).status == 2);
  expect_sound("c", before);
  drop("c");
  drop("copy");
}

BOOST_AUTO_TEST_CASE(a_name_means_its_newest_mark_even_before_that_is_archived) {
  must(db.mark("m"));
  kill(Role::archiver);
  must(db.put("t", "k", "later"));
  BOOST_TEST(fails_with(db.mark("m"), Errc::commit_unknown));
  signal(Role::node, SIGSTOP);
  Running archiver = start_program({"regrow-archiver", "--config", paths().config()});
  wait_until("the archiver serves", [&] { return cluster("db").probe(Role::archiver, {}).has_value(); });
  const Finished doubtful = run({"clone", scratch("old"), "--at", "m", "--timeout", "1"});
  BOOST_TEST((doubtful.status != 0 || contains(doubtful.errors, "left out")), doubtful.errors);
  signal(Role::node, SIGCONT);
  clone("c", {"--at", "m"});
  expect_sound("c", {{"k", "later"}});
}

BOOST_AUTO_TEST_CASE(one_whose_folder_is_gone_is_dropped_by_its_id) {
  clone("c");
  const std::string id = id_of("c");
  must_run_on("c", {"down"});
  fs::rename(scratch("c"), scratch("moved"));
  BOOST_TEST(run({"clone", "list", "--json"}).json("/0/id") == '"' + id + '"');
  must_run({"clone", "drop", id});
  await_freed(id);

  run_on("moved", {"up"});
  wait_until("its node stops", [&] { return !cli::ClusterPaths(scratch("moved")).find_daemon(Role::node); });
  const Finished revived = start_program({"regrow-node", "--config", scratch("moved/cluster.toml")}).wait();
  BOOST_TEST(contains(revived.errors, "has been dropped"), revived.errors);
  drop("moved");
  await_freed(id);
}

BOOST_AUTO_TEST_CASE(no_variable_or_folder_of_the_source_reaches_it) {
  const Settings source = settings();
  must_run({"set", "node.log_dir=" + source.node.log_dir, "node.spare_dirs=" + scratch("disk")});
  const auto with_variables = [&](const Words& arguments) {
    Words command{"/usr/bin/env",
                  "REGROW_NODE_DATA_DIR=" + source.node.data_dir,
                  "REGROW_NODE_LOG_DIR=" + source.node.log_dir,
                  "REGROW_NODE_ADDRESS=" + source.node.address,
                  "REGROW_NODE_DATABASE=" + id_of("db"),
                  "REGROW_NODES=" + source.node.address,
                  "REGROW_CLUSTER=" + folder(),
                  program_path("regrow")};
    command.insert(command.end(), arguments.begin(), arguments.end());
    const Finished finished = start_program(command).wait();
    BOOST_TEST(finished.status == 0, finished.errors);
  };
  with_variables({"clone", scratch("c")});
  for (const std::string& path : {source.node.log_dir, scratch("disk"), source.node.address})
    BOOST_TEST(!contains(cli::read_text_file(scratch("c/cluster.toml")), path), path);
  BOOST_TEST(must(connect_to("c").status()).data_file.starts_with(scratch("c/")));
  BOOST_TEST(cluster("c").settings.node.buffer_pool == source.node.buffer_pool);
  must_run_on("c", {"down"});
  with_variables({"up", scratch("c")});
  with_variables({"-c", scratch("c"), "put", "t", "k", "in the clone"});
  const Finished misled = run_on("c", {"--nodes", source.node.address, "get", "t", "k"});
  BOOST_TEST(misled.output != "before\n");
  expect_sound("c", {{"k", "in the clone"}});

  must_run_on("c", {"down"});
  must_run_on("c", {"set", "node.address=" + source.node.address});
  for (const Words& command :
       {Words{"put", "t", "k", "astray"}, Words{"tpcc", "load", "--warehouses", "1"}}) {
    const Finished refused = run_on("c", command);
    BOOST_TEST((refused.status == 3 && contains(refused.errors, "serves database")), refused.errors);
  }
  with_variables({"clone", "drop", scratch("c")});
  BOOST_TEST(fs::exists(node_status().data_file));
  expect_sound("db", before);
}

BOOST_AUTO_TEST_SUITE_END()

struct SecuredSource : Cloning {
  SecuredSource() {
    must_run({"init"});
    must(serve().put("t", "k", "v"));
  }

  // A key for the source's database only.
  std::string allow(const std::string& role) {
    std::string file = scratch(role + ".key");
    must_run({"key", "allow", "some-" + role, must(create_key_file(file)).public_key.text(), "--role", role});
    wait_until("the daemons let the key in", [&] {
      return !contains(run({"--key", file, "status"}).output, "does not allow");
    });
    return file;
  }
};

BOOST_FIXTURE_TEST_SUITE(secured_clones, SecuredSource)

BOOST_AUTO_TEST_CASE(an_admin_clones_and_the_new_node_may_touch_only_its_own_database) {
  const std::string writer = allow("write");
  must_run({"--key", writer, "mark", "m"});
  BOOST_TEST(run({"--key", allow("read"), "mark", "m"}).status == 3);
  BOOST_TEST(run({"--key", writer, "clone", scratch("c")}).status == 3);
  BOOST_TEST(!fs::exists(scratch("c")));

  const std::string admin = allow("admin");
  const std::string keys = must_run({"key", "list"});
  clone("c", {"--key", admin, "--at", "m"});
  BOOST_TEST(must_run_on("c", {"get", "t", "k"}) == "v\n");
  BOOST_TEST(run_on("c", {"status", "--json"}).json("/protected") == "true");
  BOOST_TEST(run_on("c", {"--key", writer, "get", "t", "k"}).status == 3);
  client::BackupClient as_clone = must(client::BackupClient::open(
      settings().backup.address, settings().archiver.address, {.key_file = scratch("c/keys/node.key")}));
  BOOST_TEST(fails_with(as_clone.locate({must(parse_database_id(id_of("db")))}, {}), Errc::denied));

  BOOST_TEST(contains(must_run({"--key", admin, "clone", "list"}), id_of("c")));
  BOOST_TEST(run({"--key", writer, "clone", "drop", scratch("c")}).status == 3);
  BOOST_TEST(must_run_on("c", {"get", "t", "k"}) == "v\n");
  drop("c");
  BOOST_TEST(must_run({"key", "list"}) == keys);

  must_run({"del", "t", "k"});
  must_run({"--key", admin, "recover", "t", "--at", "m"});
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  BOOST_TEST(must_run({"key", "list"}) == keys);
}

BOOST_AUTO_TEST_CASE(a_key_that_is_revoked_on_the_source_loses_its_clones_running_or_not) {
  const std::string admin = allow("admin");
  for (const char* name : {"running", "stopped"}) clone(name, {"--key", admin});
  const std::string guest = scratch("guest.key");
  must_run_on("running",
              {"key", "allow", "guest", must(create_key_file(guest)).public_key.text(), "--role", "read"});
  must_run_on("stopped", {"down"});
  const auto reads = [&](const std::string& name, const std::string& key) {
    return run_on(name, {"--key", key, "get", "t", "k"}).status == 0;
  };
  BOOST_TEST(reads("running", admin));

  must_run({"key", "revoke", "some-admin"});
  wait_until("the clone follows", [&] { return !reads("running", admin) && reads("running", guest); });
  BOOST_TEST(run_on("stopped", {"up"}).status == 3);
  BOOST_TEST(contains(run_on("stopped", {"key", "list"}).errors, "does not make it an admin"));

  const std::string key = must(load_key_file(admin)).public_key.text();
  must_run({"key", "allow", "back", key, "--role", "write"});
  BOOST_TEST(run_on("running", {"key", "list"}).status == 1);
  must_run({"key", "allow", "back", key, "--role", "admin"});
  wait_until("the key is let in again", [&] { return reads("running", admin); });
}

BOOST_AUTO_TEST_CASE(with_the_allow_list_elsewhere_it_says_what_to_run) {
  must_run({"mark", "m"});
  fs::create_directories(scratch("desk/keys"));
  for (const std::string file : {"/cluster.toml", "/keys/admin.key"})
    fs::copy(folder() + file, scratch("desk" + file));
  const Finished refused = run_on("desk", {"recover", "t", "--at", "m"});
  BOOST_TEST((refused.status == 3 && contains(refused.errors, "--from")), refused.errors);
  BOOST_TEST(clone_count() == 0);

  const Finished asked = run_on("desk", {"clone", scratch("c")});
  BOOST_REQUIRE_MESSAGE(asked.status == 3 && contains(asked.errors, "  regrow key allow"), asked.errors);
  const std::size_t start = asked.errors.find("key allow");
  std::istringstream line(asked.errors.substr(start, asked.errors.find('\n', start) - start));
  must_run({std::istream_iterator<std::string>(line), {}});
  wait_until("the clone starts", [&] { return run_on("c", {"up"}).status == 0; });

  must_run({"del", "t", "k"});
  must_run_on("desk", {"recover", "t", "--from", scratch("c")});
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
