#include <boost/test/unit_test.hpp>
#include <regrow/tuple.hpp>

#include "common/base/limits.hpp"
#include "tests/cluster/conversation.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

constexpr std::string_view kIdle = "regrow> ";
constexpr std::string_view kOpen = "regrow (transaction)> ";
constexpr std::string_view kFailed = "regrow (failed)> ";
constexpr std::string_view kControlC = "\x03";
constexpr std::string_view kControlD = "\x04";
constexpr std::string_view kUpArrow = "\x1b[A";

struct ShellCluster : ServingCluster {
  Finished script(std::string_view lines) { return run({"shell"}, lines); }

  // With no locale, as in a container.
  Conversation converse(Conversation::Line line = Conversation::Line::terminal) const {
    return {
        line, {program_path("regrow"), "-c", folder(), "shell"}, {"TERM=xterm", "HOME=" + scratch("home")}};
  }

  void wait_for_a_blocked_transaction(bool wanted = true) const {
    client::Client node = connect();
    wait_until("a transaction waits, or no longer does", [&] {
      const std::vector<client::TransactionInfo> all = must(node.list_transactions());
      return wanted ==
             std::any_of(all.begin(), all.end(), [](const auto& one) { return one.state == "blocked"; });
    });
  }
};

// Types a line at a prompt, and returns what follows it, up to the next prompt, which must be this one.
std::string enter(Conversation& shell, std::string_view keys, std::string_view prompt) {
  shell.type(std::string(keys) + '\r');
  shell.expect("\n");
  std::string said = shell.expect("> ");
  BOOST_REQUIRE_MESSAGE(said.ends_with(prompt), keys << " led to " << said);
  said.resize(said.size() - prompt.size());
  return said;
}

BOOST_FIXTURE_TEST_SUITE(shell, ShellCluster)

BOOST_AUTO_TEST_CASE(every_command_prints_and_accepts_tuples) {
  must(connect().put("t", tuple::pack(7, "ann", tuple::Binary{Bytes(1, '\0')}), "a"));
  must_run({"put", "t", R"((7, "anna"))", "b"});
  must_run({"put", "t", "(-3)", "\\x1b[2J"});
  must_run({"put", "t", "(70)", R"(\x2d)"});
  must_run({"put", "t", "(draft) notes", "e"});
  must_run({"put", "t", R"(\(70))", "f"});
  BOOST_TEST(must(connect().get("t", tuple::pack(7, "anna"))).value() == "b");
  BOOST_TEST(must(connect().get("t", "(70)")).value() == "f");

  const std::string ann = "(7, \"ann\", b\"\\x00\")\ta\n";
  const std::string anna = "(7, \"anna\")\tb\n";
  BOOST_TEST(must_run({"scan", "t"}) ==
             "(-3)\t\\x1b[2J\n" + ann + anna + "(70)\t\\x2d\n\\(70)\tf\n(draft) notes\te\n");
  BOOST_TEST(must_run({"scan", "t", "--prefix", "(7)"}) == ann + anna);
  BOOST_TEST(must_run({"scan", "t", "--prefix", R"((7, "ann"))"}) == ann);
  BOOST_TEST(must_run({"scan", "t", "--from", "(0)", "--to", "(8)"}) == ann + anna);
  BOOST_TEST(run({"put", "t", "(7, ann)", "v"}).status == 2);
  BOOST_TEST(contains(run({"get", "t", "(8,'bob')"}).errors, R"(has no key (8, "bob"))"));

  must_run({"mark", "full"});
  must_run({"del", "t", R"((7, "anna"))"});
  must_run({"del", "t", "(70)"});
  BOOST_TEST(must_run({"recover", "t", "--at", "full", "--prefix", "(7)", "--dry-run"})
                 .starts_with("missing\t(7, \"anna\")\nwould restore 1 row;"));
}

BOOST_AUTO_TEST_CASE(a_script_prints_results_and_nothing_else) {
  const Finished finished = script(
      "\xef\xbb\xbf# Saved on Windows.\r\n"
      "table create 'my fruit'\r\n"
      "\r\n"
      "begin\r\n"
      "  put 'my fruit' \"blood orange\" {\"note\": \"a \\\\\"b\\\\\"\"}  # JSON\r\n"
      "  put 'my fruit' (1, \"é è\") \\x1b\\n\r\n"
      "  scan 'my fruit' --limit 1\r\n"
      "commit\r\n"
      "begin\r\n"
      "del 'my fruit' (1, \"é è\")\r\n"
      "rollback\r\n"
      "table list\r\n"
      "get 'my fruit' (1, \"é è\")\r\n"
      "scan 'my fruit' --reverse\r\n"
      "exit\r\n"
      "never read");
  BOOST_TEST(finished.status == 0);
  BOOST_TEST(finished.errors.empty(), finished.errors);
  const std::string row = "(1, \"é è\")\t\\x1b\\n\n";
  BOOST_TEST(finished.output ==
             row + "my fruit\nt\n\\x1b\\n\nblood orange\t{\"note\": \"a \\\\\"b\\\\\"\"}\n" + row);
  BOOST_TEST(must(connect().get("my fruit", "blood orange")).value() == R"({"note": "a \"b\""})");

  BOOST_TEST(script("put t big " + std::string(kMaxValueBytes, 'v')).status == 0);
  BOOST_TEST(must(connect().get("t", "big")).value().size() == kMaxValueBytes);
  BOOST_TEST(contains(script("help\nhelp scan\n").output, "--prefix"));
}

BOOST_AUTO_TEST_CASE(a_script_stops_at_the_first_error_with_its_line_and_status) {
  struct Mistake {
    std::string line;
    int status = 0;
    std::string cause;
  };
  const std::vector<Mistake> mistakes{{"get t absent", 1, "has no key 'absent'"},
                                      {"frobnicate", 2, "not a command"},
                                      {"put t k two words", 2, "'words' is not expected"},
                                      {"put t k \"open", 2, "not closed"},
                                      {"put t k -", 2, "not standard input"},
                                      {"put t k v -c elsewhere", 2, "'-c' is not expected"},
                                      {"put t k caf\xe9", 2, "UTF-8"},
                                      {"begin", 2, "open already"},
                                      {"table drop t", 2, "cannot be part of a transaction"},
                                      {"shell", 2, "does not run inside"},
                                      {"put absent k v", 3, "absent"},
                                      {"txn kill 999999999", 1, "the command failed"}};
  for (const auto& [line, status, cause] : mistakes) {
    const Finished finished = script("begin\nput t before 1\n" + line + "\ncommit\nput t after 1\n");
    BOOST_TEST(finished.status == status, finished.errors);
    for (const std::string& part : Words{"line 3: ", cause, "transaction is rolled back"})
      BOOST_TEST(contains(finished.errors, part), finished.errors);
  }
  const Finished unfinished = script("begin\nput t before 1\n");
  BOOST_TEST((unfinished.status == 2 && contains(unfinished.errors, "rolled back")), unfinished.errors);
  BOOST_TEST(script("commit\n").status == 2);
  BOOST_TEST(must_run({"scan", "t"}).empty());
}

BOOST_AUTO_TEST_CASE(an_idle_transaction_keeps_the_range_that_it_has_read) {
  Conversation shell = converse(Conversation::Line::socket);
  shell.type("begin\nput t mine 1\nscan t\n");
  BOOST_TEST(shell.expect("\n") == "mine\t1\n");

  // For longer than the node bears with a silent client.
  const Status phantom =
      connect({.timeout = kSilentConnectionLimit + 2 * kHeartbeatInterval}).put("t", "new", "2");
  BOOST_TEST(fails_with(phantom, Errc::timeout));
  shell.type("commit\nscan t\nexit\n");
  BOOST_TEST(shell.expect("\n") == "mine\t1\n");
  BOOST_TEST(shell.finish() == 0);
}

BOOST_AUTO_TEST_CASE(nothing_runs_after_a_lost_transaction_and_the_shell_outlives_the_node) {
  Conversation shell = converse();
  shell.expect(kIdle);
  enter(shell, "begin", kOpen);
  enter(shell, "put t a 1", kOpen);
  for (const char* harmless : {"get t absent", "put absent k v", "putt"})
    BOOST_TEST(enter(shell, harmless, kOpen).starts_with("error: "));

  kill(Role::node);
  up();
  BOOST_TEST(enter(shell, "put t b 2", kFailed).starts_with("error: "));
  for (const char* refused : {"put t c 3", "begin", "table drop t"})
    BOOST_TEST(contains(enter(shell, refused, kFailed), "not run"));
  BOOST_TEST(contains(enter(shell, "commit", kIdle), "nothing is committed"));
  BOOST_TEST(enter(shell, "scan t", kIdle).empty());

  enter(shell, "down", kIdle);
  BOOST_TEST(contains(enter(shell, "put t d 4", kIdle), "regrow up"));
  enter(shell, "up", kIdle);
  BOOST_TEST(enter(shell, "put t e 5", kIdle).empty());

  enter(shell, "begin", kOpen);
  enter(shell, "put t f 6", kOpen);
  shell.type(kControlD);
  shell.expect("The open transaction is rolled back.");
  BOOST_TEST(shell.finish() == 0);
  BOOST_TEST(must_run({"scan", "t"}) == "e\t5\n");
}

BOOST_AUTO_TEST_CASE(tab_completes_commands_flags_and_tables) {
  for (const char* name : {"café au lait", "cafés", "orders"}) must(connect().create_table(name));
  Conversation shell = converse();
  shell.expect(kIdle);
  enter(shell, "pu\tor\té 日本🌱", kIdle);
  BOOST_TEST(must(connect().get("orders", "é")).value() == "日本🌱");
  enter(shell, "put \"café a\tk v", kIdle);
  BOOST_TEST(enter(shell, "sc\t--li\t1 'café \t--rev\t", kIdle) == "k\tv\n");
  enter(shell, "tab\tdr\tcafés\t", kIdle);
  BOOST_TEST(enter(shell, "table l\t", kIdle) == "café au lait\norders\nt\n");

  shell.type("get \t");
  shell.expect("\"café au lait\"  orders  t\n");
  shell.expect("regrow> get");
  BOOST_TEST(enter(shell, "o\té", kIdle) == "日本🌱\n");
}

BOOST_AUTO_TEST_CASE(the_history_lasts_from_one_run_to_the_next) {
  {
    Conversation killed = converse();
    killed.expect(kIdle);
    enter(killed, "put t é 1", kIdle);
    enter(killed, "get t é", kIdle);
    enter(killed, " put t password hush", kIdle);
  }
  BOOST_TEST(script("get t password\n").output == "hush\n");
  const fs::path file = scratch("home/.local/state/regrow/history");
  BOOST_TEST(cli::read_text_file(file) == "put t é 1\nget t é\n");
  BOOST_TEST((fs::status(file).permissions() == fs::perms{0600}));

  Conversation shell = converse();
  shell.expect(kIdle);
  BOOST_TEST(enter(shell, kUpArrow, kIdle) == "1\n");
}

BOOST_AUTO_TEST_CASE(control_c_drops_the_line_or_stops_the_command) {
  Conversation shell = converse();
  shell.expect(kIdle);
  enter(shell, "begin", kOpen);
  shell.type("put t dropped 1");
  shell.type(kControlC);
  shell.expect("^C");
  shell.expect(kOpen);
  enter(shell, "commit", kIdle);

  client::Transaction holder = connect().begin();
  must(holder.put("t", "locked", "held"));
  const auto interrupt_a_wait = [&](std::string_view answer, std::string_view prompt) {
    shell.type("put t locked mine\r");
    wait_for_a_blocked_transaction();
    shell.type(kControlC);
    shell.expect(answer);
    shell.expect(prompt);
    wait_for_a_blocked_transaction(false);
  };
  interrupt_a_wait("interrupted; nothing was changed", kIdle);
  enter(shell, "begin", kOpen);
  enter(shell, "put t other 1", kOpen);
  interrupt_a_wait("interrupted; the transaction is rolled back", kFailed);
  enter(shell, "rollback", kIdle);
  must(holder.commit());
  BOOST_TEST(enter(shell, "scan t", kIdle) == "locked\theld\n");

  // Far more than the terminal holds while nobody reads it.
  client::Batch rows;
  for (int i = 0; i < 5000; ++i) rows.put("t", tuple::pack(i), std::string(100, 'v'));
  must(connect().execute(rows));
  enter(shell, "begin", kOpen);
  shell.type("scan t\r");
  shell.expect("(0)\t");
  shell.type(kControlC);
  BOOST_TEST(!contains(shell.expect("interrupted\n"), "(4999)"));
  shell.expect(kOpen);
  BOOST_TEST(enter(shell, "commit", kIdle).empty());

  shell.type("status --json --watch\r");
  shell.expect("protected");
  shell.type(kControlC);
  shell.expect("interrupted\n");
  shell.expect(kIdle);
  shell.type("exit\r");
  BOOST_TEST(shell.finish() == 0);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
