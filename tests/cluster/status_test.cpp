#include <boost/test/unit_test.hpp>
#include <cstring>
#include <ctime>
#include <fstream>

#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

struct Watched : ServingCluster {
  std::string status() { return must_run({"status"}); }
  std::string await_status(const std::string& part) {
    std::string text;
    wait_until("the status says " + part, [&] { return contains(text = status(), part); });
    return text;
  }
  Finished probe_node() {
    return start_program({"regrow-node", "--config", paths().config(), "--probe"}).wait();
  }
  std::string waiting() { return run({"status", "--json"}).json("/waiting_settings"); }
};

bool has_time_after(const std::string& text, const std::string& words) {
  const std::size_t at = text.find(words);
  std::tm time{};
  return at != text.npos &&
         strptime(text.c_str() + at + words.size(), "%Y-%m-%d %H:%M UTC", &time) != nullptr &&
         std::abs(timegm(&time) - std::time(nullptr)) < 600;
}

BOOST_FIXTURE_TEST_SUITE(status_lines, Watched)

BOOST_AUTO_TEST_CASE(a_silent_archiver_leads_with_what_clients_feel_and_the_command) {
  using cli::Role;
  const std::string sound = await_status("shares a physical disk");
  BOOST_TEST(sound.starts_with("protected  yes, but only against losing the data file"), sound);
  BOOST_TEST(run({"status", "--json"}).json("/protected") == "true");

  kill(Role::archiver);
  const std::string text = await_status("  clients  backupd stands in");
  BOOST_TEST(text.starts_with("warning    the archiver does not answer"), text);
  BOOST_TEST(text.find("the archiver does not answer", 20) == text.npos, text);
  BOOST_TEST(contains(text, "  fix      run `regrow up " + folder() + "`\n"), text);
  BOOST_TEST(contains(text, "\nprotected  NO\nfailover   not ready: "), text);
  BOOST_TEST(probe_node().status == 0);

  kill(Role::backupd);
  BOOST_TEST(contains(await_status("  clients  all answers wait"), "  lease    LAPSED"));
  BOOST_TEST(run({"status", "--json"}).json("/node/ready") == "false");
  const Finished unready = probe_node();
  BOOST_TEST(
      (unready.status == 1 && contains(unready.output, "it has its database, but the node has no lease")),
      unready.output);

  must_run({"up"});
  go_local();
  kill(Role::archiver);
  kill(Role::backupd);
  must_run({"put", "t", "k", "alone"});
  BOOST_TEST(probe_node().status == 0);
  BOOST_TEST(waiting() == "[]");
}

BOOST_AUTO_TEST_CASE(a_lost_log_is_told_with_the_nodes_last_words_and_the_takeover_with_its_time) {
  go_local();
  must_run({"mark", "shipped"});
  std::filesystem::remove_all(settings().node.log_dir);
  wait_until("the node halts", [&] { return !paths().find_daemon(cli::Role::node); });
  const std::string text = status();
  BOOST_TEST(text.starts_with("warning    the node does not answer"), text);
  BOOST_TEST((has_time_after(text, "it ended at ") && contains(text, "the log disk has failed")), text);
  BOOST_TEST(contains(text, "run `regrow up " + folder() + " --takeover`"), text);
  BOOST_TEST(!contains(text, "behind"), text);

  must_run({"up", "--takeover"});
  BOOST_TEST(has_time_after(status(), "  cause    takeover at "), status());
}

BOOST_AUTO_TEST_CASE(a_setting_that_waits_for_a_restart_is_shown_for_each_daemon_that_reads_it) {
  BOOST_TEST(waiting() == "[]");
  must_run({"set", "node.log_limit=1GiB", "backup.retention=3d"});
  std::string text = await_status("backup.retention");
  BOOST_TEST(
      contains(text,
               R"(backup.retention = "3d" waits for a restart of regrow-backupd, which runs with "7d")"),
      text);
  await_status(R"(node.log_limit = "1GiB" waits for a restart of regrow-node)");

  std::string file = cli::read_text_file(paths().config());
  file.insert(file.find("[logging]\n") + std::strlen("[logging]\n"), "level = 'warning'\n");
  std::ofstream(paths().config()) << file;
  for (const cli::Role role : cli::kRoles)
    text = await_status(R"(logging.level = "warning" waits for a restart of )" + cli::program_name(role));
  BOOST_TEST(!contains(text, "1GiB\" waits for a restart of regrow-archiver"), text);
  BOOST_TEST(contains(text, "  fix      run `regrow down " + folder()), text);

  // The command gets the file as it was, as on another host.
  std::ofstream(scratch("mistyped")) << file << "levle = 1\n";
  std::filesystem::copy_file(paths().config(), folder() + "/other.toml");
  std::filesystem::rename(scratch("mistyped"), paths().config());
  wait_until("the daemons say that they would not start", [&] {
    return contains(start_program({"regrow", "-c", folder() + "/other.toml", "status"}).wait().output,
                    "regrow-archiver would not start again");
  });
  std::ofstream(paths().config()) << file;

  down();
  must_run({"up"});
  BOOST_TEST(waiting() == "[]");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
