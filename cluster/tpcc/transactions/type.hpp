#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace regrow::tpcc {

// The five transactions of TPC-C, and their names in reports.
enum class TransactionType : std::uint8_t { new_order, payment, order_status, delivery, stock_level };
inline constexpr std::array<std::string_view, 5> kTransactionNames{"new_order", "payment", "order_status",
                                                                   "delivery", "stock_level"};

}  // namespace regrow::tpcc
