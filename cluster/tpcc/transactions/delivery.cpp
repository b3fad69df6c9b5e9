#include "cluster/tpcc/transactions/delivery.hpp"

namespace regrow::tpcc {
namespace {

constexpr Columns kOrderCustomer = REGROW_COLUMN(Order, customer);
constexpr Columns kAmount = REGROW_COLUMN(OrderLine, amount);

}  // namespace

// Each scan stops at the oldest order, so it does not lock the end of the district, where NewOrder inserts.
void DeliveryProfile::begin(RowRequests out) {
  orders_.clear();
  for (DistrictId number = 1; number <= kDistricts; ++number) {
    out.scan<NewOrder>(DistrictKey{input_.warehouse, number}, kAllColumns<NewOrder>,
                       {.limit = 1, .for_update = true});
  }
}

Result<client::Ending> DeliveryProfile::advance(RowAnswers in, RowRequests out) {
  const bool is_second_batch = orders_.empty();
  if (is_second_batch) {
    take_oldest_orders(in, out);
  } else {
    bill_customers(in, out);
  }
  REGROW_TRY(in.status());
  return is_second_batch && !orders_.empty() ? client::Ending::keep_open : client::Ending::commit;
}

void DeliveryProfile::take_oldest_orders(RowAnswers& in, RowRequests out) {
  for (DistrictId number = 1; number <= kDistricts; ++number) {
    NewOrder oldest;
    for (const client::Row& row : in.next().rows)
      orders_.push_back(in.read(row, oldest, kAllColumns<NewOrder>));
  }
  Order carried;
  carried.carrier = input_.carrier;
  for (const OrderKey& key : orders_) {
    out.del<NewOrder>(key);
    out.patch(key, carried, REGROW_COLUMN(Order, carrier));
    out.get<Order>(key, kOrderCustomer);
    out.scan<OrderLine>(key, kAmount, {.for_update = true});
  }
}

void DeliveryProfile::bill_customers(RowAnswers& in, RowRequests out) {
  date_ = current_date();
  for (const OrderKey& key : orders_) {
    Order order;
    in.skip(2);
    in.read(order, kOrderCustomer);

    Cents sum = 0;
    OrderLine line;
    line.delivery_date = date_;
    for (const client::Row& row : in.rows<OrderLine>()) {
      const OrderLine::Key line_key = in.read(row, line, kAmount);
      sum += line.amount;
      out.patch(line_key, line, REGROW_COLUMN(OrderLine, delivery_date));
    }
    const CustomerKey buyer{key.district, order.customer.get()};
    out.add<Customer>(buyer, REGROW_COLUMN(Customer, balance), sum);
    out.add<Customer>(buyer, REGROW_COLUMN(Customer, delivery_count), 1);
  }
}

std::optional<LedgerEntry> DeliveryProfile::ledger_entry() const {
  if (orders_.empty()) return std::nullopt;
  DeliveryEntry entry{input_.warehouse, input_.carrier, date_};
  for (const OrderKey& key : orders_) entry.orders[key.district.number - 1] = key.id.get();
  return entry;
}

}  // namespace regrow::tpcc
