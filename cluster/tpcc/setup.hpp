#pragma once

#include "cluster/client/client.hpp"
#include "cluster/tpcc/tables/schema.hpp"
#include "cluster/tpcc/tpcc.hpp"

// What load, run and check share.
namespace regrow::tpcc {

inline constexpr std::string_view kHowToStartOver =
    "to load again, first drop each table named tpcc_* with `regrow table drop NAME`";

// Fails with not_found unless a load has finished.
Result<Setup> read_setup(client::Operations& database);

// The client's options for a load, a run or a check.
template <class Options>
client::Options client_options(const Options& options) {
  return {.timeout = options.timeout, .key_file = options.key_file};
}

// An error once `stop` is set.
Status unless_stopped(const std::atomic<bool>* stop);

// As `load`, with the cardinalities of `sizes` in place of the specification's.
Result<LoadResult> load_sized(const std::string& address, const LoadOptions& options, const Setup& sizes);

}  // namespace regrow::tpcc
