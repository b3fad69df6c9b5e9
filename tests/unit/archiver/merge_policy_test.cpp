#include "archiver/merge/merge_policy.hpp"

#include <boost/test/unit_test.hpp>
#include <cmath>

#include "archiver/log/limits.hpp"
#include "common/sim/random.hpp"

namespace regrow::archiver {
namespace {

// An archive that is only the sizes of its runs.
struct Sizes {
  void add(std::uint64_t bytes) {
    runs.push_back({DatabaseId{1}, {end, end + bytes}, 1});
    end = end + bytes;
  }

  void merge_all_due() {
    for (std::vector<RunInfo> inputs; !(inputs = MergePolicy::choose(runs, damaged)).empty();) {
      RunInfo merged{DatabaseId{1}, {inputs.front().lsns.begin, inputs.back().lsns.end}};
      std::uint64_t bytes = 0;
      for (const RunInfo& input : inputs) {
        bytes += input.lsns.size();
        merged.chapters += input.chapters;
        BOOST_REQUIRE(!damaged.contains(input.lsns.begin));
      }
      BOOST_REQUIRE(bytes == merged.lsns.size() && inputs.size() <= kMaxMergeInputs);
      BOOST_REQUIRE(bytes <= kMaxMergedLogBytes && merged.chapters <= kMaxChapters);
      const auto first = std::find(runs.begin(), runs.end(), inputs.front());
      runs.insert(runs.erase(first, first + std::ssize(inputs)), merged);
      copied += bytes;
    }
  }

  std::vector<RunInfo> runs;
  std::set<Lsn> damaged;
  Lsn end;
  std::uint64_t copied = 0;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(merge_policy, Sizes)

BOOST_AUTO_TEST_CASE(runs_and_copying_grow_with_the_logarithm_of_the_archive) {
  for (const bool is_even : {true, false}) {
    Sizes sizes;
    sim::Random random(1);
    for (int count = 1; count <= 5000; ++count) {
      sizes.add(is_even ? kMiB : 1 + (kMiB >> random.below(8)));
      // Merging falls behind now and then.
      if (count % 1000 > 900) continue;
      sizes.merge_all_due();
      BOOST_REQUIRE_LE(sizes.runs.size(), 20 + 3 * std::log2(count));
    }
    BOOST_CHECK_LT(sizes.copied, (is_even ? 7 : 9) * sizes.end.value);
  }
}

BOOST_AUTO_TEST_CASE(under_a_window_the_runs_and_the_space_level_off) {
  constexpr std::uint64_t kWindow = 500 * kMiB;
  for (int count = 0; count < 5000; ++count) {
    add(kMiB);
    merge_all_due();
    std::erase_if(runs, [&](const RunInfo& run) { return run.lsns.end + kWindow <= end; });
    BOOST_REQUIRE_LE(end - runs.front().lsns.begin, kWindow + kWindow / 3 + kMiB);
    BOOST_REQUIRE_LE(runs.size(), 28U);
  }
}

BOOST_AUTO_TEST_CASE(no_merge_spans_a_hole_or_a_damaged_run) {
  for (int count = 1; count <= 400; ++count) {
    if (count % 70 == 0) end = end + 1;
    if (count % 90 == 0) damaged.insert(end);
    add(kMiB);
    merge_all_due();
  }
  BOOST_CHECK_LT(runs.size(), 80U);
}

BOOST_AUTO_TEST_CASE(a_merged_run_has_a_largest_size_and_number_of_chapters) {
  for (const std::uint64_t bytes : {kKiB, kGiB}) {
    Sizes sizes;
    for (int count = 0; count < 300; ++count) {
      sizes.add(4 * bytes);
      sizes.runs.back().chapters = bytes == kKiB ? 200 : 1;
      sizes.merge_all_due();
    }
    BOOST_CHECK(sizes.runs.size() > 14 && sizes.runs.size() < 80);
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
