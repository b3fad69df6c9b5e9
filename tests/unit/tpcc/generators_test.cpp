#include <boost/test/unit_test.hpp>
#include <set>

#include "cluster/tpcc/tables/population.hpp"
#include "cluster/tpcc/transactions/inputs.hpp"
#include "tests/support/results.hpp"

namespace regrow::tpcc {
namespace {

constexpr int kDraws = 50000;

Setup full_setup(WarehouseId warehouses) {
  Setup setup{warehouses};
  Random(1).choose_constants(setup);
  return setup;
}

// Within four standard deviations.
bool is_share(double hits, double draws, double share) {
  return std::abs(hits - draws * share) < 4 * std::sqrt(draws * share * (1 - share));
}

BOOST_AUTO_TEST_SUITE(generators)

BOOST_AUTO_TEST_CASE(last_names_match_the_specifications_examples) {
  BOOST_TEST(last_name(371).view() == "PRICALLYOUGHT");
  BOOST_TEST(last_name(40).view() == "BARPRESBAR");
}

BOOST_AUTO_TEST_CASE(name_constants_keep_their_distance) {
  Random random(1);
  for (int draw = 0; draw < 2000; ++draw) {
    Setup setup;
    random.choose_constants(setup);
    const int distance = std::abs(setup.run_name_constant - setup.load_name_constant);
    BOOST_REQUIRE(distance >= 65 && distance <= 119 && distance != 96 && distance != 112);
    BOOST_REQUIRE(setup.run_name_constant <= 255);
  }
}

BOOST_AUTO_TEST_CASE(nurand_favours_numbers_with_many_bits_set) {
  Random random(1);
  int all_set = 0;
  for (int draw = 0; draw < kDraws; ++draw) {
    const int number = random.non_uniform(255, 7, 0, 1023);
    BOOST_REQUIRE(number >= 0 && number <= 1023);
    all_set += (number + 256 - 7) % 256 == 255 ? 1 : 0;
  }
  BOOST_TEST(is_share(all_set, kDraws, std::pow(0.75, 8)));
}

BOOST_AUTO_TEST_CASE(a_warehouse_has_the_specifications_rows_in_key_order) {
  std::array<std::uint64_t, kTableNames.size()> counts{};
  std::array<Bytes, kTableNames.size()> last_keys;
  int original = 0;
  int bad_credit = 0;
  test::must(populate(full_setup(1), 1, [&](Table table, ByteView key, ByteView value) -> Status {
    const auto index = static_cast<std::size_t>(table);
    if (key <= last_keys[index]) return fail(Errc::internal, "{} is out of order", name_of(table));
    last_keys[index] = key;
    ++counts[index];
    if (table == Table::item && value.find(kOriginal) != ByteView::npos) ++original;
    if (table == Table::customer_by_name && value == kBadCredit) ++bad_credit;
    return {};
  }));
  const std::uint64_t lines = counts[static_cast<std::size_t>(Table::order_line)];
  BOOST_TEST((lines > 297000 && lines < 303000));
  const decltype(counts) expected{1, 10, 30000, 30000, 30000, 9000, 30000, 30000, lines, 100000, 100000, 0};
  BOOST_TEST(counts == expected, boost::test_tools::per_element());
  BOOST_TEST(expected_rows(full_setup(1)) == 659011U);
  BOOST_TEST(is_share(original, 100000, 0.1));
  BOOST_TEST(is_share(bad_credit, 30000, 0.1));
}

BOOST_AUTO_TEST_CASE(inputs_have_the_standard_shares) {
  InputGenerator inputs(full_setup(3), 3, 1);
  std::array<int, kTransactionNames.size()> types{};
  int lines = 0;
  int remote_lines = 0;
  int rollbacks = 0;
  int remote_payments = 0;
  int by_name = 0;
  for (int draw = 0; draw < kDraws; ++draw) {
    ++types[static_cast<std::size_t>(inputs.type())];
    const NewOrderInput order = inputs.new_order(1);
    lines += static_cast<int>(order.lines.size());
    for (const auto& line : order.lines) remote_lines += line.supplier != 2 ? 1 : 0;
    rollbacks += order.lines.back().item > 100000 ? 1 : 0;
    const PaymentInput payment = inputs.payment(1);
    remote_payments += payment.customer.district.warehouse != 2 ? 1 : 0;
    by_name += payment.customer.last_name ? 1 : 0;
  }
  const std::array shares{0.45, 0.43, 0.04, 0.04, 0.04};
  for (std::size_t type = 0; type < types.size(); ++type)
    BOOST_TEST(is_share(types[type], kDraws, shares[type]));
  BOOST_TEST(std::abs(lines - 10 * kDraws) < kDraws / 10);
  BOOST_TEST(is_share(remote_lines, lines, 0.01));
  BOOST_TEST(is_share(rollbacks, kDraws, 0.01));
  BOOST_TEST(is_share(remote_payments, kDraws, 0.15));
  BOOST_TEST(is_share(by_name, kDraws, 0.6));
}

BOOST_AUTO_TEST_CASE(clients_cover_all_warehouses) {
  const auto homes = [](WarehouseId warehouses, int clients, int client) {
    InputGenerator inputs(full_setup(warehouses), clients, 1);
    std::set<int> seen;
    for (int draw = 0; draw < 100; ++draw) seen.insert(inputs.home(client));
    return seen;
  };
  BOOST_CHECK(homes(10, 32, 13) == std::set({4}));
  BOOST_CHECK(homes(10, 4, 1) == std::set({2, 6, 10}));
  BOOST_CHECK(homes(10, 4, 2) == std::set({3, 7}));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::tpcc
