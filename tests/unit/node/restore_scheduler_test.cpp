#include "node/restore/restore_scheduler.hpp"

#include <boost/test/unit_test.hpp>

namespace regrow::node {
namespace {

// Sixteen segments of four pages, of which up to four are joined.
struct Scheduled {
  Scheduled() {
    map.reset(64, {{PageId{0}, PageId{64}}});
    scheduler.set_limits({.joined_pages = 16});
    scheduler.reset();
  }

  void expect(std::uint32_t segment, float misses) {
    scheduler.expect(map.pages_of(SegmentId{segment}), misses);
  }

  // Restores all that is left. Gives the ranges by their segments, as in "4-6 9".
  std::string order(const RestoreScheduler::IsCopied& is_copied = nullptr) {
    std::string text;
    while (const std::optional<PageRange> pages = scheduler.next(is_copied)) {
      text += (text.empty() ? "" : " ") + std::to_string(pages->begin.value / 4);
      if (pages->size() > 4) text += "-" + std::to_string(pages->end.value / 4 - 1);
      map.set_restored(*pages);
      map.end_range(*pages);
    }
    BOOST_TEST(map.is_complete());
    return text;
  }

  SegmentMap map{4};
  RestoreScheduler scheduler{map};
};

BOOST_FIXTURE_TEST_SUITE(restore_scheduler, Scheduled)

BOOST_AUTO_TEST_CASE(the_segments_with_the_most_misses_go_first_whether_expected_or_met) {
  expect(2, 1.5);
  expect(13, 2.5);
  for (const std::uint32_t page : {36, 37, 38, 20}) scheduler.demand(PageId{page});
  BOOST_TEST(order() == "9 13 2 5 0 1 3-4 6-8 10-12 14-15");
}

BOOST_AUTO_TEST_CASE(a_hot_segment_takes_along_only_neighbours_that_are_hot_too) {
  expect(4, 1);
  expect(5, 4);
  expect(6, 10);
  expect(7, 3);
  BOOST_TEST(order().starts_with("5-7 4 0 "));
}

BOOST_AUTO_TEST_CASE(a_uniform_load_is_restored_in_ranges_of_full_length) {
  for (std::uint32_t segment = 0; segment < 16; ++segment)
    expect(segment, static_cast<float>(20 + segment % 3));
  BOOST_TEST(order() == "0-3 4-7 8-11 12-15");
}

BOOST_AUTO_TEST_CASE(a_segment_that_is_copied_from_the_pool_is_not_rebuilt_with_others) {
  BOOST_TEST(order([](PageRange pages) { return pages.contains(PageId{20}); }) ==
             "0 1-2 3-4 5 6-9 10-13 14-15");
}

BOOST_AUTO_TEST_CASE(a_segment_that_cannot_be_restored_holds_up_no_other_however_often_it_is_missed) {
  scheduler.demand(PageId{21});
  const PageRange failed = scheduler.next().value();
  BOOST_TEST(failed.begin.value == 20U);
  map.end_range(failed);
  scheduler.give_up(failed);
  for (const std::uint32_t page : {21, 21, 40}) scheduler.demand(PageId{page});
  BOOST_TEST(order().starts_with("10 0 "));
}

BOOST_AUTO_TEST_CASE(segments_that_failed_together_are_tried_again_alone) {
  scheduler.give_up({PageId{4}, PageId{12}});
  BOOST_TEST(order().starts_with("0 1 2 3-6 "));
}

BOOST_AUTO_TEST_CASE(the_order_holds_after_far_more_misses_than_there_are_segments) {
  expect(2, 500);
  for (std::uint32_t miss = 0; miss < 3000; ++miss) scheduler.demand(PageId{miss % 3 == 0 ? 20U : 52U});
  BOOST_TEST(order().starts_with("13 5 2 0 "));
}

BOOST_AUTO_TEST_CASE(the_missing_ranges_run_across_whole_and_partly_restored_segments) {
  map.set_restored({PageId{5}, PageId{6}});
  map.set_restored({PageId{14}, PageId{25}});
  const std::vector<PageRange> missing{
      {PageId{2}, PageId{5}}, {PageId{6}, PageId{14}}, {PageId{25}, PageId{61}}};
  BOOST_CHECK(map.missing_ranges({PageId{2}, PageId{61}}) == missing);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
