#include "cluster/bench/results/trace.hpp"

#include <boost/test/unit_test.hpp>
#include <cmath>
#include <functional>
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

// A trial of at most `ms` milliseconds, with the loss at 10 s and the restore's end at 20 s. `commits_in`
// gives the commits of each 10 ms. The trial ends early, as a real one does, once throughput is back.
struct MadeUpTrial {
  MadeUpTrial(int ms, const std::function<int(int ms)>& commits_in) {
    std::uint64_t commits = 0;
    for (int now = 0; now <= ms; now += 10) {
      if (now % 50 == 0) {
        record.readings.push_back({.at = at(now), .commits = commits});
        record.whole.end = at(now);
        if (record.ends_at_usual_rate(2s)) break;
      }
      for (int left = commits_in(now); left > 0; --left, ++commits) trace.add(at(now), 1ms, true);
    }
    record.describe_clients(trace, measurement);
    record.describe_failover(trace, measurement);
  }

  double operator[](Figure figure) const { return measurement.find(figure).value(); }

  LossRecord record{.whole = {at(0), at(0)}, .restore = {at(10'000), at(20'000)}, .noticed = at(10'000)};
  Trace trace;
  Measurement measurement;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(trace)

BOOST_AUTO_TEST_CASE(an_outage_loses_its_length_and_half_speed_loses_half) {
  const MadeUpTrial stopped(60'000, [](int ms) { return ms >= 10'000 && ms < 20'000 ? 0 : 10; });
  BOOST_TEST(stopped[figure::kWorkLostS] == 10);
  BOOST_TEST(stopped[figure::kFollowedS] == 12);
  const MadeUpTrial slowed(60'000, [](int ms) { return ms >= 10'000 && ms < 20'000 ? 5 : 10; });
  BOOST_TEST(slowed[figure::kWorkLostS] == 5);
}

BOOST_AUTO_TEST_CASE(a_slow_tail_after_the_restore_is_counted) {
  const MadeUpTrial tail(60'000, [](int ms) { return ms >= 20'000 && ms < 40'000 ? 9 : 10; });
  BOOST_TEST(tail[figure::kWorkLostS] == 2, boost::test_tools::tolerance(1e-9));
  BOOST_TEST(tail[figure::kWorstSecondPercent] == 90);
  const MadeUpTrial never_back(60'000, [](int ms) { return ms < 10'000 ? 10 : 9; });
  BOOST_TEST(never_back[figure::kFollowedS] == 50);
}

// Each quarter of a second has from half to one and a half times the mean throughput. The shortfalls alone
// would add up to more than 1.6 s in each trial.
BOOST_AUTO_TEST_CASE(noise_alone_loses_no_work) {
  constexpr int kTrials = 100;
  std::mt19937 random(1);
  double sum = 0;
  for (int trial = 0; trial < kTrials; ++trial) {
    int level = 0;
    sum += MadeUpTrial(38'000, [&](int ms) {
      if (ms % 250 == 0) level = 1 + static_cast<int>(random() % 3);
      return level;
    })[figure::kWorkLostS];
  }
  BOOST_TEST(std::abs(sum / kTrials) < 0.4);
}

BOOST_AUTO_TEST_CASE(throughput_is_back_after_a_failover_only_once_it_holds) {
  // The standby commits from 11 s on at 40%, with a burst at 12 s, and at full speed from 15 s on.
  const MadeUpTrial burst(60'000, [](int ms) {
    if (ms >= 10'000 && ms < 11'000) return 0;
    return (ms >= 11'000 && ms < 12'000) || (ms >= 13'000 && ms < 15'000) ? 4 : 10;
  });
  BOOST_TEST(burst[figure::kBackTo70S] == 4);
  BOOST_TEST(burst[figure::kLongestPauseMs] == 1000);
  const MadeUpTrial never(30'000, [](int ms) { return ms < 10'000 ? 10 : ms < 11'000 ? 0 : 6; });
  BOOST_TEST(never[figure::kBackTo70S] == 19);
}

BOOST_AUTO_TEST_CASE(a_kill_loses_the_time_since_the_restore_was_as_far_as_the_node_has_kept) {
  const std::vector<Point> progress{{10, 0}, {11, 0.1}, {12, 0.1}, {13, 0.2}, {14, 0.3}};
  BOOST_TEST(progress_lost(progress, 0.3).count() == 0);
  BOOST_TEST(progress_lost(progress, 0.1).count() == 2);
  BOOST_TEST(progress_lost(progress, 0).count() == 4);
  BOOST_TEST(progress_lost(std::span(progress).subspan(1), 0).count() == 3);
}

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
