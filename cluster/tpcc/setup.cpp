#include "cluster/tpcc/setup.hpp"

namespace regrow::tpcc {
namespace {

// A damaged Setup row must not make a run or a check allocate without bound, or divide by zero.
bool is_plausible(const Setup& setup) {
  const Setup full;
  return setup.warehouses >= 1 && setup.warehouses <= kMaxWarehouses && setup.items >= 1 &&
         setup.items <= full.items && setup.customers >= 1 && setup.customers <= full.customers &&
         setup.delivered <= setup.customers;
}

}  // namespace

Result<Setup> read_setup(client::Operations& database) {
  const auto row = database.get(name_of(Table::setup), pack_key(Setup::Key{}));
  if (!row && row.error().code == Errc::unknown_table) {
    return fail(Errc::not_found,
                "the database has no TPC-C tables; run `regrow tpcc load --warehouses W` first");
  }
  REGROW_TRY(row);
  if (!*row) return fail(Errc::not_found, "the TPC-C load has not finished; {}", kHowToStartOver);
  Setup setup;
  if (!decode(**row, setup) || !is_plausible(setup)) {
    return fail(Errc::corrupt, "the row in {} was not written by `regrow tpcc load`; {}",
                name_of(Table::setup), kHowToStartOver);
  }
  return setup;
}

Status unless_stopped(const std::atomic<bool>* stop) {
  if (stop != nullptr && *stop) return fail(Errc::unavailable, "stopped before the end");
  return {};
}

}  // namespace regrow::tpcc
