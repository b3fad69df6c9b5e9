#pragma once

#include <array>
#include <string_view>

#include "cluster/tpcc/tables/keys.hpp"

// The tables. A row's key is the tuple of its `Key`, and its value has the byte layout of the row itself.
// Columns that a transaction changes together are adjacent, so that one patch covers them.
namespace regrow::tpcc {

enum class Table : std::uint8_t {
  warehouse,
  district,
  customer,
  customer_by_name,
  history,
  new_order,
  order,
  order_by_customer,
  order_line,
  item,
  stock,
  setup,
};

inline constexpr std::array<std::string_view, 12> kTableNames{
    "tpcc_warehouse",  "tpcc_district",  "tpcc_customer", "tpcc_customer_by_name",
    "tpcc_history",    "tpcc_new_order", "tpcc_order",    "tpcc_order_by_customer",
    "tpcc_order_line", "tpcc_item",      "tpcc_stock",    "tpcc_setup"};

constexpr std::string_view name_of(Table table) { return kTableNames[static_cast<std::size_t>(table)]; }

inline constexpr DistrictId kDistricts = 10;
inline constexpr int kMinOrderLines = 5;
inline constexpr int kMaxOrderLines = 15;
inline constexpr int kCarriers = 10;
inline constexpr int kMinStock = 10;
inline constexpr int kMaxStock = 100;
inline constexpr std::string_view kOriginal = "ORIGINAL";
inline constexpr std::string_view kBadCredit = "BC";
inline constexpr std::string_view kGoodCredit = "GC";

struct WarehouseKey {
  Number<WarehouseId> warehouse;
  static constexpr std::tuple kParts{&WarehouseKey::warehouse};
};

struct DistrictKey {
  Number<WarehouseId> warehouse;
  DistrictId number = 0;
  static constexpr std::tuple kParts{&DistrictKey::warehouse, &DistrictKey::number};
};

struct CustomerKey {
  DistrictKey district;
  Number<CustomerId> id;
  static constexpr std::tuple kParts{&CustomerKey::district, &CustomerKey::id};
};

struct LastNameKey {
  DistrictKey district;
  Text<16> last;
  static constexpr std::tuple kParts{&LastNameKey::district, &LastNameKey::last};
};

struct OrderKey {
  DistrictKey district;
  Number<OrderId> id;
  static constexpr std::tuple kParts{&OrderKey::district, &OrderKey::id};
};

struct Address {
  Text<20> street_1;
  Text<20> street_2;
  Text<20> city;
  Text<2> state;
  Text<9> zip;
};

struct Warehouse {
  static constexpr Table kTable = Table::warehouse;
  using Key = WarehouseKey;

  Text<10> name;
  Address address;
  Number<Cents> ytd;
  Number<Rate> tax;
};

struct District {
  static constexpr Table kTable = Table::district;
  using Key = DistrictKey;

  Text<10> name;
  Address address;
  Number<Cents> ytd;
  Number<Rate> tax;
  Number<OrderId> next_order;
};

struct Customer {
  static constexpr Table kTable = Table::customer;
  using Key = CustomerKey;

  Address address;
  Text<16> phone;
  Number<Date> since;
  Number<Cents> credit_limit;
  Number<std::uint32_t> delivery_count;
  Text<16> first;
  Text<2> middle;
  Text<16> last;
  Text<2> credit;
  Number<Rate> discount;
  Number<Cents> balance;
  Number<Cents> ytd_payment;
  Number<std::uint32_t> payment_count;
  Text<500> data;
};

// An index of customers. It also holds C_CREDIT, which never changes, so that Payment knows in advance
// whether it needs C_DATA.
struct CustomerByName {
  static constexpr Table kTable = Table::customer_by_name;
  struct Key {
    LastNameKey name;
    Text<16> first;
    Number<CustomerId> id;
    static constexpr std::tuple kParts{&Key::name, &Key::first, &Key::id};
  };

  Text<2> credit;
};

// The specification gives this table no key. The key here begins with the customer's district, so that a
// check can compare payments with customers one district at a time. The rows of the load have run 0.
struct History {
  static constexpr Table kTable = Table::history;
  struct Key {
    DistrictKey customer_district;
    Number<std::uint32_t> run;
    Number<std::int64_t> sequence;
    static constexpr std::tuple kParts{&Key::customer_district, &Key::run, &Key::sequence};
  };

  Number<CustomerId> customer;
  Number<std::int32_t> amount;
  Number<Date> date;
  DistrictKey paid_at;
  Text<24> data;
};

struct NewOrder {
  static constexpr Table kTable = Table::new_order;
  using Key = OrderKey;

  char filler = 0;  // Makes up the specification's row width.
};

struct Order {
  static constexpr Table kTable = Table::order;
  using Key = OrderKey;

  Number<CustomerId> customer;
  Number<Date> entry_date;
  Number<std::uint32_t> line_count;
  std::uint8_t all_local = 0;
  Number<std::uint16_t> carrier;  // 0 is null.
};

struct OrderByCustomer {
  static constexpr Table kTable = Table::order_by_customer;
  struct Key {
    CustomerKey customer;
    Number<OrderId> order;
    static constexpr std::tuple kParts{&Key::customer, &Key::order};
  };
};

struct OrderLine {
  static constexpr Table kTable = Table::order_line;
  struct Key {
    OrderKey order;
    std::uint8_t number = 0;
    static constexpr std::tuple kParts{&Key::order, &Key::number};
  };

  Number<ItemId> item;
  Number<WarehouseId> supplier;
  Number<std::int32_t> quantity;
  Number<std::int32_t> amount;
  Number<Date> delivery_date;
  Text<24> district_info;
};

struct Item {
  static constexpr Table kTable = Table::item;
  struct Key {
    Number<ItemId> id;
    static constexpr std::tuple kParts{&Key::id};
  };

  Number<std::uint32_t> image;
  Text<24> name;
  Number<std::int32_t> price;
  Text<50> data;
};

struct Stock {
  static constexpr Table kTable = Table::stock;
  struct Key {
    Number<WarehouseId> warehouse;
    Number<ItemId> item;
    static constexpr std::tuple kParts{&Key::warehouse, &Key::item};
  };

  std::array<Text<24>, kDistricts> district_info;
  Number<std::int32_t> quantity;
  Number<std::uint32_t> ytd;
  Number<std::uint32_t> order_count;
  Number<std::uint32_t> remote_count;
  Text<50> data;
};

// Describes what was loaded. The load writes this single row last, so a database without the row has an
// unfinished load. The cardinalities default to the specification's.
struct Setup {
  static constexpr Table kTable = Table::setup;
  struct Key {
    std::uint8_t format_version = 1;
    static constexpr std::tuple kParts{&Key::format_version};
  };

  Number<WarehouseId> warehouses;
  Number<ItemId> items{100000};
  Number<CustomerId> customers{3000};  // Per district. The load makes one order for each customer.
  Number<OrderId> delivered{2100};     // How many of those orders are loaded as delivered.
  // The values of C in NURand.
  Number<std::uint16_t> load_name_constant;
  Number<std::uint16_t> run_name_constant;
  Number<std::uint16_t> customer_constant;
  Number<std::uint16_t> item_constant;
  Number<std::uint32_t> runs;  // Each run adds one, and uses the result in the keys of its history rows.
};

template <class Row>
inline constexpr std::size_t kRowBytes = sizeof(typename Row::Key) + kStoredBytes<Row>;

// The widths in clause 4.2.2.
static_assert(kRowBytes<Warehouse> >= 89 && kRowBytes<District> >= 95 && kRowBytes<Customer> >= 655);
static_assert(kRowBytes<History> >= 46 && kRowBytes<NewOrder> >= 8 && kRowBytes<Order> >= 24);
static_assert(kRowBytes<OrderLine> >= 54 && kRowBytes<Item> >= 82 && kRowBytes<Stock> >= 306);

}  // namespace regrow::tpcc
