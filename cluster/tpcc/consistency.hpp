#pragma once

#include "cluster/tpcc/table_cursor.hpp"

namespace regrow::tpcc {

// Tests every Condition in one pass over each table. Beside the streams' own buffers it keeps some bytes for
// each warehouse and for each customer of one district, however long the runs were.
Result<CheckResult> check_consistency(const Setup& setup, const OpenTable& open, const CheckOptions& options);

}  // namespace regrow::tpcc
