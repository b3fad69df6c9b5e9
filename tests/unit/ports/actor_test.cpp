#include "common/daemon/actor.hpp"

#include <pthread.h>

#include <array>
#include <boost/test/unit_test.hpp>
#include <numeric>

#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

using namespace std::chrono_literals;

struct Number {
  std::unique_ptr<int> value;
};
struct Task {
  std::function<void()> run;
};
using RecorderRef = ActorRef<Number, Task>;

struct Recorder {
  void on(Number& number) { numbers.add(*number.value); }
  void on(Task& task) { task.run(); }

  Collected<int> numbers;
  RecorderRef self;
};

Number number(int value) { return {std::make_unique<int>(value)}; }

}  // namespace

BOOST_AUTO_TEST_SUITE(actor_contract)

BOOST_AUTO_TEST_CASE_TEMPLATE(messages_are_moved_and_arrive_in_order, Side, Sides) {
  Side side;
  const auto recorder = std::make_shared<Recorder>();
  const auto ref = spawn<RecorderRef>(side.runtime(), recorder);
  std::vector<int> sent(1000);
  std::iota(sent.begin(), sent.end(), 0);
  for (const int value : sent) post(ref, number(value));
  BOOST_REQUIRE(side.wait_until([&] { return recorder->numbers.size() == sent.size(); }));
  BOOST_TEST(recorder->numbers.items() == sent);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_timer_fires_however_busy_its_actor_and_never_early, Side, Sides) {
  Side side;
  const auto recorder = std::make_shared<Recorder>();
  const auto ref = spawn<RecorderRef>(side.runtime(), recorder);
  const Instant set_at = side.ports().now();
  Collected<Instant> fired;
  const std::function<void()> spin = [&] {
    if (fired.size() == 0) {
      post(ref, Task{spin});
    } else {
      post_after(ref, 1ms, number(1));
    }
  };
  post(ref, Task{spin});
  post_after(ref, 20ms, Task{[&] { fired.add(side.ports().now()); }});
  BOOST_REQUIRE(side.wait_until([&] { return recorder->numbers.size() == 1; }));
  BOOST_CHECK(fired.items().at(0) >= set_at + 20ms);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(ending_the_runtime_drops_mail_and_frees_handlers_that_hold_themselves, Side,
                              Sides) {
  Side side;
  ActorRuntime& runtime = side.runtime();
  auto recorder = std::make_shared<Recorder>();
  std::atomic<bool> handled = false;
  recorder->self = spawn<RecorderRef>(runtime, recorder);
  post(recorder->self, Task{[&] { RealSide::wait_until([&] { return runtime.has_ended(); }); }});
  post(recorder->self, Task{[&] { handled = true; }});
  post_after(recorder->self, 1h, number(1));

  const std::weak_ptr<Recorder> watched = recorder;
  recorder.reset();
  side.end_runtime();
  BOOST_TEST(watched.expired());
  BOOST_TEST(!handled);
}

BOOST_AUTO_TEST_CASE(a_real_actor_has_a_named_thread_of_its_own) {
  RealSide side;
  Collected<std::string> names;
  std::atomic<bool> released = false;
  const auto waiter = spawn<RecorderRef>(side.runtime(), std::make_shared<Recorder>());
  const auto releaser = spawn<RecorderRef>(side.runtime(), std::make_shared<Recorder>());
  post(waiter, Task{[&] {
         std::array<char, 16> name{};
         pthread_getname_np(pthread_self(), name.data(), name.size());
         if (RealSide::wait_until([&] { return released.load(); })) names.add(name.data());
       }});
  post(releaser, Task{[&] { released = true; }});
  BOOST_REQUIRE(RealSide::wait_until([&] { return names.size() == 1; }));
  BOOST_TEST(names.items()[0] == "Recorder");
}

BOOST_AUTO_TEST_CASE(actors_that_have_ended_give_back_their_threads) {
  RealSide side;
  const auto threads = [&] { return must(side.ports().disk().list("/proc/self/task")).size(); };
  const auto spawn_and_end = [&] {
    caf::anon_send_exit(spawn<RecorderRef>(side.runtime(), std::make_shared<Recorder>()),
                        caf::exit_reason::user_shutdown);
  };
  spawn_and_end();
  const std::size_t before = threads();
  for (int i = 0; i < 50; ++i) spawn_and_end();
  BOOST_TEST(RealSide::wait_until([&] {
    spawn_and_end();
    return threads() < before + 5;
  }));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
