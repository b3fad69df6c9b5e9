#include "cluster/admin/history/point.hpp"

#include <boost/test/unit_test.hpp>

#include "tests/support/results.hpp"

namespace regrow::test {
namespace {

using client::Point;

constexpr std::uint64_t kSecond = 1'000'000;
// 2025-01-31T12:00:00Z
constexpr std::uint64_t kNoon = 1'738'324'800 * kSecond;

template <class Kind>
Kind parsed(std::string_view text) {
  return std::get<Kind>(must(cli::parse_point(text, kNoon)).where);
}

std::uint64_t time_of(std::string_view text) { return parsed<Point::Time>(text).unix_us; }

BOOST_AUTO_TEST_SUITE(points)

BOOST_AUTO_TEST_CASE(a_time_with_any_offset_is_the_same_moment) {
  for (const char* text :
       {"2025-01-31T12:00:00Z", "2025-01-31t12:00:00z", "2025-01-31 12:00:00 UTC", "2025-01-31T12:00Z",
        "2025-01-31T13:00:00+01:00", "2025-01-31 17:30:00 +0530", "2025-01-31T04:00:00-08",
        "2025-01-31T08:30:00-03:30", "2025-02-01T01:00:00.000+13:00", "now"}) {
    BOOST_TEST(time_of(text) == kNoon, text);
  }
  BOOST_TEST(time_of("2025-01-31T12:00:00.25Z") == kNoon + 250'000);
  BOOST_TEST(time_of("2025-01-31T12:00:00.000001999Z") == kNoon + 1);
  BOOST_TEST(time_of(cli::format_precise_time(kNoon + 7)) == kNoon + 7);
  BOOST_TEST(time_of("1969-01-01T00:00:00Z") == 0);
}

BOOST_AUTO_TEST_CASE(a_span_counts_back_from_now) {
  BOOST_TEST(time_of("1h ago") == kNoon - 3600 * kSecond);
  BOOST_TEST(time_of("2 days ago") == kNoon - 172'800 * kSecond);
  BOOST_TEST(time_of("1h 30min ago") == kNoon - 5400 * kSecond);
  BOOST_TEST(time_of("1m30s ago") == kNoon - 90 * kSecond);
  BOOST_TEST(time_of("100000000000d ago") == 0);
}

BOOST_AUTO_TEST_CASE(what_only_looks_like_a_time_or_an_lsn_is_refused) {
  for (const char* text :
       {"2025-01-31T12:00:00", "2025-01-31 12:00", "2025-01-31", "12:00", "9:30:00Z", "2025-02-30T12:00:00Z",
        "2025-01-31T24:00:00Z", "2025-01-31T12:00:00+25:00",
        "2025-01-31T12:00:00+01:", "2025-01-31 12:00:00 CET", "2025-01-31T12:00:00.Z", "1.5h ago", "1 ago",
        " ago", "-1h ago", "1M ago", "99999999999999999999", "", "mark:"}) {
    BOOST_TEST(fails_with(cli::parse_point(text, kNoon), Errc::invalid_argument), text);
    BOOST_TEST(!cli::check_mark_name(text).has_value(), text);
  }
}

BOOST_AUTO_TEST_CASE(a_name_that_is_accepted_always_means_its_mark) {
  for (const char* name :
       {"before-deploy", "1.2.3", "2025-01-31-release", "1h", "0x10", "-5", "agora", "vor dem Umzug"}) {
    must(cli::check_mark_name(name));
    BOOST_TEST(parsed<Point::Mark>(name).name == name);
  }
  for (const std::string name : {"4711", "now", "1h ago", "2025-01-31T12:00:00Z", "mark:x"}) {
    BOOST_TEST(!cli::check_mark_name(name).has_value(), name);
    BOOST_TEST(parsed<Point::Mark>("mark:" + name).name == name);
  }
  BOOST_TEST(parsed<Lsn>("4711").value == 4711);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
