#pragma once

#include "cluster/tpcc/table_cursor.hpp"

namespace regrow::tpcc {

// Tests every Condition in one pass over each table. Its memory does not grow with the length of the runs:
// beside the streams' buffers, it keeps totals for each warehouse and for each customer of one district.
Result<CheckResult> check_consistency(const Setup& setup, const OpenTable& open, const CheckOptions& options);

}  // namespace regrow::tpcc
