#include "cluster/tpcc/tables/population.hpp"

#include <numeric>
#include <vector>

#include "cluster/tpcc/tables/random.hpp"

namespace regrow::tpcc {
namespace {

constexpr Cents kFirstPayment = 1000;
constexpr Cents kCreditLimit = 5000000;
constexpr int kMaxTax = 2000;
constexpr int kMaxDiscount = 5000;

// Generates the rows of one load, from one stream of random numbers.
class Population {
 public:
  Population(const Setup& setup, std::uint64_t seed, const RowSink& sink)
      : setup_(setup), random_(seed), sink_(sink) {}

  Status items() {
    for (ItemId id = 1; id <= setup_.items; ++id) {
      Item item;
      item.image = random_.uniform(1, 10000);
      random_.alphanumeric(item.name, 14);
      item.price = random_.uniform(100, 10000);
      item.data = brand_data();
      REGROW_TRY(emit({id}, item));
    }
    return {};
  }

  Status warehouse(WarehouseId id) {
    REGROW_TRY(emit({id}, office<Warehouse>(kFirstPayment * setup_.customers * kDistricts)));
    REGROW_TRY(stock(id));
    for (DistrictId number = 1; number <= kDistricts; ++number) {
      const DistrictKey key{id, number};
      auto district = office<District>(kFirstPayment * setup_.customers);
      district.next_order = setup_.customers + 1;
      REGROW_TRY(emit(key, district));
      REGROW_TRY(customers(key));
      REGROW_TRY(history(key));
      REGROW_TRY(orders(key));
    }
    return {};
  }

 private:
  template <class Row>
  Status emit(const typename Row::Key& key, const Row& row) {
    return sink_(Row::kTable, pack_key(key), bytes_of(row));
  }

  template <class Row>
  Status emit_sorted(std::vector<std::pair<typename Row::Key, Row>>& rows) {
    std::sort(rows.begin(), rows.end(), [](const auto& left, const auto& right) {
      return pack_key(left.first) < pack_key(right.first);
    });
    for (const auto& [key, row] : rows) REGROW_TRY(emit(key, row));
    return {};
  }

  Address address() {
    Address address;
    random_.alphanumeric(address.street_1, 10);
    random_.alphanumeric(address.street_2, 10);
    random_.alphanumeric(address.city, 10);
    random_.fill(address.state.chars, "ABCDEFGHIJKLMNOPQRSTUVWXYZ");
    address.zip.chars.fill('1');
    random_.fill(std::span<char>(address.zip.chars).first(4), kDecimalDigits);
    return address;
  }

  // What a warehouse and a district have in common.
  template <class Row>
  Row office(Cents ytd) {
    Row row;
    random_.alphanumeric(row.name, 6);
    row.address = address();
    row.ytd = ytd;
    row.tax = random_.uniform(0, kMaxTax);
    return row;
  }

  Text<50> brand_data() {
    Text<50> data;
    random_.alphanumeric(data, 26);
    if (random_.percent(10)) {
      const int at = random_.uniform(0, static_cast<int>(data.view().size() - kOriginal.size()));
      kOriginal.copy(data.chars.data() + at, kOriginal.size());
    }
    return data;
  }

  Status stock(WarehouseId warehouse) {
    for (ItemId item = 1; item <= setup_.items; ++item) {
      Stock stock;
      for (auto& info : stock.district_info) random_.alphanumeric(info);
      stock.quantity = random_.uniform(kMinStock, kMaxStock);
      stock.data = brand_data();
      REGROW_TRY(emit({warehouse, item}, stock));
    }
    return {};
  }

  Status customers(DistrictKey district) {
    std::vector<std::pair<CustomerByName::Key, CustomerByName>> index;
    for (CustomerId id = 1; id <= setup_.customers; ++id) {
      Customer customer;
      customer.address = address();
      random_.fill(customer.phone.chars, kDecimalDigits);
      customer.since = date_;
      customer.credit_limit = kCreditLimit;
      random_.alphanumeric(customer.first, 8);
      customer.middle = Text<2>("OE");
      customer.last =
          last_name(id <= kLastNames ? id - 1 : random_.last_name_number(setup_, setup_.load_name_constant));
      customer.credit = Text<2>(random_.percent(10) ? kBadCredit : kGoodCredit);
      customer.discount = random_.uniform(0, kMaxDiscount);
      customer.balance = -kFirstPayment;
      customer.ytd_payment = kFirstPayment;
      customer.payment_count = 1;
      random_.alphanumeric(customer.data, 300);
      REGROW_TRY(emit({district, id}, customer));
      index.push_back({{{district, customer.last}, customer.first, id}, {customer.credit}});
    }
    return emit_sorted(index);
  }

  Status history(DistrictKey district) {
    for (CustomerId id = 1; id <= setup_.customers; ++id) {
      History history{id, kFirstPayment, date_, district};
      random_.alphanumeric(history.data, 12);
      REGROW_TRY(emit({district, 0, id}, history));
    }
    return {};
  }

  Status orders(DistrictKey district) {
    std::vector<CustomerId> buyers(setup_.customers);
    std::iota(buyers.begin(), buyers.end(), 1);
    random_.shuffle(buyers);

    std::vector<int> line_counts;
    std::vector<std::pair<OrderByCustomer::Key, OrderByCustomer>> index;
    for (OrderId id = 1; id <= buyers.size(); ++id) {
      Order order{buyers[id - 1], date_};
      if (id <= setup_.delivered) order.carrier = random_.uniform(1, kCarriers);
      order.line_count = line_counts.emplace_back(random_.uniform(kMinOrderLines, kMaxOrderLines));
      order.all_local = 1;
      REGROW_TRY(emit({district, id}, order));
      index.push_back({{{district, buyers[id - 1]}, id}, {}});
    }
    REGROW_TRY(emit_sorted(index));
    for (OrderId id = setup_.delivered + 1; id <= buyers.size(); ++id)
      REGROW_TRY(emit({district, id}, NewOrder{}));
    for (OrderId id = 1; id <= buyers.size(); ++id) REGROW_TRY(lines({district, id}, line_counts[id - 1]));
    return {};
  }

  Status lines(OrderKey order, int count) {
    for (int number = 1; number <= count; ++number) {
      OrderLine line;
      line.item = random_.uniform(1, setup_.items);
      line.supplier = order.district.warehouse.get();
      line.quantity = 5;
      if (order.id <= setup_.delivered) {
        line.delivery_date = date_;
      } else {
        line.amount = random_.uniform(1, 999999);
      }
      random_.alphanumeric(line.district_info);
      REGROW_TRY(emit({order, static_cast<std::uint8_t>(number)}, line));
    }
    return {};
  }

  const Setup& setup_;
  Random random_;
  const RowSink& sink_;
  const Date date_ = current_date();
};

}  // namespace

Status populate(const Setup& setup, std::uint64_t seed, const RowSink& sink) {
  Population population(setup, seed, sink);
  REGROW_TRY(population.items());
  for (WarehouseId id = 1; id <= setup.warehouses; ++id) REGROW_TRY(population.warehouse(id));
  return {};
}

std::uint64_t expected_rows(const Setup& setup) {
  // A customer, a payment, an order, its lines, and two index entries.
  constexpr std::uint64_t kRowsPerCustomer = 5 + (kMinOrderLines + kMaxOrderLines) / 2;
  const std::uint64_t per_district =
      1 + kRowsPerCustomer * setup.customers + (setup.customers - setup.delivered);
  return setup.items + setup.warehouses * (1 + setup.items + kDistricts * per_district);
}

}  // namespace regrow::tpcc
