#pragma once

#include <boost/test/unit_test.hpp>

#include "tests/cluster/harness.hpp"

namespace regrow::test {

// One warehouse is several times the pool, so transactions keep missing it.
struct TpccCluster : TestCluster {
  void load(const Words& flags = {}, const Words& settings = {}) {
    up(settings);
    Words command{"tpcc", "load", "--warehouses", "1"};
    command.insert(command.end(), flags.begin(), flags.end());
    must_run(command);
  }

  // It runs until it is interrupted.
  Running start_clients() {
    return start(
        {"tpcc", "run", "--clients", "8", "--seconds", "600", "--ledger", scratch("ledger"), "--json"});
  }

  void await_commits() {
    client::Client node = connect();
    const std::uint64_t target = must(node.status()).commits + 500;
    wait_until("transactions commit", [&] { return must(node.status()).commits >= target; });
  }

  void await_restores(std::uint32_t count) {
    client::Client node = connect();
    wait_until("the restore finishes", [&] { return must(node.status()).restore.completed >= count; });
  }

  static void expect_no_errors(Running& clients) {
    const Finished finished = clients.interrupt();
    BOOST_REQUIRE_MESSAGE(finished.status == 0, finished.errors);
    BOOST_TEST(finished.number("/errors") == 0, finished.errors);
    BOOST_TEST(finished.number("/other_retries") == 0);
    BOOST_TEST(finished.number("/committed") > 0);
    BOOST_TEST(finished.number("/timeline/0/unix_ms") > 0);
  }

  void expect_nothing_lost() {
    must_run({"check"});
    const std::string report = must_run({"tpcc", "check", "--ledger", scratch("ledger")});
    BOOST_TEST((contains(report, " 0 lost") && !contains(report, "ledger: 0 ")), report);
  }
};

}  // namespace regrow::test
