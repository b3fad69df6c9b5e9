#include "cluster/bench/results/trace.hpp"

#include <boost/test/unit_test.hpp>
#include <random>

#include "cluster/bench/base/link_shape.hpp"
#include "cluster/bench/results/loss_record.hpp"

namespace regrow::bench {
namespace {

using namespace std::chrono_literals;

Instant at(std::int64_t ms) { return Instant(1h + std::chrono::milliseconds(ms)); }

// A commit ends every 10 ms, but for none after 2.5 s and before 3.3 s.
Trace trace_with_a_pause() {
  Trace trace;
  for (int ms = 0; ms < 6000; ms += 10) {
    if (ms <= 2500 || ms >= 3300) trace.add(at(ms), ms == 3300 ? 800ms : 10ms, true);
  }
  return trace;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(trace)

BOOST_AUTO_TEST_CASE(the_worst_second_is_that_of_trying_every_window) {
  std::mt19937 random(1);
  for (int round = 0; round < 20; ++round) {
    Trace trace;
    for (std::int64_t ms = 0; ms < 5000;
         ms += static_cast<std::int64_t>(random() % (random() % 20 == 0 ? 700 : 30)))
      trace.add(at(ms), 1ms, random() % 10 != 0);
    std::uint64_t worst = UINT64_MAX;
    for (int ms = 500; ms <= 3000; ++ms) worst = std::min(worst, trace.commits({at(ms), at(ms + 1000)}));
    BOOST_TEST(trace.worst_second({at(500), at(4000)}) == worst);
  }
}

BOOST_AUTO_TEST_CASE(a_pause_counts_whole_if_it_starts_in_the_period) {
  const Trace trace = trace_with_a_pause();
  BOOST_TEST(trace.longest_pause({at(1000), at(2000)}).count() == 0.01);
  BOOST_TEST(trace.longest_pause({at(2000), at(2600)}).count() == 0.8);
  BOOST_TEST(trace.latencies({at(2000), at(2600)}).back() == 800);
  BOOST_TEST(trace.latencies({at(1000), at(2000)}).back() == 10);
  BOOST_TEST(Trace().longest_pause({at(0), at(2000)}).count() == 2);
}

BOOST_AUTO_TEST_CASE(a_loss_is_described_from_its_moment_to_the_end_of_the_restore) {
  const LossRecord record{.data_bytes = 300'000'000,
                          .whole = {at(0), at(6000)},
                          .restore = {at(2000), at(5000)},
                          .noticed = at(2505),
                          .is_complete = true,
                          .readings = {{at(0)}, {at(2000)}, {at(5000), 0, 70, 1}, {at(6000), 0, 70, 1}}};
  Measurement measurement;
  record.describe_restore(measurement);
  record.describe_clients(trace_with_a_pause(), measurement);
  BOOST_TEST(measurement.find(figure::kTpsBefore).value() == 100);
  // The pause straddles two whole seconds, which have 51 and 70 commits.
  BOOST_TEST(measurement.find(figure::kWorstSecondPercent).value() == 21);
  BOOST_TEST(measurement.find(figure::kSlowestMs).value() == 800);
  BOOST_TEST(measurement.find(figure::kFirstCommitMs).value() == 1310);
  BOOST_TEST(measurement.find(figure::kRestoreS).value() == 3);
  BOOST_TEST(measurement.find(figure::kRestoreMbPerS).value() == 100);
  BOOST_TEST(measurement.find(figure::kMissesServed).value() == 70);
}

BOOST_AUTO_TEST_CASE(a_wire_delays_by_its_queue_and_half_a_round_trip) {
  Wire wire({1e6, Seconds(0.010)});
  BOOST_CHECK(wire.send(at(0), 20'000) == at(25));
  BOOST_CHECK(wire.send(at(0), 10'000) == at(35));
  BOOST_CHECK(wire.has_room_from() > at(20));
  // Idle time earns no credit.
  BOOST_CHECK(wire.send(at(1000), 10'000) == at(1015));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::bench
