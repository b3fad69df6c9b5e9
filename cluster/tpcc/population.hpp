#pragma once

#include <functional>

#include "cluster/tpcc/schema.hpp"
#include "common/base/error.hpp"

// The initial rows, as clause 4.3.3.1 gives them.
namespace regrow::tpcc {

// The views last for the call.
using RowSink = std::function<Status(Table, ByteView key, ByteView value)>;

// Gives all rows but the Setup row, each table's in key order, and stops at the sink's first error. It keeps
// no more than one district's keys in memory.
Status populate(const Setup& setup, std::uint64_t seed, const RowSink& sink);

// An estimate, since orders have random numbers of lines.
std::uint64_t expected_rows(const Setup& setup);

}  // namespace regrow::tpcc
