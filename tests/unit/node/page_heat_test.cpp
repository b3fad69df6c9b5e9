#include "node/restore/page_heat.hpp"

#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

using backupd::HeatSummary;

// Counts as a pool does that holds every page.
struct Heated {
  void use(std::uint32_t first, std::uint32_t end, int times = 1) {
    for (; times > 0; --times) {
      for (std::uint32_t page = first; page < end; ++page) heat.touch(PageId{page}, counted_in[page]);
    }
  }

  PageHeat heat;
  std::map<std::uint32_t, PageHeat::Period> counted_in;
};

// A node whose backupd answers only about heat.
struct WithHeatKeeper : Rig {
  std::optional<Bytes> ask_backupd(const Bytes& message) override {
    const backupd::Request request = backupd::decode_request(message);
    if (is_silent) return std::nullopt;
    if (request.is<backupd::HeatQuery>()) return backupd::encode_reply(request.id, kept);
    if (!request.is<HeatSummary>()) return std::nullopt;
    kept = std::get<HeatSummary>(request.body);
    ++summaries;
    return backupd::encode_reply(request.id, backupd::Done{});
  }

  HeatSummary kept;
  int summaries = 0;
  bool is_silent = false;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(page_heat)

BOOST_FIXTURE_TEST_CASE(many_pages_used_once_outrank_one_page_used_often, Heated) {
  use(0, 1, 1000);
  use(256, 266);
  BOOST_TEST(heat.ranges() == (std::vector<float>{1, 0, 10}));
}

BOOST_FIXTURE_TEST_CASE(old_heat_fades_while_other_pages_are_used_but_not_while_the_node_is_idle, Heated) {
  use(0, 128);
  for (int second = 0; second < 1000; ++second) heat.end_period();
  BOOST_TEST(heat.ranges().at(0) == 120);
  for (int second = 0; second < 30; ++second) {
    use(128, 132);
    heat.end_period();
  }
  BOOST_TEST(heat.ranges().at(1) > 2 * heat.ranges().at(0));
}

BOOST_FIXTURE_TEST_CASE(a_summary_gives_another_node_the_same_heat_for_the_pages_that_it_has, Heated) {
  use(0, 3);
  use(256, 512);
  PageHeat heir;
  heir.seed(heat.summary(), 300);
  BOOST_TEST(heir.seeds() == 1U);
  BOOST_TEST(heir.ranges() == (std::vector<float>{3, 0, 128}), boost::test_tools::tolerance(0.05F)
                                                                   << boost::test_tools::per_element());
}

BOOST_AUTO_TEST_CASE(the_summary_of_a_terabyte_keeps_its_bound_and_its_hot_spot) {
  std::vector<float> heats((1U << 20U) + 1);
  heats[777'777] = 100;
  const HeatSummary summary = HeatSummary::of(heats);
  BOOST_TEST((summary.check().has_value() && summary.levels.size() <= 32 * kKiB));
  BOOST_TEST((summary.heat_of(777'777) > 1 && summary.heat_of(777'000) == 0));
}

BOOST_FIXTURE_TEST_CASE(a_node_leaves_its_heat_only_after_use_and_after_it_has_the_last_summary,
                        WithHeatKeeper) {
  kept = HeatSummary::of(std::vector<float>{5000});
  is_silent = true;
  create_table();
  commit(puts(0, 10, "value"));
  tick(3 * kTicksPerSecond);
  is_silent = false;
  tick(3 * kTicksPerSecond);
  BOOST_TEST((summaries == 1 && kept.heat_of(0) > 4000));

  tick(10 * kTicksPerSecond);
  BOOST_TEST(summaries == 1);
  commit({get(key_of(1))});
  tick(3 * kTicksPerSecond);
  BOOST_TEST(summaries == 2);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::node
