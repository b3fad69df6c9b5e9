#pragma once

#include "cluster/tpcc/tpcc.hpp"

namespace regrow::tpcc {

// The consistency conditions: the twelve of clause 3.3.2 in that clause's order, and then some that suit this
// schema.
enum class Condition : std::uint8_t {
  warehouse_ytd,
  next_order,
  new_orders_contiguous,
  district_line_count,
  carrier,
  order_line_count,
  delivery_date,
  warehouse_history,
  district_history,
  balance,
  delivered_orders,
  balance_and_payments,
  rows,
  payment_count,
  name_index,
  order_index,
  stock,
};

inline constexpr std::array<std::string_view, 17> kConditionNames{
    "1: W_YTD = sum(D_YTD)",
    "2: D_NEXT_O_ID - 1 = max(O_ID) = max(NO_O_ID)",
    "3: a district's new orders have no gaps",
    "4: sum(O_OL_CNT) = a district's order lines",
    "5: an order has no carrier if and only if it is a new order",
    "6: O_OL_CNT = an order's lines",
    "7: a line has no delivery date if and only if its order has no carrier",
    "8: W_YTD = sum(H_AMOUNT)",
    "9: D_YTD = sum(H_AMOUNT)",
    "10: C_BALANCE = sum(delivered OL_AMOUNT) - sum(H_AMOUNT)",
    "11: orders - new orders = those delivered at the load + sum(C_DELIVERY_CNT)",
    "12: C_BALANCE + C_YTD_PAYMENT = sum(delivered OL_AMOUNT)",
    "rows: all are there and well formed, and there are no others",
    "payments: C_PAYMENT_CNT = a customer's history rows",
    "index: customers by name agree with the customers",
    "index: orders by customer agree with the orders",
    "stock: S_YTD, S_ORDER_CNT and S_REMOTE_CNT agree with the order lines"};

// Counts a violation, and keeps the first few as examples.
template <class... Args>
void violate(ConditionResult& condition, fmt::format_string<Args...> example, Args&&... args) {
  if (++condition.violations <= kMaxReportedMessages) {
    condition.examples.push_back(fmt::format(example, std::forward<Args>(args)...));
  }
}

// What a check has found so far.
struct Findings {
  Findings() {
    for (const std::string_view name : kConditionNames) conditions.push_back({std::string(name)});
  }

  ConditionResult& operator[](Condition condition) { return conditions[static_cast<std::size_t>(condition)]; }

  std::vector<ConditionResult> conditions;
  std::uint64_t rows = 0;
  Status status;  // The first failure to read. Violations that are found later mean nothing.
};

}  // namespace regrow::tpcc
