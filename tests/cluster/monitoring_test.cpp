#include <sys/socket.h>

#include <boost/test/unit_test.hpp>
#include <fstream>
#include <sstream>

#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

struct Monitored : ServingCluster {
  posix::Descriptor dial(Role role) const {
    return test::dial(must(parse_http_address(cli::service_of(settings(), role).http_address)));
  }

  // The whole answer, from its status line on.
  std::string http(Role role, const std::string& request, const std::string& headers = {}) const {
    const posix::Descriptor connection = dial(role);
    const std::string text = request + " HTTP/1.1\r\n" + headers + "\r\n";
    send(connection.get(), text.data(), text.size(), MSG_NOSIGNAL);
    return read_to_end(connection);
  }

  double metric(Role role, const std::string& name) const {
    std::istringstream lines(http(role, "GET /metrics"));
    for (std::string line; std::getline(lines, line);) {
      if (line.starts_with(name + " ") || line.starts_with(name + "{"))
        return std::stod(line.substr(line.rfind(' ')));
    }
    throw std::runtime_error("there is no metric " + name);
  }

  void await_metric(const std::string& name, double value) const {
    wait_until(fmt::format("{} is {}", name, value), [&] { return metric(Role::node, name) == value; });
  }

  std::string warnings() { return run({"status", "--json"}).json("/warnings"); }

  // The status page once its script has run, without the script. The browser can reach nothing but loopback.
  std::string page_in_browser() {
    const Finished browser =
        start_program({"/usr/bin/env", "chromium", "--headless", "--no-sandbox", "--disable-gpu",
                       "--no-proxy-server", "--disable-background-networking",
                       "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                       "--user-data-dir=" + scratch("browser"), "--virtual-time-budget=1500", "--dump-dom",
                       settings().node.http_address})
            .wait();
    BOOST_REQUIRE_MESSAGE(browser.status == 0 && contains(browser.output, "<main"), browser.errors);
    const std::size_t begin = browser.output.find("<body");
    return browser.output.substr(begin, browser.output.rfind("</main>") - begin);
  }
};

BOOST_FIXTURE_TEST_SUITE(monitoring, Monitored)

BOOST_AUTO_TEST_CASE(each_daemon_serves_health_readiness_and_metrics) {
  for (const Role role : cli::kRoles) {
    for (const char* request : {"GET /healthz", "GET /readyz", "GET /metrics"})
      BOOST_TEST(http(role, request).starts_with("HTTP/1.1 200"), request);
    BOOST_TEST(http(role, "GET /../cluster.toml").starts_with("HTTP/1.1 404"));
    BOOST_TEST(http(role, "POST /").starts_with("HTTP/1.1 405"));
    BOOST_TEST(metric(role, "regrow_ready") == 1);
    BOOST_TEST(metric(role, "process_resident_memory_bytes") > 1e6);
    BOOST_TEST(
        start_program({cli::program_name(role), "--config", paths().config(), "--probe"}).wait().status == 0);
  }
  BOOST_TEST(metric(Role::backupd, "regrow_backupd_backups") == 1);

  const double commits = metric(Role::node, "regrow_commits_total");
  for (const char* key : {"a", "b", "c"}) must_run({"put", "t", key, "v"});
  BOOST_TEST(metric(Role::node, "regrow_commits_total") >= commits + 3);
  BOOST_TEST(metric(Role::node, "regrow_transaction_duration_seconds_count") == 3);
  BOOST_TEST(metric(Role::node, "regrow_transaction_duration_seconds_sum") > 0);
  await_metric("regrow_archive_lag_bytes", 0);
  BOOST_TEST(metric(Role::archiver, "regrow_archiver_durable_lsn") ==
             metric(Role::node, "regrow_durable_lsn"));

  kill(Role::archiver);
  BOOST_TEST(start_program({"regrow-archiver", "--config", paths().config(), "--probe"}).wait().status == 1);
  must_run({"put", "t", "d", "v"});
  await_metric("regrow_protected", 0);
  BOOST_TEST(metric(Role::node, "regrow_archive_lag_bytes") > 0);
  BOOST_TEST(http(Role::node, "GET /readyz").starts_with("HTTP/1.1 200"));
}

BOOST_AUTO_TEST_CASE(a_node_that_waits_to_take_over_is_healthy_but_not_ready) {
  down();
  fs::remove_all(settings().node.log_dir);
  const Running node = start_program({"regrow-node", "--config", paths().config(), "--takeover"});
  wait_until("it says what it waits for", [&] {
    return contains(start_program({"regrow-node", "--config", paths().config(), "--probe"}).wait().output,
                    "asking the archiver");
  });
  BOOST_TEST(http(Role::node, "GET /healthz").starts_with("HTTP/1.1 200"));
  BOOST_TEST(http(Role::node, "GET /readyz").starts_with("HTTP/1.1 503"));
}

BOOST_AUTO_TEST_CASE(silent_and_oversized_http_requests_are_cut_off) {
  std::vector<posix::Descriptor> silent;
  while (silent.size() < 32) silent.push_back(dial(Role::node));
  BOOST_TEST(http(Role::node, "GET /healthz").starts_with("HTTP/1.1 200"));
  std::string headers;
  while (headers.size() < 32 * kKiB) headers += "X-Filler: 0123456789\r\n";
  BOOST_TEST(!http(Role::node, "GET /healthz", headers).starts_with("HTTP/1.1 200"));
  for (const posix::Descriptor& connection : silent) BOOST_TEST(read_to_end(connection).empty());
}

BOOST_AUTO_TEST_CASE(status_warns_of_a_shared_disk_and_of_a_missing_spare) {
  wait_until("all four sharers are named", [&] {
    return contains(warnings(), fmt::format("with the log, the spare {}, the archive, the backups",
                                            settings().node.spare_dirs[0]));
  });
  BOOST_TEST(metric(Role::node, "regrow_data_disk_sharers") == 4);
  BOOST_TEST(metric(Role::node, "regrow_spare_folders") == 1);
  BOOST_TEST(contains(must_run({"device", "list"}), "/spare\tspare\t"));

  fs::remove_all(settings().node.spare_dirs[0]);
  std::ofstream(settings().node.spare_dirs[0]) << "not a folder";
  await_metric("regrow_spare_folders", 0);
  BOOST_TEST(contains(warnings(), "no usable spare"));
  BOOST_TEST(contains(must_run({"device", "list"}), "/spare\tunusable\t"));
  must_run({"device", "add", scratch("disk")});
  BOOST_TEST(!contains(warnings(), "no usable spare"));
}

BOOST_AUTO_TEST_CASE(the_transaction_that_blocks_others_can_be_found_and_killed) {
  client::Client db = connect();
  client::Transaction holder = db.begin();
  must(holder.put("t", "k", "never"));
  Running waiter = start({"put", "t", "k", "v"});
  wait_until("one is blocked", [&] { return contains(must_run({"txn", "list"}), "blocked"); });

  const auto open = must(db.list_transactions());
  const auto blocked =
      std::find_if(open.begin(), open.end(), [](const auto& each) { return each.state == "blocked"; });
  BOOST_REQUIRE(blocked != open.end() && blocked->blocked_by.size() == 1);
  const auto blocker = std::find_if(open.begin(), open.end(),
                                    [&](const auto& each) { return each.id == blocked->blocked_by[0]; });
  BOOST_REQUIRE(blocker != open.end());
  BOOST_TEST((blocker->state == "idle" && blocker->client.starts_with("localhost") &&
              blocker->tables == Words{"t"}));

  must_run({"txn", "kill", std::to_string(blocker->id)});
  BOOST_TEST(waiter.wait().status == 0);
  BOOST_TEST(fails_with(holder.commit(), Errc::transaction_lost));
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  BOOST_TEST(run({"txn", "kill", std::to_string(blocker->id)}).status == 1);
}

BOOST_AUTO_TEST_CASE(a_log_has_one_line_for_each_event_as_text_or_json) {
  down();
  for (const std::string format : {"text", "json"}) {
    Running archiver =
        start_program({"/usr/bin/env", "REGROW_LOGGING_FORMAT=" + format, program_path("regrow-archiver"),
                       "--config", paths().config(), "--set", "archiver.dir=two\nlines \"quoted\""});
    wait_until("it serves", [&] { return client::archiver_status(settings().archiver.address).has_value(); });
    const Finished finished = archiver.interrupt();
    BOOST_TEST(finished.status == 0);
    BOOST_TEST(
        contains(finished.errors, format == "json" ? R"(two\nlines \"quoted\")" : R"(two\x0alines "quoted")"),
        finished.errors);
    std::istringstream lines(finished.errors);
    for (std::string line; std::getline(lines, line);) {
      BOOST_TEST((format == "json" ? Finished{.output = line}.json("/program") == "\"regrow-archiver\""
                                   : contains(line, "Z info: ")),
                 line);
    }
  }
}

BOOST_AUTO_TEST_CASE(the_status_page_shows_a_restore_and_keeps_names_as_text) {
  const std::string markup = "<img src=x onerror=\"document.body.id='run'\">";
  const std::string as_text = "&lt;img src=x onerror=";
  client::Client db = connect();
  must(db.create_table(markup));
  for (int row = 0; row < 8; ++row) must(db.put(markup, std::to_string(row), Bytes(kMiB, 'x')));
  down();
  up({"node.spare_dirs=spare," + scratch("<img src=y>/missing")});

  const std::string source = http(Role::node, "GET /");
  BOOST_TEST((contains(source, "default-src 'none'") && !contains(source, "http://") &&
              !contains(source, "https://")));
  std::string page = page_in_browser();
  BOOST_TEST((contains(page, ">Protected, but not against losing the disk<") && contains(page, ">Idle<") &&
              contains(page, ">no commits<")),
             page);

  // With backupd away, a miss waits, and so its segment is asked for before the background pass gets there.
  kill(Role::backupd);
  fs::remove_all(settings().node.data_dir);
  await_metric("regrow_restore_running", 1);
  await_metric("regrow_protected", 0);
  Running miss = start({"--timeout", "100", "get", markup, "0"});
  wait_until("the miss waits", [&] { return !must(db.list_transactions()).empty(); });
  page = page_in_browser();
  for (const char* part : {">Cannot serve<", "Clients: ", "Fix: ", "backupd does not answer", ">Running, 0%<",
                           "class=\"s0\"", "Cause: ", "&lt;img src=y&gt;: No such file"})
    BOOST_TEST(contains(page, part), part);
  BOOST_TEST(!contains(page, "<img"), page);

  must_run({"up"});
  BOOST_TEST(miss.wait().status == 0);
  await_metric("regrow_restores_completed_total", 1);
  page = page_in_browser();
  const std::string map =
      page.substr(page.find("id=\"map\""), page.find("id=\"legend\"") - page.find("id=\"map\""));
  BOOST_TEST(
      (contains(map, "class=\"s2\"") && contains(map, "class=\"s3\"") && !contains(map, "class=\"s0\"")),
      map);
  BOOST_TEST((contains(page, as_text) && !contains(page, "<img") && !contains(page, "id=\"run\"")), page);
}

BOOST_AUTO_TEST_CASE(the_shell_completes_commands_and_flags) {
  std::ofstream(scratch("completion")) << must_run({"completion", "bash"});
  const auto complete = [&](const std::string& words) {
    const std::string script = fmt::format(
        "source {}; COMP_WORDS=({}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _regrow; echo "
        "${{COMPREPLY[*]}}",
        scratch("completion"), words);
    return start_program({"/usr/bin/env", "bash", "-c", script}).wait().output;
  };
  BOOST_TEST(complete("regrow st") == "status standby\n");
  BOOST_TEST(complete("regrow sh") == "shell\n");
  BOOST_TEST(complete("regrow -c table txn ''") == "list kill settle\n");
  BOOST_TEST(complete("regrow up db --ta") == "--takeover\n");
  BOOST_TEST(complete("regrow -c ''") == "\n");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
