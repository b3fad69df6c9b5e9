#include "cluster/tpcc/transactions/queries.hpp"

namespace regrow::tpcc {
namespace {

constexpr Columns kNamesAndBalance = REGROW_COLUMNS(Customer, first, balance);
constexpr Columns kLineStatus = REGROW_COLUMNS(OrderLine, item, delivery_date);
constexpr Columns kNextOrder = REGROW_COLUMN(District, next_order);
constexpr Columns kLineItem = REGROW_COLUMN(OrderLine, item);
constexpr Columns kQuantity = REGROW_COLUMN(Stock, quantity);
constexpr OrderId kRecentOrders = 20;

}  // namespace

void OrderStatusProfile::begin(RowRequests out) {
  choosing_ = input_.last_name.has_value();
  if (choosing_) {
    find_by_name(input_, out);
  } else {
    output_.customer_id = input_.id;
    find_last_order(out);
  }
}

void OrderStatusProfile::find_last_order(RowRequests out) const {
  out.scan<OrderByCustomer>(customer_key(), kAllColumns<OrderByCustomer>, {.limit = 1, .reverse = true});
}

Result<client::Ending> OrderStatusProfile::advance(RowAnswers in, RowRequests out) {
  if (choosing_) {
    choosing_ = false;
    CustomerByName match;
    output_.customer_id = middle_match(in, match);
    REGROW_TRY(in.status());
    find_last_order(out);
    return client::Ending::keep_open;
  }
  OrderByCustomer entry;
  for (const client::Row& row : in.rows<OrderByCustomer>()) {
    output_.order_id = in.read(row, entry, kAllColumns<OrderByCustomer>).order;
  }
  REGROW_TRY(in.status());

  // Lock the order before its customer, as Delivery does.
  const OrderKey order{input_.district, output_.order_id};
  out.get<Order>(order, kAllColumns<Order>);
  out.scan<OrderLine>(order, kLineStatus);
  out.get<Customer>(customer_key(), kNamesAndBalance);
  return client::Ending::commit;
}

Status OrderStatusProfile::finish(RowAnswers in) {
  in.read(output_.order, kAllColumns<Order>);
  for (const client::Row& row : in.rows<OrderLine>()) in.read(row, output_.lines.emplace_back(), kLineStatus);
  in.read(output_.customer, kNamesAndBalance);
  return in.status();
}

// Reads as many lines as the recent orders could have at most. That saves the round trip that would find
// their exact range.
void StockLevelProfile::begin(RowRequests out) {
  out.get<District>(input_.district, kNextOrder);
  out.scan<OrderLine>(input_.district, kLineItem, {.limit = kRecentOrders * kMaxOrderLines, .reverse = true});
}

Result<client::Ending> StockLevelProfile::advance(RowAnswers in, RowRequests out) {
  District district;
  in.read(district, kNextOrder);
  items_.clear();
  OrderLine line;
  for (const client::Row& row : in.rows<OrderLine>()) {
    if (in.read(row, line, kLineItem).order.id + kRecentOrders < district.next_order) break;
    items_.push_back(line.item);
  }
  REGROW_TRY(in.status());

  std::sort(items_.begin(), items_.end());
  items_.erase(std::unique(items_.begin(), items_.end()), items_.end());
  for (const ItemId item : items_) out.get<Stock>({input_.district.warehouse, item}, kQuantity);
  return client::Ending::commit;
}

Status StockLevelProfile::finish(RowAnswers in) {
  Stock stock;
  for (std::size_t left = items_.size(); left > 0; --left) {
    in.read(stock, kQuantity);
    if (stock.quantity < input_.threshold) ++low_stock_;
  }
  return in.status();
}

}  // namespace regrow::tpcc
