#include <boost/test/unit_test.hpp>
#include <random>

#include "cluster/cli/demo_view.hpp"
#include "cluster/cli/status_text.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/escape.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {
namespace {

using namespace cli;

BOOST_AUTO_TEST_SUITE(text)

BOOST_AUTO_TEST_CASE(only_printable_utf8_stands_for_itself) {
  BOOST_TEST(escape("naïve 日本 🌱") == "naïve 日本 🌱");
  BOOST_TEST(escape(Bytes("a\tb\n\\\0\x7f", 7)) == R"(a\tb\n\\\x00\x7f)");
  BOOST_TEST(escape("\xc0\x80") == R"(\xc0\x80)");                  // Overlong.
  BOOST_TEST(escape("\xc2\x9b") == R"(\xc2\x9b)");                  // A C1 control.
  BOOST_TEST(escape("\xed\xa0\x80") == R"(\xed\xa0\x80)");          // A surrogate.
  BOOST_TEST(escape("\xf4\x90\x80\x80") == R"(\xf4\x90\x80\x80)");  // Past the last code point.
  BOOST_TEST(escape("\xe6\x97") == R"(\xe6\x97)");                  // Cut short.
}

BOOST_AUTO_TEST_CASE(any_bytes_survive_the_round_trip) {
  std::mt19937 random(1);
  for (int round = 0; round < 2000; ++round) {
    Bytes bytes(random() % 24, '\0');
    for (char& byte : bytes) byte = static_cast<char>(random() % 4 == 0 ? '\\' : random());
    const std::string text = escape(bytes);
    BOOST_REQUIRE(text.find_first_of(Bytes("\t\n\r\0", 4)) == std::string::npos);
    BOOST_REQUIRE(must(unescape(text)) == bytes);
  }
}

BOOST_AUTO_TEST_CASE(an_unknown_escape_is_refused) {
  for (const char* text : {R"(a\)", R"(\q)", R"(\x)", R"(\x4)", R"(\x4g)", R"(\x-1)"}) {
    BOOST_TEST(fails_with(unescape(text), Errc::invalid_argument), text);
  }
  BOOST_TEST(must(unescape(R"(\xFf0)")) == Bytes("\xff") + '0');
}

BOOST_AUTO_TEST_CASE(numbers_and_times_are_readable) {
  BOOST_TEST(format_count(999) == "999");
  BOOST_TEST(format_count(1'002'003) == "1,002,003");
  BOOST_TEST(format_bytes(1536 * kKiB) == "1.5 MiB");
  BOOST_TEST(format_time(86'400'999) == "1970-01-02T00:00:00Z");
}

BOOST_AUTO_TEST_CASE(a_scaled_map_shows_evenly_spaced_segments) {
  using client::SegmentState;
  const std::vector map{SegmentState::restored_on_demand, SegmentState::restoring, SegmentState::missing,
                        SegmentState::restored_in_background};
  BOOST_TEST(cli::segment_map_text(map, 4) == "#~.=");
  BOOST_TEST(cli::segment_map_text(map, 2) == "#.");
  BOOST_TEST(cli::segment_map_text(map, 8) == "##~~..==");
  BOOST_TEST(cli::segment_map_text({}, 3) == "...");
}

BOOST_AUTO_TEST_CASE(an_upload_that_backupd_cannot_report_is_unknown_and_not_nothing) {
  ClusterStatus status;
  status.archive = ClusterStatus::Archive();
  status.backups.emplace();
  status.store.url = "s3://bucket/db/";
  BOOST_TEST(status_text(status).find("uploaded nothing yet") != std::string::npos);
  status.store.unknown_because = Error{Errc::unavailable, "the archiver is silent"};
  BOOST_TEST(status_text(status).find("uploaded unknown\n") != std::string::npos);
}

BOOST_AUTO_TEST_CASE(the_chart_has_a_gap_only_where_nothing_committed) {
  const DemoFrame frame{.commits = {1000, 1, 0, 1000}, .planned_intervals = 10, .loss_interval = 2};
  const std::vector<std::string> lines = demo_picture(frame, 80);
  const auto has_line = [&](std::string_view end) {
    return std::any_of(lines.begin(), lines.end(),
                       [&](const std::string& line) { return line.ends_with(end); });
  };
  BOOST_TEST(has_line("10,000 │█  █"));
  BOOST_TEST(has_line("0 │█▁ █"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
