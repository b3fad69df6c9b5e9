#include "cluster/bench/charts/statistics.hpp"

#include <boost/test/unit_test.hpp>
#include <numeric>

#include "cluster/bench/results/results.hpp"

namespace regrow::bench {
namespace {

Measurement with_tps(double tps) { return {.figures = {{figure::kTps, tps}}}; }

const Target kTwice{.numerator = {"fast", figure::kTps},
                    .denominator = Target::Term{"slow", figure::kTps},
                    .relation = Target::Relation::at_least,
                    .bound = 2};

}  // namespace

BOOST_AUTO_TEST_SUITE(statistics)

BOOST_AUTO_TEST_CASE(a_spread_has_the_median_and_the_range) {
  BOOST_TEST(!spread_of({}).has_value());
  const Spread odd = spread_of({9, 1, 4}).value();
  BOOST_TEST(odd.median == 4);
  BOOST_TEST(odd.least == 1);
  BOOST_TEST(odd.most == 9);
  BOOST_TEST(spread_of({8, 1, 2, 100}).value().median == 5);
}

BOOST_AUTO_TEST_CASE(percentiles_and_the_tail_go_by_rank) {
  std::vector<double> values(1000);
  std::iota(values.begin(), values.end(), 1);
  BOOST_TEST(percentile(values, 0) == 1);
  BOOST_TEST(percentile(values, 50) == 500);
  BOOST_TEST(percentile(values, 99) == 990);
  BOOST_TEST(percentile(values, 100) == 1000);

  const std::vector<Point> tail = tail_of(values);
  BOOST_TEST(tail.size() < 100U);
  BOOST_TEST(tail.front().x == 1);
  BOOST_TEST(tail.back().x == 1000);
  for (const Point point : tail) BOOST_TEST(point.y == (1001 - point.x) / 10);
}

BOOST_AUTO_TEST_CASE(rates_cover_only_whole_steps) {
  const std::vector<Point> rates = rates_of(std::vector<Point>{{-1.5, 0}, {0, 30}, {0.5, 30}, {2.5, 230}}, 1);
  BOOST_REQUIRE(rates.size() == 3);
  BOOST_TEST(rates[0].x == -0.5);
  BOOST_TEST(rates[0].y == 20);
  BOOST_TEST(rates[1].y == 50);
  BOOST_TEST(rates[2].y == 100);
}

BOOST_AUTO_TEST_CASE(numbers_are_written_for_people) {
  BOOST_TEST(format_number(0) == "0");
  BOOST_TEST(format_number(0.012345) == "0.0123");
  BOOST_TEST(format_number(99.96) == "100");
  BOOST_TEST(format_number(-12345.6) == "-12,346");
}

BOOST_AUTO_TEST_CASE(a_target_compares_within_each_round) {
  Results results;
  BOOST_TEST(results.judge(kTwice).verdict() == "not measured");
  for (const double tps : {10, 30, 40}) results.add("fast", with_tps(tps));
  for (const double tps : {5, 20, 16}) results.add("slow", with_tps(tps));
  // The medians alone would give 1.875.
  BOOST_TEST(results.judge(kTwice).ratio.value().median == 2);
  BOOST_TEST(results.judge(kTwice).verdict() == "met");

  Target stricter = kTwice;
  stricter.relation = Target::Relation::above;
  BOOST_TEST(results.judge(stricter).verdict() == "missed");
  Target in_other_units = kTwice;
  in_other_units.numerator.factor = 1000;
  BOOST_TEST(results.judge(in_other_units).ratio.value().median == 2000);
  BOOST_TEST(results.typical("slow", figure::kTps)->figures.at(figure::kTps) == 16);
}

BOOST_AUTO_TEST_CASE(a_round_that_failed_its_check_counts_for_nothing) {
  Results results;
  Measurement unsound = with_tps(1000);
  unsound.problems = {"a commit is lost"};
  results.add("fast", unsound);
  results.add("slow", with_tps(1));
  BOOST_TEST(results.judge(kTwice).verdict() == "not measured");
  BOOST_TEST(!results.spread("fast", figure::kTps).has_value());
  BOOST_TEST(results.typical("fast", figure::kTps) == nullptr);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::bench
