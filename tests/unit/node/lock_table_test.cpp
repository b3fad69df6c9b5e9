#include "node/txn/lock_table.hpp"

#include <boost/test/unit_test.hpp>
#include <deque>

#include "common/base/error.hpp"
#include "common/sim/random.hpp"

namespace regrow::node {
namespace {

constexpr PageId kTable{2};
constexpr Access kRead = Access::read;
constexpr Access kWrite = Access::write;

// Owners 0 to 7, by age.
struct Locks {
  Locks() {
    for (std::uint64_t id = 0; id < 8; ++id) owners.emplace_back(id);
  }

  bool key(std::size_t owner, ByteView name, Access access) {
    return table.try_lock_key(owners[owner], kTable, name, access);
  }
  bool range(std::size_t owner, KeyRange keys, Access access) {
    return table.try_lock_range(owners[owner], kTable, keys, access);
  }
  void release(std::size_t owner) { table.release_all(owners[owner]); }

  // Locks keys until it must wait, and returns how many it got.
  std::size_t lock_many(std::size_t owner, std::size_t most, Access access) {
    std::size_t count = 0;
    while (count < most && key(owner, fmt::format("{:0100}", count), access)) ++count;
    return count;
  }

  // The waits that ended since the last call: "+1" got its lock, and "-1" is a victim.
  std::string news() { return std::exchange(heard, {}); }

  std::string heard;
  std::deque<LockOwner> owners;
  LockTable table{
      [this](std::uint64_t id, bool granted) { heard += fmt::format("{}{}", granted ? '+' : '-', id); }};
};

BOOST_FIXTURE_TEST_SUITE(lock_table, Locks)

BOOST_AUTO_TEST_CASE(readers_share_and_a_later_reader_does_not_pass_a_waiting_writer) {
  BOOST_TEST((key(0, "k", kRead) && key(1, "k", kRead)));
  BOOST_TEST((!key(2, "k", kWrite) && !key(3, "k", kRead) && !key(4, "k", kRead)));
  release(0);
  BOOST_TEST(news() == "");
  release(1);
  BOOST_TEST(news() == "+2");
  BOOST_TEST(key(2, "k", kWrite));
  release(2);
  BOOST_TEST(news() == "+3+4");
}

BOOST_AUTO_TEST_CASE(a_waiter_that_gives_up_lets_those_behind_it_in) {
  BOOST_TEST((key(0, "k", kRead) && !key(1, "k", kWrite) && !key(2, "k", kRead)));
  table.stop_waiting(owners[1]);
  BOOST_TEST(news() == "+2");
}

BOOST_AUTO_TEST_CASE(an_upgrade_goes_ahead_of_those_who_wait_for_its_owner) {
  BOOST_TEST((key(0, "k", kRead) && !key(1, "k", kWrite)));
  BOOST_TEST(key(0, "k", kWrite));
  BOOST_TEST(news() == "");
}

BOOST_AUTO_TEST_CASE(a_range_covers_exactly_its_keys) {
  BOOST_TEST(range(0, {"b", "d"}, kRead));
  BOOST_TEST((key(1, "az", kWrite) && key(1, "d", kWrite) && range(1, {"d", {}}, kWrite)));
  BOOST_TEST(table.try_lock_key(owners[1], PageId{9}, "c", kWrite));
  BOOST_TEST(range(2, {"c", "d"}, kRead));
  BOOST_TEST((!key(3, "b", kWrite) && !key(4, "czz", kWrite) && !key(5, "\xff", kRead)));
  BOOST_TEST(!range(6, {"a", "b"}, kRead));
}

BOOST_AUTO_TEST_CASE(a_brief_lock_goes_without_the_lasting_ones) {
  BOOST_TEST((range(0, {"a", "b"}, kRead) && table.try_lock_briefly(owners[0], kTable, {"a", "z"})));
  BOOST_TEST((!key(1, "a", kWrite) && !key(2, "m", kWrite)));
  table.release_brief(owners[0], kTable);
  BOOST_TEST(news() == "+2");
}

BOOST_AUTO_TEST_CASE(the_youngest_in_a_cycle_is_the_victim_whoever_closes_it) {
  BOOST_TEST((key(0, "a", kWrite) && key(5, "b", kWrite) && key(2, "c", kWrite)));
  BOOST_TEST((!key(7, "a", kRead) && !key(5, "c", kRead) && !key(2, "a", kRead)));
  BOOST_TEST(news() == "");
  BOOST_TEST(!key(0, "b", kWrite));
  BOOST_TEST(news() == "-5");
  release(5);
  BOOST_TEST(news() == "+0");
}

BOOST_AUTO_TEST_CASE(a_cycle_through_a_place_in_a_queue_is_found) {
  BOOST_TEST((key(0, "a", kRead) && key(2, "b", kWrite)));
  BOOST_TEST((!key(1, "a", kWrite) && !key(2, "a", kRead) && !key(0, "b", kRead)));
  BOOST_TEST(news() == "-2");
}

BOOST_AUTO_TEST_CASE(many_read_locks_become_a_table_lock_that_admits_readers_only) {
  BOOST_TEST(lock_many(0, 10000, kRead) == 10000U);
  BOOST_TEST((key(1, "other", kRead) && !key(2, "another", kWrite)));
  release(0);
  BOOST_TEST(news() == "+2");
}

BOOST_AUTO_TEST_CASE(escalation_is_put_off_while_others_use_the_table_but_not_for_ever) {
  BOOST_TEST(key(1, "other", kRead));
  const std::size_t count = lock_many(0, 100000, kWrite);
  BOOST_TEST((count > 20000U && count < 100000U));
  release(1);
  BOOST_TEST(news() == "+0");
  BOOST_TEST(!key(1, "other", kRead));
}

BOOST_AUTO_TEST_CASE(random_requests_never_clash_and_never_hang) {
  constexpr std::size_t kKeys = 8;
  struct Wanted {
    std::size_t low = 0;
    std::size_t high = 0;
    Access access = kRead;
  };
  std::vector<Wanted> wanted(owners.size());
  std::vector<std::vector<Wanted>> held(owners.size());
  const auto ask = [&](std::size_t owner) {
    const Wanted& keys = wanted[owner];
    const Bytes low = std::to_string(keys.low);
    const Bytes high = std::to_string(keys.high);
    const bool got = keys.high - keys.low == kKeys ? table.try_lock_table(owners[owner], kTable, keys.access)
                     : keys.high - keys.low == 1   ? key(owner, low, keys.access)
                                                   : range(owner, {low, high}, keys.access);
    if (!got) return;
    for (std::size_t other = 0; other < held.size(); ++other) {
      for (const Wanted& theirs : held[other]) {
        const bool meet = other != owner && theirs.low < keys.high && keys.low < theirs.high;
        if (meet && (theirs.access == kWrite || keys.access == kWrite)) BOOST_FAIL("two owners clash");
      }
    }
    held[owner].push_back(keys);
  };
  const auto end = [&](std::size_t owner) {
    held[owner].clear();
    release(owner);
  };

  sim::Random random(1);
  std::size_t victims = 0;
  for (int step = 0; step < 100000; ++step) {
    std::vector<std::size_t> running;
    for (const LockOwner& owner : owners) {
      if (!owner.is_waiting()) running.push_back(owner.id());
    }
    if (running.empty()) BOOST_FAIL("a deadlock went unnoticed at step " << step);
    const std::size_t owner = running[random.below(running.size())];
    const std::size_t size = random.one_in(30) ? kKeys : random.one_in(3) ? 2 + random.below(3) : 1;
    const std::size_t low = random.below(kKeys - size + 1);
    wanted[owner] = {low, low + size, random.one_in(3) ? kWrite : kRead};
    random.one_in(5) ? end(owner) : ask(owner);

    while (!heard.empty()) {
      const bool granted = heard[0] == '+';
      const std::size_t woken = heard[1] - '0';
      heard.erase(0, 2);
      victims += !granted;
      granted ? ask(woken) : end(woken);
    }
  }
  BOOST_TEST(victims > 100U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
