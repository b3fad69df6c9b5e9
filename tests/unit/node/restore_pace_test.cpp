#include "node/restore/restore_pace.hpp"

#include <boost/test/unit_test.hpp>

#include "node/base/tuning.hpp"

namespace regrow::node {
namespace {

using namespace std::chrono_literals;

struct Paced {
  void serve_for_a_second(std::uint64_t batches_per_tick, std::uint64_t misses_per_tick) {
    for (std::uint64_t tick = 0; tick < ticks_in(1s); ++tick) {
      for (std::uint64_t batch = 0; batch < batches_per_tick; ++batch) pace.note_batch();
      pace.on_tick(misses += misses_per_tick);
    }
  }

  // Restores a range that takes this long.
  Duration rest_after(Duration work) {
    pace.try_begin(now, false);
    const Instant ended = now += work;
    while (!pace.try_begin(now, false)) now += 1ms;
    return now - ended;
  }

  RestorePace pace;
  std::uint64_t misses = 0;
  Instant now;
};

BOOST_FIXTURE_TEST_SUITE(restore_pace, Paced)

BOOST_AUTO_TEST_CASE(only_a_busy_node_makes_the_pass_rest_and_never_for_long) {
  serve_for_a_second(5, 1);
  BOOST_CHECK(rest_after(10ms) == 0ms && pace.try_begin(now, true));
  pace.begin_restore();
  serve_for_a_second(200, 0);
  BOOST_CHECK(rest_after(10ms) > 20ms && !pace.try_begin(now, true));
  BOOST_CHECK(rest_after(60s) <= 200ms);
  serve_for_a_second(0, 0);
  BOOST_CHECK(rest_after(10ms) == 0ms);
}

BOOST_AUTO_TEST_CASE(the_pass_takes_over_the_share_that_misses_give_up) {
  serve_for_a_second(200, 200);
  BOOST_CHECK(rest_after(10ms) == 30ms);
  serve_for_a_second(200, 100);
  BOOST_CHECK(rest_after(10ms) <= 1ms);
  pace.begin_restore();
  BOOST_CHECK(rest_after(10ms) == 30ms);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
