#include <boost/test/unit_test.hpp>
#include <set>

#include "tests/unit/ports/counter_daemon.hpp"
#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

using namespace std::chrono_literals;

// A counter, and a second one that can be started to feed it.
struct Counters {
  explicit Counters(std::uint64_t seed = 1) : world(seed) {
    settings.node.address = "tcp://counter:1";
    start();
  }

  void start() { must(counter.start(start_counter, settings)); }
  void start_feeder() {
    Settings feeding;
    feeding.node.address = "tcp://feeder:1";
    feeding.archiver.address = settings.node.address;
    must(feeder.start(start_counter, feeding));
  }
  Result<Bytes> ask(const char* request) { return world.call(settings.node.address, request); }
  std::size_t count() { return counter.disk().contents("/log/count").size(); }
  bool count_grows() {
    const std::size_t before = count();
    return world.run_until([&] { return count() > before; }, 5s);
  }

  sim::World world;
  sim::Process& counter = world.add_process("counter");
  sim::Process& feeder = world.add_process("feeder");
  Settings settings;
};

std::uint64_t trace_of_eventful_run(std::uint64_t seed) {
  Counters run(seed);
  run.start_feeder();
  for (int round = 0; round < 10; ++round) {
    run.world.run_for(run.world.random().between(1ms, 300ms));
    must(run.ask("jot"));
    run.counter.lose_power();
    run.start();
  }
  return run.world.trace_hash();
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(simulated_world, Counters)

BOOST_AUTO_TEST_CASE(a_seed_replays_exactly_and_another_does_not) {
  std::set<std::uint64_t> traces;
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    const std::uint64_t trace = trace_of_eventful_run(seed);
    BOOST_TEST(trace == trace_of_eventful_run(seed));
    traces.insert(trace);
  }
  BOOST_TEST(traces.size() == 10U);
}

BOOST_AUTO_TEST_CASE(a_kill_loses_no_write_and_power_loss_only_unsynced_ones) {
  std::set<Bytes> after_power_loss;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    Counters run(seed);
    must(run.ask("add"));
    must(run.ask("jot"));
    run.counter.kill();
    BOOST_TEST(fails_with(run.ask("get"), Errc::unavailable));
    run.start();
    BOOST_TEST(must(run.ask("get")) == "2");
    run.counter.lose_power();
    run.start();
    after_power_loss.insert(must(run.ask("get")));
  }
  BOOST_CHECK(after_power_loss == (std::set<Bytes>{"1", "2"}));
}

BOOST_AUTO_TEST_CASE(nothing_that_follows_a_halt_is_seen) {
  BOOST_TEST(fails_with(ask("halt"), Errc::unavailable));
  BOOST_TEST(!counter.is_running());
  BOOST_TEST(counter.halt_reason().value().message == "halted on request");
  start();
  BOOST_TEST(!counter.halt_reason().has_value());
  BOOST_TEST(must(ask("get")) == "0");
}

BOOST_AUTO_TEST_CASE(a_power_cut_at_a_disk_operation_ends_the_process_there) {
  counter.disk().cut_power_at(3);
  BOOST_TEST(must(ask("add")) == "1");
  BOOST_TEST(fails_with(ask("add"), Errc::unavailable));
  BOOST_TEST(!counter.halt_reason().has_value());

  counter.disk().cut_power_at(1);
  BOOST_TEST(!counter.start(start_counter, settings).has_value());
  start();
  BOOST_TEST(count() >= 1U);
}

BOOST_AUTO_TEST_CASE(partitions_pauses_and_deaths_stop_traffic_until_they_end) {
  start_feeder();
  BOOST_TEST(count_grows());
  const auto interrupts = [&](const std::function<void()>& begin, const std::function<void()>& end) {
    begin();
    world.run_for(100ms);
    BOOST_TEST(!count_grows());
    end();
    BOOST_TEST(count_grows());
  };
  interrupts([&] { world.partition(feeder, counter); }, [&] { world.heal(counter, feeder); });
  interrupts([&] { counter.pause(true); }, [&] { counter.pause(false); });
  interrupts([&] { feeder.pause(true); }, [&] { feeder.pause(false); });
  interrupts([&] { counter.kill(); }, [&] { start(); });
  interrupts([&] { feeder.kill(); }, [&] { start_feeder(); });
}

BOOST_AUTO_TEST_CASE(a_broken_connection_loses_what_was_on_it) {
  std::vector<Packet> replies;
  const auto socket = must(world.network().connect(settings.node.address, sim::collect_into(replies)));
  socket->send_one({}, "add");
  counter.break_connections();
  socket->send_one({}, "get");
  world.run_for(1s);
  BOOST_REQUIRE(replies.size() == 1U);
  BOOST_TEST(replies[0].body == "0");
}

BOOST_AUTO_TEST_CASE(a_stop_is_clean_unless_the_daemon_hangs) {
  BOOST_TEST(counter.stop());
  start();
  must(ask("hang"));
  BOOST_TEST(!counter.stop());
  BOOST_TEST(!counter.is_running());
}

BOOST_AUTO_TEST_CASE(an_idle_world_skips_to_its_limit) {
  const Instant before = world.now();
  const UtcTime utc_before = counter.ports().utc();
  counter.shift_utc(-1h);
  BOOST_TEST(!world.run_until([] { return false; }, 24h));
  BOOST_CHECK(counter.ports().now() - before == 24h);
  BOOST_CHECK(counter.ports().utc() - utc_before == 23h);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
