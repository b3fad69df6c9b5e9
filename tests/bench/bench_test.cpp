#include <boost/test/unit_test.hpp>
#include <csignal>
#include <fstream>
#include <nlohmann/json.hpp>
#include <set>

#include "cluster/bench/base/files.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace fs = std::filesystem;
namespace {

using Json = nlohmann::json;

struct Bench : TestCluster {
  // Under root, PostgreSQL runs as another user.
  Bench() { fs::permissions(scratch(""), fs::perms::others_exec, fs::perm_options::add); }

  Running start_quick(Words arguments) {
    arguments.insert(arguments.begin(),
                     {"regrow", "bench", "--quick", "--out", scratch("out"), "--work", work()});
    return start_program(std::move(arguments));
  }

  Finished must_pass(const Words& arguments) {
    Finished finished = start_quick(arguments).wait();
    BOOST_REQUIRE_MESSAGE(finished.status == 0, finished.errors);
    return finished;
  }

  std::string work() const { return scratch("work"); }
  std::string output(const std::string& name) const { return cli::read_text_file(scratch("out/" + name)); }
  Json report(const std::string& experiment) const { return Json::parse(output(experiment + ".json")); }

  Json first_round(const std::string& experiment, const std::string& variant) const {
    return report(experiment).at("variants").at(variant).at("rounds").at(0);
  }

  void check_report(const std::string& experiment, const std::string& printed) {
    const Json whole = report(experiment);
    BOOST_TEST(whole.at("ok").get<bool>());
    BOOST_TEST(whole.at("variants").size() >= 2U);
    for (const auto& variant : whole.at("variants").items()) {
      if (variant.key().ends_with("cold-copy")) continue;
      BOOST_TEST(variant.value().at("/rounds/0/conditions/commits_checked"_json_pointer).get<int>() > 0);
      BOOST_TEST(contains(printed, variant.key()));
    }
    for (const auto& target : whole.at("targets").items()) {
      BOOST_TEST(target.value().at("verdict").get<std::string>() != "not measured");
      BOOST_TEST(contains(printed, target.key()));
      targets.insert(target.key());
    }
    const std::string chart = output(experiment + ".svg");
    BOOST_TEST((chart.starts_with("<svg") && contains(chart, "<polyline")));
    BOOST_TEST((!contains(chart, "nan") && !contains(chart, "inf")));
  }

  std::set<std::string> targets;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(bench_command, Bench)

// In three commands, none of which is long enough to look like a hang.
BOOST_AUTO_TEST_CASE(every_experiment_passes_its_checks_and_judges_its_targets) {
  for (const Words& experiments : {Words{"latency", "throughput", "bandwidth", "scale", "postgres"},
                                   {"cost", "modes"},
                                   {"kv", "archiving", "failover", "durability"}}) {
    const std::string printed = must_pass(experiments).output;
    for (const std::string& experiment : experiments) {
      BOOST_TEST_CONTEXT(experiment) { check_report(experiment, printed); }
    }
  }
  BOOST_TEST(targets.size() == 16U);

  const Json instant = first_round("modes", "paper-pool-25");
  BOOST_TEST(instant.at("/figures/misses_served"_json_pointer).get<int>() > 0);
  BOOST_TEST(instant.at("/conditions/direct_io"_json_pointer).is_boolean());
  const auto figure = [this](const char* experiment, const char* variant, const char* name) {
    return first_round(experiment, variant).at("figures").at(name).get<double>();
  };
  BOOST_TEST(figure("cost", "default-control-25", "followed_s") >=
             figure("cost", "default-pool-25", "restore_s"));
  BOOST_TEST(!first_round("cost", "default-control-25").at("figures").contains("restore_s"));
  BOOST_TEST(report("cost").at("/targets/work_lost/ratio/median"_json_pointer).get<double>() ==
                 1000 * figure("cost", "default-pool-25", "work_lost_s") /
                     figure("cost", "default-single-pass", "longest_pause_ms"),
             boost::test_tools::tolerance(0.001));
  BOOST_TEST(figure("failover", "default-failover", "misses_served") > 0);
  for (const char* side : {"default-pool-25", "default-postgres"})
    BOOST_TEST(figure("postgres", side, "log_to_replay_mb") > 0);
  const auto condition = [this](const char* experiment, const char* variant, const char* name) {
    return first_round(experiment, variant).at("conditions").at(name).get<double>();
  };
  BOOST_TEST(condition("scale", "runs-1", "runs_to_replay") == 1);
  BOOST_TEST(condition("scale", "runs-64", "runs_to_replay") > 32);
  BOOST_TEST(condition("modes", "paper-aries-copy", "work_transactions") ==
             condition("modes", "paper-pool-25", "work_transactions"));
  BOOST_TEST(condition("postgres", "default-postgres", "work_transactions") ==
                 condition("postgres", "default-pool-25", "work_transactions"),
             boost::test_tools::tolerance(0.02));
}

BOOST_AUTO_TEST_CASE(a_state_is_reused_from_the_folders_of_its_roles_and_a_lost_write_fails_the_run) {
  Words command{"kv", "--only", "*-a-uniform", "--limited-link", "--full-check"};
  for (const std::string role : {"data", "spare", "log", "archive", "backup"}) {
    fs::create_directory(scratch(role));
    command.insert(command.end(), {"--" + role + "-dir", scratch(role)});
  }
  BOOST_TEST(contains(must_pass(command).errors, "preparing"));
  BOOST_TEST(
      first_round("kv", "default-kv-a-uniform").at("/figures/link_cpu_percent"_json_pointer).get<double>() >
      0);
  BOOST_TEST(!bench::files_in(scratch("backup")).empty());
  for (const fs::path& file : bench::files_in(work())) {
    BOOST_TEST(file.extension() != ".img");
    if (file.filename() == "ledger") std::ofstream(file, std::ios::app) << "7 1000000 1\n";
  }

  const Finished second = start_quick(command).wait();
  BOOST_TEST(!contains(second.errors, "preparing"));
  BOOST_TEST(second.status == 1);
  BOOST_TEST(contains(second.errors, "7 1000000 1 is lost"));
  BOOST_TEST(!report("kv").at("ok").get<bool>());
}

BOOST_AUTO_TEST_CASE(an_interrupt_leaves_no_daemon_and_no_trial) {
  Running running = start_quick({"kv", "--seconds", "3600"});
  const cli::ClusterPaths trial(work() + "/trial");
  std::optional<cli::Process> node;
  wait_until("a trial runs", [&] { return (node = trial.find_daemon(cli::Role::node)).has_value(); });

  const Finished rival = start_quick({"kv"}).wait();
  BOOST_TEST(contains(rival.errors, "another `regrow bench`"));

  // The clients are left with commits that no node will ever settle.
  wait_until("the clients commit", [&] { return !cli::read_text_file(trial.folder() / "ledger").empty(); });
  must(node->signal(SIGSTOP));
  must(running.signal(SIGINT));
  must(node->signal(SIGKILL));
  BOOST_TEST(running.wait().status == 130);
  BOOST_TEST((node && !node->running()));
  BOOST_TEST(!fs::exists(trial.folder()));
}

BOOST_AUTO_TEST_CASE(wrong_usage_is_refused_with_advice) {
  fs::create_directory(work());
  std::ofstream(work() + "/thesis") << "precious";
  const std::vector<std::pair<Words, std::string>> cases{
      {{}, "EXPERIMENT"},
      {{"speed"}, "choose from latency"},
      {{"kv", "--only", "z"}, "--list"},
      {{"kv", "--setup", "mine"}, "default or paper"},
      {{"kv", "--client-counts", "4,0"}, "from 1 to"},
      {{"kv", "--set", "node.data_dir=elsewhere"}, "--data-dir"},
      {{"kv", "--set", "archiver.merg=true"}, "archiver.merge"},
      {{"kv", "--log-dir", scratch("none")}, "create it first"},
      {{"kv"}, "holds other files"}};
  for (const auto& [arguments, advice] : cases) {
    const Finished refused = start_quick(arguments).wait();
    BOOST_TEST(refused.status == 2);
    BOOST_TEST(contains(refused.errors, advice), refused.errors);
  }
  BOOST_TEST(bench::files_in(work()).size() == 1U);
}

BOOST_AUTO_TEST_CASE(the_program_runs_through_regrow_or_directly) {
  const Finished direct = start_program({"regrow-bench", "modes", "--list"}).wait();
  BOOST_TEST((direct.status == 0 && contains(direct.output, "paper-aries-copy\n")));
  BOOST_TEST(start_program({"regrow", "-c", "bench", "bench", "modes", "--list"}).wait().output ==
             direct.output);
}

BOOST_AUTO_TEST_CASE(a_missing_program_peer_or_server_is_named) {
  const Words command{"bench", "postgres", "--quick", "--out", scratch("out")};
  const auto errors_of = [&](Words program) {
    program.insert(program.end(), command.begin(), command.end());
    const Finished finished = start_program(program).wait();
    BOOST_TEST(finished.status == 3);
    return finished.errors;
  };
  BOOST_TEST(contains(errors_of({"/usr/bin/env", "PG_BINDIR=" + scratch("none"), program_path("regrow")}),
                      "install the package postgresql"));
  fs::create_directory(scratch("bin"));
  fs::copy_file(program_path("regrow"), scratch("bin/regrow"));
  BOOST_TEST(contains(errors_of({scratch("bin/regrow")}), "scripts/build regrow-bench"));
  fs::copy_file(program_path("regrow-bench"), scratch("bin/regrow-bench"));
  BOOST_TEST(contains(errors_of({scratch("bin/regrow")}), "pg-peer is missing"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
