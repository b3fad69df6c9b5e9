#include <boost/test/unit_test.hpp>

#include "cluster/client/settler.hpp"
#include "cluster/tpcc/setup.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/tpcc/model_node.hpp"

namespace regrow::tpcc {
namespace {

using test::fails_with;
using test::must;

struct Cluster {
  Result<LoadResult> load_small(LoadOptions options = {}) const {
    options.warehouses = 2;
    return load_sized(node.address(), options, small_setup());
  }

  // Runs until it has seen that many commits and errors.
  RunResult run_until(std::uint64_t commits, std::uint64_t errors = 0) const {
    std::atomic<bool> stop = false;
    TimelineRow seen;
    RunOptions options{8, std::chrono::minutes(5), ledger.path(), 1};
    options.stop = &stop;
    options.rides_through = rides_through;
    options.on_interval = [&](const TimelineRow& row) {
      seen.commits += row.commits;
      seen.errors += row.errors;
      stop = seen.commits >= commits && seen.errors >= errors;
    };
    RunResult result = must(run(node.address(), options));
    BOOST_TEST(seen.commits == result.total.committed);
    return result;
  }

  CheckResult checked() {
    node.fail_every(0, {});
    return must(check(node.address(), {ledger.path()}));
  }

  std::uint64_t writes_since_load() const {
    Tables tables = node.tables();
    return tables[Table::order].size() + tables[Table::history].size() - 2 * tables[Table::customer].size();
  }

  ModelNode node;
  ScratchFile ledger;
  bool rides_through = false;
};

std::uint64_t orders_and_payments(const RunResult& result, std::uint64_t TransactionCounts::*counter) {
  return result.by_type[static_cast<std::size_t>(TransactionType::new_order)].*counter +
         result.by_type[static_cast<std::size_t>(TransactionType::payment)].*counter;
}

BOOST_FIXTURE_TEST_SUITE(workload, Cluster)

BOOST_AUTO_TEST_CASE(two_runs_with_one_seed_and_one_ledger_leave_a_consistent_database) {
  BOOST_TEST(must(load_small()).backup_id == 1U);
  const RunResult first = run_until(2000);
  const RunResult second = run_until(200);
  BOOST_TEST(first.total.errors + second.total.errors == 0U);
  BOOST_TEST(first.total.rolled_back > 0U);
  for (const TransactionCounts& counts : first.by_type) BOOST_TEST(counts.committed > 0U);

  const std::uint64_t writes = orders_and_payments(first, &TransactionCounts::committed) +
                               orders_and_payments(second, &TransactionCounts::committed);
  BOOST_TEST(writes_since_load() == writes);
  const CheckResult result = checked();
  BOOST_TEST(violated(result) == "");
  BOOST_TEST(result.ledger_commits > writes);
}

BOOST_AUTO_TEST_CASE(only_the_ledger_shows_that_a_whole_run_is_lost) {
  must(load_small());
  const Tables loaded = node.tables();
  run_until(200);
  node.replace(loaded);
  const CheckResult result = checked();
  BOOST_TEST(violated(result) == "ledger");
  BOOST_TEST(result.ledger_missing == result.ledger_commits);
}

BOOST_AUTO_TEST_CASE(deadlock_victims_are_retried_and_are_not_errors) {
  must(load_small());
  node.fail_every(7, Errc::deadlock);
  const RunResult result = run_until(1000);
  BOOST_TEST(result.total.deadlock_retries > 0U);
  BOOST_TEST(result.total.errors == 0U);
  BOOST_TEST(writes_since_load() == orders_and_payments(result, &TransactionCounts::committed));
  BOOST_TEST(violated(checked()) == "");
}

BOOST_AUTO_TEST_CASE(an_interrupted_transaction_is_an_error_unless_the_run_rides_through) {
  must(load_small());
  std::uint64_t writes = 0;
  for (const Errc cause : {Errc::transaction_lost, Errc::busy}) {
    for (const bool rides : {false, true}) {
      rides_through = rides;
      node.fail_every(11, cause);
      const RunResult result = run_until(50);
      BOOST_TEST((result.total.errors == 0U) == rides);
      BOOST_TEST((result.total.other_retries > 0U) == rides);
      writes += orders_and_payments(result, &TransactionCounts::committed);
      node.fail_every(0, {});
    }
  }
  BOOST_TEST(writes_since_load() == writes);
  BOOST_TEST(violated(checked()) == "");
}

BOOST_AUTO_TEST_CASE(unknown_commits_are_counted_and_stay_out_of_the_ledger) {
  must(load_small());
  rides_through = true;
  node.fail_every(10, Errc::commit_unknown);
  const RunResult result = run_until(100, 30);
  const std::uint64_t committed = orders_and_payments(result, &TransactionCounts::committed);
  BOOST_TEST((result.total.unknown > 0U && !result.first_errors.empty()));
  for (const std::string& message : result.first_errors)
    BOOST_TEST(client::receipt_in({Errc::commit_unknown, message}).has_value(), message);
  BOOST_TEST(writes_since_load() == committed + orders_and_payments(result, &TransactionCounts::unknown));
  const CheckResult check = checked();
  BOOST_TEST(violated(check) == "");
  const auto delivery = static_cast<std::size_t>(TransactionType::delivery);
  BOOST_TEST(check.ledger_commits == committed + result.by_type[delivery].committed);
}

BOOST_AUTO_TEST_CASE(a_run_ends_with_its_duration) {
  must(load_small());
  BOOST_TEST(!must(run(node.address(), {2, std::chrono::milliseconds(1)})).timeline.empty());
}

BOOST_AUTO_TEST_CASE(the_load_sends_refused_batches_again) {
  node.fail_every(2, Errc::log_full);
  const LoadResult loaded = must(load_small());
  node.fail_every(0, {});
  const CheckResult result = must(check(node.address(), {}));
  BOOST_TEST(result.ok());
  BOOST_TEST(result.rows + 1 == loaded.rows);
}

BOOST_AUTO_TEST_CASE(a_second_load_is_refused_and_changes_nothing) {
  must(load_small());
  const Tables before = node.tables();
  BOOST_TEST(fails_with(load_small(), Errc::already_exists));
  BOOST_CHECK(node.tables() == before);
}

BOOST_AUTO_TEST_CASE(run_and_check_tell_no_load_from_an_unfinished_one) {
  const auto expect_refusal = [&](std::string_view cause) {
    BOOST_TEST(fails_with(run(node.address(), {}), Errc::not_found));
    const auto result = check(node.address(), {});
    BOOST_TEST_REQUIRE(fails_with(result, Errc::not_found));
    BOOST_TEST(result.error().message.find(cause) != std::string::npos);
  };
  expect_refusal("no TPC-C tables");
  const std::atomic<bool> stop = true;
  BOOST_TEST(!load_small({.stop = &stop}).has_value());
  expect_refusal("has not finished");
}

BOOST_AUTO_TEST_CASE(numbers_out_of_range_are_refused) {
  BOOST_TEST(fails_with(load(node.address(), {0}), Errc::invalid_argument));
  BOOST_TEST(fails_with(load(node.address(), {kMaxWarehouses + 1}), Errc::invalid_argument));
  BOOST_TEST(fails_with(run(node.address(), {0}), Errc::invalid_argument));
  BOOST_TEST(fails_with(run(node.address(), {1, {}}), Errc::invalid_argument));
  BOOST_TEST(node.tables().by_name.empty());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::tpcc
