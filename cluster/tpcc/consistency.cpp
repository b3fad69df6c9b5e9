#include "cluster/tpcc/consistency.hpp"

#include "cluster/tpcc/setup.hpp"

namespace regrow::tpcc {
namespace {

// A checksum of a multiset of byte strings, which does not depend on their order. Different multisets have
// the same digest only if 64-bit hashes collide.
struct Digest {
  void add(ByteView member, std::int64_t times = 1) {
    count += times;
    sum += std::hash<ByteView>{}(member) * static_cast<std::uint64_t>(times);
  }
  friend bool operator==(const Digest&, const Digest&) = default;

  std::int64_t count = 0;
  std::uint64_t sum = 0;
};

// Digests of the items that a warehouse has supplied, in which each item counts as often as it was sold.
struct Sales {
  void add(Number<ItemId> item, std::int64_t quantity, std::int64_t lines, std::int64_t remote_lines) {
    units.add(bytes_of(item), quantity);
    orders.add(bytes_of(item), lines);
    remote_orders.add(bytes_of(item), remote_lines);
  }

  Digest units;
  Digest orders;
  Digest remote_orders;
};

// Payments and orders at other warehouses add to these totals, so they are compared only after all warehouses
// are read.
struct WarehouseTotals {
  Cents ytd = 0;
  std::array<Cents, kDistricts> district_ytd{};
  std::array<Cents, kDistricts> paid{};
  Sales by_stock;
  Sales by_lines;
};

struct CustomerTotals {
  Cents delivered = 0;
  Cents paid = 0;
  std::int64_t payments = 0;
};

struct DistrictTotals {
  std::vector<CustomerTotals> customers;
  std::int64_t orders = 0;
  OrderId last_order = 0;
  std::int64_t new_orders = 0;
  OrderId first_new_order = 0;
  OrderId last_new_order = 0;
  std::int64_t lines_promised = 0;
  std::int64_t lines = 0;
  std::int64_t deliveries = 0;
  Digest order_index;
  Digest name_index;
};

std::string describe(WarehouseKey key) { return fmt::format("warehouse {}", key.warehouse.get()); }
std::string describe(DistrictKey key) {
  return fmt::format("warehouse {} district {}", key.warehouse.get(), key.number);
}
std::string describe(CustomerKey key) {
  return fmt::format("{} customer {}", describe(key.district), key.id.get());
}
std::string describe(OrderKey key) {
  return fmt::format("{} order {}", describe(key.district), key.id.get());
}

Bytes name_entry(const CustomerByName::Key& key, const CustomerByName& row) {
  return pack_key(key).append(bytes_of(row));
}

// Wraps round, so that damaged amounts give a violation rather than an overflow.
Cents plus(Cents left, Cents right) {
  return static_cast<Cents>(static_cast<std::uint64_t>(left) + static_cast<std::uint64_t>(right));
}

// One consistency check. It merge-joins all the tables in key order, one district at a time.
class Checker {
 public:
  Checker(const Setup& setup, const OpenTable& open)
      : setup_(setup), open_(open), totals_(setup.warehouses) {}

  Result<CheckResult> run(const CheckOptions& options) {
    for (ItemId id = 1; id <= setup_.items; ++id) items_.require({id});
    const std::uint64_t all_districts = totals_.size() * kDistricts;
    std::uint64_t done = 0;
    for (WarehouseId id = 1; id <= setup_.warehouses; ++id) {
      read_warehouse(id);
      for (DistrictId number = 1; number <= kDistricts; ++number) {
        check_district({id, number});
        REGROW_TRY(findings_.status);
        REGROW_TRY(unless_stopped(options.stop));
        if (options.on_progress) options.on_progress({"checking", ++done, all_districts});
      }
    }
    const auto finish = [](auto&... cursors) { (cursors.finish(), ...); };
    finish(items_, warehouses_, stock_, districts_, orders_, new_orders_, lines_, order_index_, history_,
           customers_, name_index_);
    REGROW_TRY(findings_.status);
    for (WarehouseId id = 1; id <= setup_.warehouses; ++id) check_warehouse(id);
    return CheckResult{setup_.warehouses, findings_.rows, std::move(findings_.conditions)};
  }

 private:
  template <class Key>
  void expect_equal(Condition condition, const Key& where, std::int64_t left, std::int64_t right) {
    if (left != right) violate(findings_[condition], "{}: {} against {}", describe(where), left, right);
  }

  template <class Key>
  void expect_same(Condition condition, const Key& where, const Digest& left, const Digest& right) {
    if (left == right) return;
    violate(findings_[condition], "{}: {} against {}{}", describe(where), left.count, right.count,
            left.count == right.count ? ", but not the same ones" : "");
  }

  bool is_warehouse(WarehouseId id) const { return id >= 1 && id <= setup_.warehouses; }
  bool is_customer(CustomerId id) const { return id >= 1 && id <= setup_.customers; }

  void read_warehouse(WarehouseId id) {
    WarehouseTotals& totals = totals_[id - 1];
    if (const auto warehouse = warehouses_.require({id})) totals.ytd = warehouse->ytd;
    for (ItemId item = 1; item <= setup_.items; ++item) {
      const Stock::Key key{id, item};
      const auto stock = stock_.require(key);
      if (!stock) continue;
      if (stock->quantity < kMinStock || stock->quantity > kMaxStock) {
        stock_.complain("has an impossible quantity in row", pack_key(key));
      }
      totals.by_stock.add(item, stock->ytd, stock->order_count, stock->remote_count);
    }
  }

  void check_warehouse(WarehouseId id) {
    const WarehouseTotals& totals = totals_[id - 1];
    Cents district_ytd = 0;
    Cents paid = 0;
    for (DistrictId number = 1; number <= kDistricts; ++number) {
      district_ytd = plus(district_ytd, totals.district_ytd[number - 1]);
      paid += totals.paid[number - 1];
      expect_equal(Condition::district_history, DistrictKey{id, number}, totals.district_ytd[number - 1],
                   totals.paid[number - 1]);
    }
    const WarehouseKey key{id};
    expect_equal(Condition::warehouse_ytd, key, totals.ytd, district_ytd);
    expect_equal(Condition::warehouse_history, key, totals.ytd, paid);
    expect_same(Condition::stock, key, totals.by_stock.units, totals.by_lines.units);
    expect_same(Condition::stock, key, totals.by_stock.orders, totals.by_lines.orders);
    expect_same(Condition::stock, key, totals.by_stock.remote_orders, totals.by_lines.remote_orders);
  }

  void check_district(DistrictKey key) {
    district_ = {std::vector<CustomerTotals>(setup_.customers)};
    read_orders(key);
    read_history(key);
    check_customers(key);
    check_indexes(key);

    if (const auto row = districts_.require(key)) {
      totals_[key.warehouse - 1].district_ytd[key.number - 1] = row->ytd;
      expect_equal(Condition::next_order, key, std::int64_t{row->next_order} - 1, district_.last_order);
    }
    if (district_.new_orders > 0) {
      expect_equal(Condition::next_order, key, district_.last_order, district_.last_new_order);
      expect_equal(Condition::new_orders_contiguous, key,
                   district_.last_new_order - district_.first_new_order + 1, district_.new_orders);
    }
    expect_equal(Condition::district_line_count, key, district_.lines_promised, district_.lines);
    // The specification's 2100 holds only until the first Delivery.
    expect_equal(Condition::delivered_orders, key, district_.orders - district_.new_orders,
                 setup_.delivered + district_.deliveries);
  }

  void read_orders(DistrictKey key) {
    const std::uint64_t earlier_strays = lines_.passed_over();
    while (const auto entry = orders_.take(key)) check_order(entry->key, entry->row);
    lines_.pass_through(key);
    district_.lines += static_cast<std::int64_t>(lines_.passed_over() - earlier_strays);
  }

  void check_order(OrderKey key, const Order& order) {
    if (key.id != district_.last_order + 1) {
      violate(findings_[Condition::rows], "{} follows order {}", describe(key), district_.last_order);
    }
    district_.last_order = key.id;
    ++district_.orders;
    district_.order_index.add(pack_key(OrderByCustomer::Key{{key.district, order.customer.get()}, key.id}));

    const bool is_new = new_orders_.take(key).has_value();
    if (is_new) {
      if (district_.new_orders++ == 0) district_.first_new_order = key.id;
      district_.last_new_order = key.id;
    }
    if (is_new != (order.carrier == 0)) {
      violate(findings_[Condition::carrier], "{} has carrier {}", describe(key), order.carrier.get());
    }

    std::int64_t lines = 0;
    Cents delivered = 0;
    while (const auto line = lines_.take(key)) {
      if (line->key.number != ++lines) lines_.complain("has a gap before row", pack_key(line->key));
      if (line->row.delivery_date != 0) delivered += line->row.amount;
      check_line(line->key, line->row, order);
    }
    expect_equal(Condition::order_line_count, key, order.line_count, lines);
    district_.lines_promised += order.line_count;
    district_.lines += lines;
    if (is_customer(order.customer)) {
      district_.customers[order.customer - 1].delivered += delivered;
    } else {
      orders_.complain("names no customer in row", pack_key(key));
    }
  }

  void check_line(const OrderLine::Key& key, const OrderLine& line, const Order& order) {
    if ((line.delivery_date == 0) != (order.carrier == 0)) {
      violate(findings_[Condition::delivery_date], "{} line {}", describe(key.order), key.number);
    }
    if (!is_warehouse(line.supplier)) {
      lines_.complain("names no warehouse in row", pack_key(key));
    } else if (key.order.id > setup_.customers) {  // The stock counters leave out the orders of the load.
      const bool remote = line.supplier != key.order.district.warehouse;
      totals_[line.supplier - 1].by_lines.add(line.item.get(), line.quantity, 1, remote ? 1 : 0);
    }
  }

  void read_history(DistrictKey key) {
    while (const auto entry = history_.take(key)) {
      const History& payment = entry->row;
      const DistrictKey at = payment.paid_at;
      if (!is_customer(payment.customer) || !is_warehouse(at.warehouse) || at.number < 1 ||
          at.number > kDistricts) {
        history_.complain("names no customer or no district in row", pack_key(entry->key));
        continue;
      }
      totals_[at.warehouse - 1].paid[at.number - 1] += payment.amount;
      district_.customers[payment.customer - 1].paid += payment.amount;
      ++district_.customers[payment.customer - 1].payments;
    }
  }

  void check_customers(DistrictKey district) {
    for (CustomerId id = 1; id <= setup_.customers; ++id) {
      const CustomerKey key{district, id};
      const auto customer = customers_.require(key);
      if (!customer) continue;
      const CustomerTotals& totals = district_.customers[id - 1];
      expect_equal(Condition::balance, key, customer->balance, totals.delivered - totals.paid);
      expect_equal(Condition::balance_and_payments, key, plus(customer->balance, customer->ytd_payment),
                   totals.delivered);
      expect_equal(Condition::payment_count, key, customer->payment_count, totals.payments);
      district_.deliveries += customer->delivery_count;
      district_.name_index.add(
          name_entry({{district, customer->last}, customer->first, id}, {customer->credit}));
    }
  }

  void check_indexes(DistrictKey key) {
    Digest names;
    while (const auto entry = name_index_.take(key)) names.add(name_entry(entry->key, entry->row));
    expect_same(Condition::name_index, key, names, district_.name_index);
    Digest orders;
    while (const auto entry = order_index_.take(key)) orders.add(pack_key(entry->key));
    expect_same(Condition::order_index, key, orders, district_.order_index);
  }

  const Setup& setup_;
  const OpenTable& open_;
  Findings findings_;
  std::vector<WarehouseTotals> totals_;
  DistrictTotals district_;

  // The cursors open, and so lock, the hot tables last. Writers lock in the same order, which avoids
  // deadlocks with a run that is going on.
  TableCursor<Item> items_{open_, findings_};
  TableCursor<CustomerByName> name_index_{open_, findings_};
  TableCursor<NewOrder> new_orders_{open_, findings_};
  TableCursor<Order> orders_{open_, findings_};
  TableCursor<OrderLine> lines_{open_, findings_};
  TableCursor<OrderByCustomer> order_index_{open_, findings_};
  TableCursor<Customer> customers_{open_, findings_};
  TableCursor<History> history_{open_, findings_};
  TableCursor<Stock> stock_{open_, findings_};
  TableCursor<District> districts_{open_, findings_};
  TableCursor<Warehouse> warehouses_{open_, findings_};
};

}  // namespace

Result<CheckResult> check_consistency(const Setup& setup, const OpenTable& open,
                                      const CheckOptions& options) {
  return Checker(setup, open).run(options);
}

}  // namespace regrow::tpcc
