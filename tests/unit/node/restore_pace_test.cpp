#include "node/restore/restore_pace.hpp"

#include <boost/test/unit_test.hpp>

#include "node/base/tuning.hpp"

namespace regrow::node {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kFullSpeed = 4;

// A machine on which each range in flight takes a part of the clients' throughput, and misses take another.
struct Paced {
  struct Outcome {
    double throughput = 0;  // As a part of what is offered.
    double ranges = 0;      // In flight on average.
  };

  Outcome run(Duration time) {
    Outcome sum;
    for (const Instant end = now + time; now < end;) {
      now += 1ms;
      std::erase_if(ends, [&](Instant each) { return each <= now; });
      const std::size_t allowed = is_restoring ? pace.allowed_in_flight(now, kFullSpeed) : 0;
      while (ends.size() < allowed) ends.push_back(now + range_time);
      pace.note_in_flight(ends.size());
      const auto ranges = static_cast<double>(ends.size());
      const double served = left_by_misses / (1 + cost_of_range * ranges);
      for (due += served * offered / 1000; due >= 1; --due) pace.note_batch();
      if (offered > 0) pace.note_log_sync(ends.empty() ? 500us : sync_beside_range);
      if (now.time_since_epoch() % kTick == 0ms) pace.on_tick(is_restoring, left_by_misses < 1);
      sum.throughput += served;
      sum.ranges += ranges;
    }
    const auto steps = static_cast<double>(time / 1ms);
    return {sum.throughput / steps, sum.ranges / steps};
  }

  void lose_data_file() {
    run(3s);
    pace.begin_restore();
    is_restoring = true;
  }

  double offered = 10'000;  // Batches a second.
  double left_by_misses = 1;
  double cost_of_range = 0.5;
  Duration range_time = 5ms;
  Duration sync_beside_range = 500us;

  RestorePace pace;
  bool is_restoring = false;
  Instant now;
  std::vector<Instant> ends;
  double due = 0;
};

BOOST_FIXTURE_TEST_SUITE(restore_pace, Paced)

BOOST_AUTO_TEST_CASE(an_idle_node_restores_at_full_speed) {
  offered = 0;
  lose_data_file();
  BOOST_TEST(run(1s).ranges == kFullSpeed);
}

BOOST_AUTO_TEST_CASE(without_misses_clients_keep_nearly_all_their_throughput_until_they_leave) {
  lose_data_file();
  for (int second = 0; second < 10; ++second) {
    const Outcome outcome = run(1s);
    BOOST_TEST((outcome.throughput > 0.9 && outcome.ranges > 0.1));
  }
  offered = 0;
  run(1s);
  BOOST_TEST(run(1s).ranges == kFullSpeed);
}

BOOST_AUTO_TEST_CASE(the_pass_takes_what_misses_leave_above_the_floor_whatever_a_range_costs) {
  for (const double cost : {0.1, 0.5, 2.0}) {
    Paced machine{.cost_of_range = cost};
    machine.lose_data_file();
    machine.left_by_misses = 0.95;
    machine.run(2s);
    const double throughput = machine.run(1s).throughput;
    BOOST_TEST((throughput > 0.75 && throughput < 0.85), cost << " gives " << throughput);
  }
}

BOOST_AUTO_TEST_CASE(where_misses_alone_break_the_floor_the_pass_takes_what_they_give_up) {
  lose_data_file();
  left_by_misses = 0.4;
  const Outcome first = run(1s);
  BOOST_TEST((first.throughput > 0.35 && first.ranges > 0.1));
  left_by_misses = 0.8;
  run(1s);
  const Outcome later = run(1s);
  BOOST_TEST((later.throughput > 0.35 && later.ranges > 1.5));
}

BOOST_AUTO_TEST_CASE(after_a_takeover_the_pass_runs_at_full_speed_until_misses_are_rare) {
  pace.begin_restore();
  is_restoring = true;
  left_by_misses = 0.3;
  run(1s);
  BOOST_TEST(run(2s).ranges == kFullSpeed);
  left_by_misses = 1;
  run(1s);
  BOOST_TEST(run(1s).throughput > 0.8);
}

BOOST_AUTO_TEST_CASE(a_load_that_falls_does_not_hold_the_pass_down) {
  cost_of_range = 0;
  lose_data_file();
  offered /= 2;
  BOOST_TEST(run(1s).ranges < 0.2);
  run(8s);
  BOOST_TEST(run(1s).ranges > 0.4);
}

BOOST_AUTO_TEST_CASE(the_pass_backs_off_while_it_slows_the_logs_syncs) {
  offered = 100;
  lose_data_file();
  BOOST_TEST(run(1s).ranges == kFullSpeed);
  sync_beside_range = 20ms;
  run(1s);
  BOOST_TEST(run(1s).ranges < 1);
}

BOOST_AUTO_TEST_CASE(a_range_that_waited_for_long_is_not_followed_by_a_longer_rest) {
  range_time = 10s;
  lose_data_file();
  run(10s);
  BOOST_TEST(run(1s).ranges > 0.4);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
