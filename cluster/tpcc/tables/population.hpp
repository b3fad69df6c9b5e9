#pragma once

#include <functional>

#include "cluster/tpcc/tables/schema.hpp"
#include "common/base/error.hpp"

// The initial rows, as clause 4.3.3.1 gives them.
namespace regrow::tpcc {

// Receives one row. The views are valid only during the call.
using RowSink = std::function<Status(Table, ByteView key, ByteView value)>;

// Generates all rows except the Setup row, each table's rows in key order. Stops at the sink's first error.
// At most one district's keys are kept in memory.
Status populate(const Setup& setup, std::uint64_t seed, const RowSink& sink);

// The number of rows that `populate` generates. It is an estimate, since orders have random numbers of lines.
std::uint64_t expected_rows(const Setup& setup);

}  // namespace regrow::tpcc
