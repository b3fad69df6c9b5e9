#include <boost/test/unit_test.hpp>
#include <cmath>
#include <map>
#include <set>

#include "cluster/bench/workloads/kv_ledger.hpp"
#include "cluster/bench/workloads/zipfian.hpp"
#include "tests/support/results.hpp"

namespace regrow::bench {
namespace {

// The share of all draws that each rank gets.
std::vector<double> shares(std::uint64_t count) {
  constexpr int kDraws = 200'000;
  const Zipfian zipfian(count);
  std::vector<double> all(count);
  for (int draw = 0; draw < kDraws; ++draw) all.at(zipfian.rank(1.0 * draw / kDraws)) += 1.0 / kDraws;
  return all;
}

struct Table {
  kv::Write update(std::uint64_t record, std::uint64_t stamp) {
    Bytes& value = rows.try_emplace(kv::key_of(record), kv::new_value(record)).first->second;
    const std::uint64_t version = load<std::uint64_t>(value.data()) + 1;
    store(value.data(), version);
    value.replace(kv::field_offset(stamp), kv::kFieldBytes, kv::field_text(stamp));
    return {record, version, stamp};
  }

  kv::Write insert(std::uint64_t record, std::uint64_t stamp) {
    rows[kv::key_of(record, stamp)] = kv::new_value(stamp);
    return {record, 0, stamp};
  }

  std::size_t problems(const std::vector<kv::Write>& ledger) {
    const auto fetch = [this](std::span<const Bytes> keys) {
      std::vector<Bytes> values;
      for (const Bytes& key : keys) values.push_back(rows[key]);
      return values;
    };
    return test::must(kv::prove(ledger, fetch)).problems.size();
  }

  std::map<Bytes, Bytes> rows;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(key_value)

BOOST_AUTO_TEST_CASE(ranks_follow_zipfs_law) {
  for (const std::uint64_t count : {1, 2, 3, 1000}) {
    const std::vector<double> drawn = shares(count);
    double total = 0;
    for (std::uint64_t rank = 1; rank <= count; ++rank) total += std::pow(rank, -Zipfian::kYcsbSkew);
    double excess = 0;
    for (std::uint64_t rank = 0; rank < count; ++rank) {
      excess += drawn[rank] - std::pow(rank + 1, -Zipfian::kYcsbSkew) / total;
      BOOST_TEST(std::abs(excess) < (rank < 2 ? 1e-4 : 0.02));
    }
  }
}

BOOST_AUTO_TEST_CASE(every_item_is_drawn_and_popular_ones_lie_apart) {
  const Zipfian zipfian(1000);
  std::set<std::uint64_t> items;
  for (int draw = 0; draw < 100'000; ++draw) items.insert(zipfian.item(draw / 1e5));
  BOOST_TEST(items.size() == 1000U);
  BOOST_TEST(*items.rbegin() == 999U);
  BOOST_REQUIRE(zipfian.rank(0.15) == 1);
  BOOST_TEST(zipfian.item(0.15) - zipfian.item(0) > 100U);
}

BOOST_FIXTURE_TEST_CASE(a_ledger_and_any_part_of_it_prove_a_sound_table, Table) {
  const std::vector ledger{update(1, 11), insert(1, 12), update(1, 13), update(2, 14)};
  BOOST_TEST(problems(ledger) == 0U);
  BOOST_TEST(problems({ledger[0]}) == 0U);
}

BOOST_FIXTURE_TEST_CASE(lost_writes_are_found, Table) {
  std::vector ledger{update(1, 11)};
  const auto before = rows;
  ledger.insert(ledger.end(), {update(1, 12), insert(5, 13)});
  rows = before;
  BOOST_TEST(problems(ledger) == 2U);

  // Later updates bring the version back up, and must not hide the loss.
  ledger.pop_back();
  ledger.insert(ledger.end(), {update(1, 14), update(1, 15)});
  BOOST_TEST(problems(ledger) == 1U);
}

BOOST_FIXTURE_TEST_CASE(a_wrong_field_is_found, Table) {
  const kv::Write write = update(1, 11);
  rows[write.key()][kv::field_offset(write.stamp)] ^= 1;
  BOOST_TEST(problems({write}) == 1U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::bench
