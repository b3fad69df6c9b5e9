#include <boost/test/unit_test.hpp>
#include <csignal>
#include <fstream>
#include <future>
#include <regex>

#include "common/base/limits.hpp"
#include "tests/cluster/cloning.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;

struct Recovering : Cloning {
  void fill(const std::string& table, const std::string& prefix, int rows) {
    client::Batch batch;
    for (int i = 0; i < rows; ++i) {
      batch.put(table, fmt::format("{}{:06}", prefix, i), fmt::format("old {}", i));
      if (batch.size() < 100 && i + 1 < rows) continue;
      must(db.execute(batch));
      batch.clear();
    }
  }

  // With the temporary files in a folder of the test's.
  Running start_shell(const std::string& line) {
    fs::create_directories(scratch("tmp"));
    return start_program({"/usr/bin/env", "PATH=" + program_path(""), "REGROW_CLUSTER=" + folder(),
                          "TMPDIR=" + scratch("tmp"), "/bin/sh", "-c", "exec " + line});
  }

  std::string shell(const std::string& line) {
    const Finished finished = start_shell(line).wait();
    BOOST_REQUIRE_MESSAGE(finished.status == 0, line << ": " << finished.errors);
    expect_nothing_left();
    return finished.output;
  }

  // The folders of the commands that run, or were killed.
  std::vector<fs::path> temporary_folders() const { return {fs::directory_iterator(scratch("tmp")), {}}; }

  // The one process of this name that has a file in the folder as its standard input or its log.
  static cli::Process process_of(const fs::path& folder, const std::string& name) {
    for (const cli::Process& process : cli::Process::all_named(name)) {
      for (const int stream : {0, 1}) {
        std::error_code gone;
        const fs::path file = fs::read_symlink(fmt::format("/proc/{}/fd/{}", process.pid(), stream), gone);
        if (file.string().starts_with(fs::canonical(folder).string() + '/')) return process;
      }
    }
    throw std::runtime_error("there is no " + name);
  }

  // Runs the line in a shell that first notes its pid, which the command takes over.
  Running start_killable(const std::string& line) {
    return start_shell(fmt::format("/bin/sh -c 'echo $$ >{}; exec {}'", scratch("pid"), line));
  }
  void kill_command() const {
    must(cli::Process::find(std::stoi(cli::read_text_file(scratch("pid")))).value().signal(SIGKILL));
  }

  void expect_nothing_left() {
    BOOST_TEST(fs::is_empty(scratch("tmp")));
    BOOST_TEST(clone_count() == 0);
  }

  client::Client db = serve();
};

// The lines of the code blocks in one section.
Words readme_code(const std::string& heading) {
  const std::string readme = cli::read_text_file(REGROW_README);
  const std::size_t start = readme.find("\n## " + heading + '\n');
  BOOST_REQUIRE(start != std::string::npos);
  std::istringstream section(readme.substr(start, readme.find("\n## ", start + 1) - start));
  Words code;
  bool is_code = false;
  for (std::string line; std::getline(section, line);) {
    if (line.starts_with("```")) {
      is_code = !is_code;
    } else if (is_code) {
      code.push_back(line);
    }
  }
  return code;
}

// The BEFORE column of the first commit that `regrow history` prints.
std::string point_before(const std::string& text) {
  std::smatch match;
  return std::regex_search(text, match, std::regex(R"(Z +(\d+) +\d+ .*commit to)")) ? match.str(1) : "";
}

BOOST_FIXTURE_TEST_SUITE(recover, Recovering)

BOOST_AUTO_TEST_CASE(the_readme_puts_a_wrong_delete_right_under_load) {
  constexpr int kRows = 20'000;
  must(db.create_table("orders"));
  fill("orders", "eu/", kRows);
  Rows expected = rows_of(db, "orders");

  // It adds rows, and once they are deleted, writes every one of some of the old keys anew.
  std::atomic<bool> is_deleted = false;
  std::atomic<bool> is_over = false;
  std::atomic<int> commits = 0;
  auto load = std::async(std::launch::async, [&, node = connect()]() mutable -> Result<Rows> {
    Rows written;
    for (std::int64_t i = 0; !is_over; ++i, ++commits) {
      const Bytes key =
          is_deleted && i % 2 == 0 ? fmt::format("eu/{:06}", i * 7919 % kRows) : fmt::format("us/{}", i);
      REGROW_TRY(node.put("orders", key, written[key] = fmt::format("new {}", i)));
    }
    return written;
  });
  const auto end_load = std::shared_ptr<void>(nullptr, [&](void*) { is_over = true; });
  wait_until("the load runs", [&] { return commits > 50; });
  BOOST_TEST(must(db.delete_range("orders", client::KeyRange::with_prefix("eu/"))) == kRows);
  is_deleted = true;
  wait_until("rows are written since", [&, then = commits.load()] { return commits > then + 50; });

  std::string sample;
  std::string point;
  std::string output;
  for (const std::string& line : readme_code("I deleted the wrong rows an hour ago")) {
    if (sample.empty()) sample = point_before(line);
    if (!line.starts_with("regrow ")) continue;
    output = shell(sample.empty() ? line : std::regex_replace(line, std::regex(sample), point));
    if (point.empty()) point = point_before(output);
  }
  is_over = true;
  for (const auto& [key, value] : must(load.get())) expected[key] = value;
  BOOST_TEST(contains(output, "kept\teu/"), output);
  BOOST_CHECK(rows_of(db, "orders") == expected);
}

BOOST_AUTO_TEST_CASE(rows_written_since_are_kept_unless_it_is_told_otherwise) {
  for (const char* key : {"a/gone", "a/longer", "a/other", "a/same", "b/gone"}) must(db.put("t", key, "old"));
  must(db.mark("m"));
  for (const char* key : {"a/gone", "b/gone"}) must(db.del("t", key));
  must(db.put("t", "a/longer", "older"));
  for (const char* key : {"a/other", "a/young"}) must(db.put("t", key, "new"));
  Rows rows = rows_of(db);

  BOOST_TEST(shell("regrow recover t --at m --prefix a/ --dry-run") ==
             "missing\ta/gone\nkept\ta/longer\nkept\ta/other\n"
             "would restore 1 row; 1 unchanged; 2 written since, and would be kept\n");
  shell("regrow recover t --at m --dry-run --overwrite");
  BOOST_CHECK(rows_of(db) == rows);

  BOOST_TEST(shell("regrow recover t --at m --prefix a/") ==
             "kept\ta/longer\nkept\ta/other\nrestored 1 row; 1 unchanged; 2 written since, and kept\n");
  BOOST_TEST(contains(shell("regrow recover t --at m --prefix a/"), "restored 0 rows; 2 unchanged"));
  rows["a/gone"] = "old";
  BOOST_CHECK(rows_of(db) == rows);

  BOOST_TEST(contains(shell("regrow recover t --at m --overwrite"), "overwritten\ta/other\n"));
  rows["a/longer"] = rows["a/other"] = rows["b/gone"] = "old";
  BOOST_CHECK(rows_of(db) == rows);
}

BOOST_AUTO_TEST_CASE(a_dropped_table_comes_back_with_large_values_and_any_keys) {
  fill("t", "", 1000);
  for (const Bytes& key : {Bytes(), Bytes("\0\n\xff", 3), Bytes(kMaxKeyBytes, '\xff')})
    must(db.put("t", key, Bytes(kMaxValueBytes - key.size(), 'v') + key));
  must(db.put("t", "empty", ""));
  must(db.create_table("bare"));
  const Rows rows = rows_of(db);
  must(db.mark("m"));
  for (const char* table : {"t", "bare"}) must(db.drop_table(table));

  BOOST_TEST(contains(shell("regrow recover t --at m --dry-run"), "would restore 1,004 rows and the table"));
  BOOST_TEST(must(db.list_tables()).empty());
  shell("regrow recover t --at m");
  shell("regrow recover bare --at m");
  BOOST_CHECK(rows_of(db) == rows);
  BOOST_TEST(rows_of(db, "bare").empty());
  BOOST_TEST(contains(shell("regrow recover t --at m"), "restored 0 rows; 1,004 unchanged"));

  BOOST_TEST(start_shell("regrow recover typo --at m").wait().status == 1);
  BOOST_TEST(start_shell("regrow recover t").wait().status == 2);
  BOOST_TEST(must(db.list_tables()).size() == 2);
  expect_nothing_left();
}

BOOST_AUTO_TEST_CASE(a_clone_of_another_database_is_refused) {
  Cloning other;
  must(other.serve().put("t", "k", "theirs"));
  other.clone("c");
  const Finished refused = run({"recover", "t", "--from", other.scratch("c"), "--overwrite"});
  BOOST_TEST((refused.status == 2 && contains(refused.errors, "not a clone of this")), refused.errors);
  BOOST_TEST(rows_of(db).empty());
}

BOOST_AUTO_TEST_CASE(it_waits_for_a_writer_and_cleans_up_when_it_is_interrupted_or_fails) {
  fill("t", "", 1000);
  must(db.mark("m"));
  Rows rows = rows_of(db);
  must(db.delete_range("t", {}));
  const auto await_blocked = [&] {
    wait_until("it is blocked", [&] { return contains(must_run({"txn", "list"}), "blocked"); });
  };
  // It finds the row missing, and then must wait to write it.
  client::Transaction rival = db.begin();
  BOOST_TEST(!must(rival.get("t", "000700")).has_value());

  Running interrupted = start_shell("regrow recover t --at m");
  await_blocked();
  BOOST_TEST(interrupted.interrupt().status == 130);
  expect_nothing_left();
  BOOST_TEST(start_shell("regrow recover t --at m --timeout 2").wait().status == 3);
  expect_nothing_left();

  Running patient = start_shell("regrow recover t --at m");
  await_blocked();
  // Of two transactions that deadlock, the younger is rolled back.
  must(rival.put("t", "000700", rows["000700"] = "the rival's"));
  must(rival.commit());
  BOOST_TEST(patient.wait().output.starts_with("kept\t000700\n"));
  BOOST_CHECK(rows_of(db) == rows);
}

BOOST_AUTO_TEST_CASE(a_killed_command_leaves_no_node_pin_or_folder) {
  must(db.put("t", "k", "v"));
  must(db.mark("m"));
  client::Transaction rival = db.begin();
  must(rival.del("t", "k"));
  for (const bool has_host_died : {false, true}) {
    Running command = start_killable("regrow recover t --at m");
    wait_until("it is blocked", [&] { return contains(must_run({"txn", "list"}), "blocked"); });
    const fs::path folder = temporary_folders().at(0);
    cli::Process node = process_of(folder, "regrow-node");

    // Another command leaves this one's clone alone.
    BOOST_TEST(start_shell("regrow export t").wait().status == 0);
    BOOST_TEST((node.running() && clone_count() == 1));

    if (has_host_died) {
      for (cli::Process process : {process_of(folder, "regrow-janitor"), node}) must(process.signal(SIGKILL));
    }
    kill_command();
    command.wait();
    if (has_host_died) shell("regrow export t");
    wait_until("its folder has gone", [&] { return !fs::exists(folder); });
    BOOST_TEST(!node.running());
    expect_nothing_left();
    wait_until("its transaction has gone", [&] { return !contains(must_run({"txn", "list"}), "blocked"); });
  }
}

BOOST_AUTO_TEST_CASE(a_killed_demo_chaos_run_or_benchmark_leaves_no_daemon_or_folder) {
  for (const std::string& line :
       {std::string("regrow demo --warehouses 1 --pool 16MiB"), std::string("regrow chaos"),
        "regrow bench modes --quick --out " + scratch("figures")}) {
    Running command = start_killable(line);
    std::vector<cli::Process> daemons;
    wait_until("its node runs", [&] {
      try {
        daemons.clear();
        for (const cli::Role role : cli::kRoles)
          daemons.push_back(process_of(temporary_folders().at(0), cli::program_name(role)));
        return true;
      } catch (const std::exception&) {
        return false;
      }
    });
    kill_command();
    wait_until("its folder has gone", [&] { return temporary_folders().empty(); });
    for (cli::Process& daemon : daemons) BOOST_TEST(!daemon.running(), line);
  }
}

BOOST_AUTO_TEST_CASE(a_sweep_spares_a_copied_folder_and_orders_that_others_could_have_written) {
  const auto leave = [&](const std::string& name, const std::string& named, fs::perms mode) {
    fs::create_directories(scratch("tmp/" + name));
    fs::permissions(scratch("tmp/" + name), mode);
    const fs::path orders = scratch("tmp/" + name + "/janitor.orders");
    const fs::path folder = scratch("tmp/" + named);
    std::ofstream(orders) << folder << '\n' << folder << '\n';
    fs::permissions(orders, fs::perms::owner_read | fs::perms::owner_write);
  };
  leave("regrow-orphan", "regrow-orphan", fs::perms::owner_all);
  leave("regrow-copy", "regrow-open", fs::perms::owner_all);
  leave("regrow-open", "regrow-open", fs::perms::all);
  BOOST_TEST(start_shell("regrow export t").wait().status == 0);
  BOOST_TEST((temporary_folders().size() == 2 && !fs::exists(scratch("tmp/regrow-orphan"))));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
