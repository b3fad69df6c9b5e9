#include "common/wire/endpoints.hpp"

#include <atomic>
#include <boost/test/unit_test.hpp>

#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

// What the name resolves to. Null if it does not.
std::atomic<const std::vector<Address>*> name_records = nullptr;

Result<std::vector<Address>> look_up_records(const Address&) {
  const std::vector<Address>* const records = name_records;
  if (records == nullptr) return fail(Errc::unavailable, "no such name");
  return *records;
}

struct NamedHost {
  using Time = std::chrono::milliseconds;

  NamedHost() { name_records = &both; }

  std::string host() const { return endpoints.current().value_or(Address()).host; }
  void await_host(const std::string& wanted, Time step) {
    BOOST_REQUIRE(RealSide::wait_until([&] {
      endpoints.advance(now += step);
      return host() == wanted;
    }));
  }
  Time::rep length_of_turn() {
    const auto began = now;
    while (!endpoints.advance(now += Time(50))) continue;
    return std::chrono::duration_cast<Time>(now - began).count();
  }

  const std::vector<Address> both{{"[fd00::1]", 7400}, {"10.0.0.1", 7400}};
  const std::vector<Address> moved{{"10.0.0.2", 7400}};
  // A process remembers what it has dialled, so each case has its own name.
  const Address name{boost::unit_test::framework::current_test_case().p_name.get() + ".test", 7400};
  Endpoints endpoints{name, look_up_records};
  Endpoints::Clock::time_point now;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(host_names, NamedHost)

BOOST_AUTO_TEST_CASE(silent_addresses_take_turns_that_grow) {
  await_host("[fd00::1]", {});
  for (const int expected : {500, 500, 1000, 1000, 2000, 2000, 4000, 4000, 8000, 8000, 8000})
    BOOST_TEST(length_of_turn() == expected);
}

BOOST_AUTO_TEST_CASE(an_address_that_refuses_is_left_at_once_and_one_that_works_is_kept) {
  await_host("[fd00::1]", {});
  endpoints.on_failed_attempt();
  endpoints.on_failed_attempt();
  BOOST_TEST(endpoints.advance(now));
  endpoints.on_connected();
  BOOST_TEST(!endpoints.advance(now += std::chrono::hours(1)));
  BOOST_TEST(endpoints.max_wait_ms() == -1);
  endpoints.on_disconnected(now);
  endpoints.on_failed_attempt();
  BOOST_TEST(!endpoints.advance(now));
  BOOST_TEST(host() == "10.0.0.1");
}

BOOST_AUTO_TEST_CASE(a_new_caller_begins_after_a_silent_address_and_at_one_that_answered) {
  await_host("[fd00::1]", {});
  for (int callers = 0; callers < 3; ++callers) {
    endpoints = Endpoints(name, look_up_records);
    await_host("10.0.0.1", {});
    endpoints.on_connected();
  }
}

BOOST_AUTO_TEST_CASE(a_name_that_comes_late_or_moves_is_followed) {
  name_records = nullptr;
  BOOST_REQUIRE(RealSide::wait_until([&] { return !endpoints.advance(now) && endpoints.obstacle(); }));
  name_records = &both;
  await_host("10.0.0.1", Time(100));
  BOOST_TEST(!endpoints.obstacle());
  name_records = &moved;
  await_host("10.0.0.2", Time(100));
}

BOOST_AUTO_TEST_CASE(a_numeric_address_needs_no_look_up) {
  Endpoints numeric({"[::1]", 7400}, nullptr);
  BOOST_TEST(!numeric.advance(now));
  BOOST_TEST(numeric.current().value().endpoint() == "tcp://[::1]:7400");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
