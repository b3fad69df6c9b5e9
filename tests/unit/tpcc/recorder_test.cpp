#include "cluster/tpcc/recorder.hpp"

#include <boost/test/unit_test.hpp>

namespace regrow::tpcc {
namespace {

using namespace std::chrono_literals;

BOOST_AUTO_TEST_SUITE(recording)

BOOST_AUTO_TEST_CASE(percentiles_are_within_one_percent) {
  LatencyHistogram histogram;
  BOOST_TEST(histogram.summary().p99_ms == 0);
  for (int step = 1; step <= 10000; ++step) histogram.add(step * 100us);
  const Latency latency = histogram.summary();
  BOOST_TEST((latency.p50_ms >= 500 && latency.p50_ms <= 505));
  BOOST_TEST((latency.p99_ms >= 990 && latency.p99_ms <= 999.9));
  BOOST_TEST(latency.max_ms == 1000);
}

BOOST_AUTO_TEST_CASE(a_pause_shows_as_empty_rows_and_as_the_longest_gap) {
  std::vector<std::uint64_t> watched;
  Recorder recorder(7000, [&](const TimelineRow& row) { watched.push_back(row.commits); });
  recorder.committed(TransactionType::new_order, 0ms, 10ms);
  recorder.committed(TransactionType::payment, 10ms, 50ms);
  recorder.failed(TransactionType::payment, {Errc::commit_unknown, "lost"}, 50ms, 150ms);
  recorder.failed(TransactionType::stock_level, {Errc::commit_unknown, "lost"}, 50ms, 160ms);
  recorder.rolled_back(TransactionType::new_order, 200ms, 210ms);
  recorder.committed(TransactionType::delivery, 20ms, 370ms);
  const RunResult result = recorder.finish(500ms);

  BOOST_TEST(watched == std::vector<std::uint64_t>({2, 0, 0, 1, 0}), boost::test_tools::per_element());
  BOOST_TEST(result.timeline.at(1).errors == 2U);
  BOOST_TEST(result.timeline.at(3).unix_ms == 7300);
  BOOST_TEST(result.timeline.at(3).max_latency_ms == 350);
  BOOST_TEST(result.longest_gap_ms == 320);
  BOOST_TEST(result.tps == 8);
  BOOST_TEST(result.tpm_c == 240);
  BOOST_TEST(result.total.unknown == 1U);
  BOOST_TEST(result.first_errors.size() == 1U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::tpcc
