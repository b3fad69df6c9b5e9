#include "cluster/tpcc/consistency.hpp"

#include <boost/test/unit_test.hpp>

#include "tests/support/results.hpp"
#include "tests/unit/tpcc/tables.hpp"

namespace regrow::tpcc {
namespace {

const DistrictKey kDistrict{2, 3};
const CustomerKey kCustomer{kDistrict, 4};
const OrderKey kDelivered{kDistrict, 5};
const OrderKey kWaiting{kDistrict, 25};

struct Loaded {
  RowStream stream(Table table) {
    const Rows& rows = tables[table];
    return
        [at = rows.begin(), end = rows.end(), row = client::Row{}]() mutable -> Result<const client::Row*> {
          if (at == end) return nullptr;
          row = {at->first, at->second};
          ++at;
          return &row;
        };
  }

  CheckResult check() {
    return test::must(check_consistency(small_setup(), [this](Table table) { return stream(table); }, {}));
  }
  std::string broken() { return violated(check()); }

  // A whole NewOrder of three of item 7, but for its stock row.
  void place_order(WarehouseId supplier) {
    const OrderKey key{kDistrict, 31};
    tables.change<District>(kDistrict, [](District& row) { row.next_order += 1; });
    tables.put(key, Order{kCustomer.id.get(), 1, 1});
    tables.put(key, NewOrder{});
    tables.put({kCustomer, key.id}, OrderByCustomer{});
    tables.put({key, 1}, OrderLine{7, supplier, 3});
  }

  void sell(const Stock::Key& key, int units, int orders, int remote_orders) {
    tables.change<Stock>(key, [&](Stock& row) {
      row.ytd += units;
      row.order_count += orders;
      row.remote_count += remote_orders;
    });
  }

  Tables tables = small_tables();
};

BOOST_FIXTURE_TEST_SUITE(consistency, Loaded)

BOOST_AUTO_TEST_CASE(a_fresh_load_passes_and_every_row_is_read) {
  const CheckResult result = check();
  BOOST_TEST(result.ok());
  std::uint64_t rows = 0;
  for (const auto& table : tables.by_name) rows += table.second.size();
  BOOST_TEST(result.rows == rows - tables[Table::setup].size());
}

BOOST_AUTO_TEST_CASE(warehouse_ytd) {
  tables.change<Warehouse>({2}, [](Warehouse& row) { row.ytd += 1; });
  BOOST_TEST(broken() == "1 8");
  BOOST_TEST(!check().ok());
  BOOST_TEST(check().conditions[0].examples.at(0) == "warehouse 2: 300001 against 300000");
}

BOOST_AUTO_TEST_CASE(district_ytd) {
  tables.change<District>(kDistrict, [](District& row) { row.ytd += 1; });
  BOOST_TEST(broken() == "1 9");
}

BOOST_AUTO_TEST_CASE(next_order) {
  tables.change<District>(kDistrict, [](District& row) { row.next_order += 1; });
  BOOST_TEST(broken() == "2");
}

BOOST_AUTO_TEST_CASE(last_new_order_lost) {
  tables.erase<NewOrder>({kDistrict, 30});
  BOOST_TEST(broken() == "2 5 11");
}

BOOST_AUTO_TEST_CASE(middle_new_order_lost) {
  tables.erase<NewOrder>(kWaiting);
  BOOST_TEST(broken() == "3 5 11");
}

BOOST_AUTO_TEST_CASE(order_lost) {
  tables.erase<Order>(kDelivered);
  BOOST_TEST(broken() == "4 11 rows index");
}

BOOST_AUTO_TEST_CASE(line_counts_that_cancel_out) {
  tables.change<Order>(kDelivered, [](Order& row) { row.line_count += 1; });
  BOOST_TEST(broken() == "4 6");
  tables.change<Order>(kWaiting, [](Order& row) { row.line_count += -1; });
  BOOST_TEST(broken() == "6");
}

BOOST_AUTO_TEST_CASE(carrier_on_a_new_order) {
  tables.change<Order>(kWaiting, [](Order& row) { row.carrier = 1; });
  BOOST_TEST(broken() == "5 7");
}

BOOST_AUTO_TEST_CASE(line_without_its_delivery_date) {
  tables.change<OrderLine>({kDelivered, 2}, [](OrderLine& row) { row.delivery_date = 0; });
  BOOST_TEST(broken() == "7");
}

BOOST_AUTO_TEST_CASE(history_lost) {
  tables.erase<History>({kDistrict, 0, 4});
  BOOST_TEST(broken() == "8 9 10 payments");
}

BOOST_AUTO_TEST_CASE(balance_and_payments) {
  tables.change<Customer>(kCustomer, [](Customer& row) { row.ytd_payment += 1; });
  BOOST_TEST(broken() == "12");
  tables.change<Customer>(kCustomer, [](Customer& row) { row.balance += -1; });
  BOOST_TEST(broken() == "10");
}

BOOST_AUTO_TEST_CASE(delivery_count) {
  tables.change<Customer>(kCustomer, [](Customer& row) { row.delivery_count += 1; });
  BOOST_TEST(broken() == "11");
}

BOOST_AUTO_TEST_CASE(name_index_is_stale) {
  tables.change<Customer>(kCustomer, [](Customer& row) { row.first = Text<16>("other"); });
  BOOST_TEST(broken() == "index");
}

BOOST_AUTO_TEST_CASE(order_index_names_another_customer) {
  const CustomerId buyer = tables.get<Order>(kDelivered).customer;
  tables.erase<OrderByCustomer>({{kDistrict, buyer}, kDelivered.id});
  tables.put({{kDistrict, buyer + 1}, kDelivered.id}, OrderByCustomer{});
  BOOST_TEST(broken() == "index");
}

BOOST_AUTO_TEST_CASE(each_stock_counter_must_follow_a_remote_line) {
  place_order(1);
  sell({1, 7}, 3, 1, 1);
  BOOST_TEST(broken() == "");
  for (const auto& delta : {std::array{1, 0, 0}, std::array{0, 1, 0}, std::array{0, 0, 1}}) {
    sell({1, 7}, delta[0], delta[1], delta[2]);
    BOOST_TEST(broken() == "stock");
    sell({1, 7}, -delta[0], -delta[1], -delta[2]);
  }
}

BOOST_AUTO_TEST_CASE(stock_of_the_wrong_item) {
  place_order(2);
  sell({2, 8}, 3, 1, 0);
  BOOST_TEST(broken() == "stock");
}

BOOST_AUTO_TEST_CASE(missing_stray_and_malformed_rows) {
  const Tables sound = tables;
  for (const auto& [name, rows] : sound.by_name) {
    if (name == name_of(Table::setup)) continue;
    BOOST_TEST_CONTEXT(name) {
      const Bytes& key = rows.begin()->first;
      tables.by_name[name].erase(key);
      BOOST_TEST(!check().ok());
      tables.by_name[name][key] = rows.begin()->second + "x";
      BOOST_TEST(broken().find("rows") != std::string::npos);
      for (const char stray : {'\0', '\xff'}) {
        tables.by_name[name] = rows;
        tables.by_name[name][Bytes(key.size(), stray)] = rows.begin()->second;
        BOOST_TEST(broken().find("rows") != std::string::npos);
      }
      tables.by_name[name] = rows;
    }
  }
}

BOOST_AUTO_TEST_CASE(references_out_of_range) {
  tables.change<Order>(kDelivered, [](Order& row) { row.customer = 31; });
  tables.change<OrderLine>({kWaiting, 1}, [](OrderLine& row) { row.supplier = 3; });
  tables.change<History>({kDistrict, 0, 4}, [](History& row) { row.paid_at.number = 11; });
  BOOST_TEST(check().conditions[static_cast<std::size_t>(Condition::rows)].violations == 3U);
}

BOOST_AUTO_TEST_CASE(examples_are_bounded) {
  tables[Table::item].clear();
  const ConditionResult rows = check().conditions[static_cast<std::size_t>(Condition::rows)];
  BOOST_TEST(rows.violations == 200U);
  BOOST_TEST(rows.examples.size() == kMaxReportedMessages);
}

BOOST_AUTO_TEST_CASE(a_failed_read_is_an_error_and_not_a_verdict) {
  const OpenTable open = [this](Table table) -> RowStream {
    if (table != Table::history) return stream(table);
    return []() -> Result<const client::Row*> { return fail(Errc::timeout, "no answer"); };
  };
  BOOST_TEST(test::fails_with(check_consistency(small_setup(), open, {}), Errc::timeout));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::tpcc
