#include <boost/test/unit_test.hpp>
#include <set>

#include "cluster/client/client.hpp"
#include "cluster/tpcc/transactions/delivery.hpp"
#include "cluster/tpcc/transactions/new_order.hpp"
#include "cluster/tpcc/transactions/payment.hpp"
#include "cluster/tpcc/transactions/queries.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/tpcc/model_node.hpp"

namespace regrow::tpcc {
namespace {

using test::must;

const DistrictKey kHomeDistrict{1, 3};
const CustomerKey kHomeCustomer{kHomeDistrict, 4};

struct Database {
  // Runs the profile on `tables`. Returns its round trips.
  int execute(Profile& profile) {
    node.replace(tables);
    client::Transaction transaction = client.begin();
    client::Batch batch;
    profile.begin(RowRequests(batch));
    int trips = 1;
    client::Ending ending = client::Ending::keep_open;
    for (; ending == client::Ending::keep_open; ++trips) {
      const client::Results results = must(transaction.execute(batch));
      batch.clear();
      ending = must(profile.advance(RowAnswers(results), RowRequests(batch)));
    }
    committed = ending == client::Ending::commit;
    const client::Results last = must(committed ? transaction.commit(batch) : transaction.execute(batch));
    must(profile.finish(RowAnswers(last)));
    if (committed) tables = node.tables();
    return trips;
  }

  void name_customer(CustomerId id, std::string_view first, std::string_view credit) {
    tables.change<Customer>({kHomeDistrict, id}, [&](Customer& row) { row.credit = Text<2>(credit); });
    tables.put({{kHomeDistrict, kName}, Text<16>(first), id}, CustomerByName{Text<2>(credit)});
  }

  inline static const Text<16> kName{"SMITH"};
  Tables tables = small_tables();
  ModelNode node;
  client::Client client = must(client::Client::connect(node.address()));
  bool committed = false;
};

BOOST_FIXTURE_TEST_SUITE(profiles, Database)

BOOST_AUTO_TEST_CASE(new_order_with_a_repeated_item_and_a_remote_line) {
  tables.change<Warehouse>({1}, [](Warehouse& row) { row.tax = 1500; });
  tables.change<District>(kHomeDistrict, [](District& row) { row.tax = 500; });
  tables.change<Customer>(kHomeCustomer, [](Customer& row) { row.discount = 2500; });
  tables.put({9}, Item{1, Text<24>("nine"), 200, Text<50>("an ORIGINAL")});
  tables.change<Stock>({1, 9}, [](Stock& row) {
    row.quantity = 16;
    row.data = Text<50>("ORIGINAL too");
  });
  tables.change<Stock>({2, 9}, [](Stock& row) { row.data = Text<50>("a copy"); });

  NewOrderProfile profile({kHomeCustomer, {{9, 1, 6}, {9, 2, 3}, {9, 1, 1}}});
  BOOST_TEST(execute(profile) == 2);
  const auto& output = profile.output();
  BOOST_TEST(output.order == 31U);
  BOOST_TEST(output.total == 1800);
  BOOST_TEST(output.lines[0].stock_quantity == 10);
  BOOST_TEST(output.lines[2].stock_quantity == 100);
  BOOST_TEST((output.lines[0].brand && !output.lines[1].brand));

  const auto local = tables.get<Stock>({1, 9});
  BOOST_TEST((local.quantity == 100 && local.ytd == 7 && local.order_count == 2 && local.remote_count == 0));
  const auto remote = tables.get<Stock>({2, 9});
  BOOST_TEST(remote.remote_count.get() == 1U);
  const auto line = tables.get<OrderLine>({{kHomeDistrict, 31}, 2});
  BOOST_TEST((line.supplier == 2 && line.amount == 600));
  BOOST_TEST(line.district_info.view() == remote.district_info[2].view());
  BOOST_TEST(tables.get<Order>({kHomeDistrict, 31}).all_local == 0);
}

BOOST_AUTO_TEST_CASE(new_order_with_an_unknown_item_rolls_back) {
  NewOrderProfile profile({kHomeCustomer, {{9, 2, 6}, {201, 1, 3}}});
  execute(profile);
  BOOST_TEST(!committed);
  BOOST_TEST(profile.output().order == 31U);
  BOOST_TEST(profile.output().lines[0].price == tables.get<Item>({9}).price.get());
}

BOOST_AUTO_TEST_CASE(payment_by_each_path) {
  std::int64_t sequence = 0;
  for (const std::string_view credit : {kGoodCredit, kBadCredit}) {
    for (const bool by_name : {false, true}) {
      name_customer(9, "Ann", kGoodCredit);
      name_customer(4, "Bob", credit);
      name_customer(1, "Cy", kGoodCredit);
      name_customer(2, "Di", kGoodCredit);
      const auto before = tables.get<Customer>(kHomeCustomer);
      const DistrictKey at{2, 5};
      const CustomerChoice choice =
          by_name ? CustomerChoice{kHomeDistrict, kName} : CustomerChoice{kHomeDistrict, {}, 4};
      PaymentProfile profile({at, choice, 1205, 1, ++sequence});
      BOOST_TEST(execute(profile) == (by_name && credit == kBadCredit ? 3 : 2));

      const auto after = tables.get<Customer>(kHomeCustomer);
      BOOST_TEST(after.balance.get() == before.balance - 1205);
      BOOST_TEST(after.ytd_payment.get() == before.ytd_payment + 1205);
      BOOST_TEST(after.payment_count.get() == before.payment_count + 1);
      const std::string data =
          (credit == kBadCredit ? "4 3 1 5 2 12.05 " : "") + std::string(before.data.view());
      BOOST_TEST(after.data.view() == data.substr(0, 500));

      const auto warehouse = tables.get<Warehouse>({2});
      const auto district = tables.get<District>(at);
      BOOST_TEST(tables.get<History>({kHomeDistrict, 1, sequence}).data.view() ==
                 fmt::format("{}    {}", warehouse.name.view(), district.name.view()));
      BOOST_TEST(profile.output().customer.balance.get() == after.balance.get());
      BOOST_TEST(bytes_of(profile.output().warehouse.address) == bytes_of(warehouse.address));
      BOOST_TEST(bytes_of(profile.output().district.address) == bytes_of(district.address));
    }
  }
}

BOOST_AUTO_TEST_CASE(order_status_shows_the_last_order) {
  name_customer(4, "Bob", kGoodCredit);
  NewOrderProfile order({kHomeCustomer, {{9, 1, 6}, {8, 1, 3}}});
  execute(order);
  for (const CustomerChoice& choice :
       {CustomerChoice{kHomeDistrict, kName}, CustomerChoice{kHomeDistrict, {}, 4}}) {
    OrderStatusProfile profile(choice);
    BOOST_TEST(execute(profile) == (choice.last_name ? 3 : 2));
    BOOST_TEST(profile.output().order_id == 31U);
    BOOST_TEST(profile.output().customer.balance.get() == -1000);
    BOOST_TEST_REQUIRE(profile.output().lines.size() == 2U);
    BOOST_TEST(profile.output().lines[1].item.get() == 8U);
  }
}

BOOST_AUTO_TEST_CASE(delivery_takes_the_oldest_orders_and_skips_empty_districts) {
  NewOrderProfile order({kHomeCustomer, {{9, 1, 6}}});
  execute(order);
  for (OrderId oldest = 22; oldest <= 31; ++oldest) {
    DeliveryProfile profile({1, 7});
    BOOST_TEST(execute(profile) == 3);
    BOOST_TEST_REQUIRE(profile.output().size() == (oldest == 31 ? 1U : 10U));
    BOOST_TEST(profile.output()[0].id.get() == oldest);
  }
  BOOST_TEST(tables.get<Order>({kHomeDistrict, 31}).carrier.get() == 7);
  DeliveryProfile idle({1, 7});
  execute(idle);
  BOOST_TEST(!idle.ledger_entry().has_value());
}

BOOST_AUTO_TEST_CASE(stock_level_counts_distinct_items_of_the_last_twenty_orders) {
  std::set<ItemId> low;
  for (OrderId id = 11; id <= 30; ++id) {
    for (std::uint8_t number = 1; number <= tables.get<Order>({kHomeDistrict, id}).line_count; ++number) {
      const ItemId item = tables.get<OrderLine>({{kHomeDistrict, id}, number}).item;
      if (tables.get<Stock>({1, item}).quantity < 90) low.insert(item);
    }
  }
  StockLevelProfile profile({kHomeDistrict, 90});
  BOOST_TEST(execute(profile) == 2);
  BOOST_TEST(profile.output() == static_cast<int>(low.size()));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::tpcc
