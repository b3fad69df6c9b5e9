#pragma once

#include <string>
#include <vector>

#include "cluster/bench/base/options.hpp"
#include "cluster/bench/base/time.hpp"
#include "common/config/settings.hpp"

namespace regrow::bench {

enum class Data : std::uint8_t { tpcc, kv };

inline constexpr int kPaperRuns = 64;

// Describes a starting state: a database that was loaded and backed up, and then did the work that a restore
// must replay.
struct StateSpec {
  Data data = Data::tpcc;
  int size = 1;                // Warehouses or records.
  std::optional<Setup> setup;  // If unset, the database did no work after the load.
  ArchiverMode archiver = ArchiverMode::sorted;
  int runs = kPaperRuns;  // The number of runs to replay, in the paper's set-up.
};

// The percentages of YCSB's operations. The rest are reads.
struct KvMix {
  int updates = 0;
  int scans = 0;
  int inserts = 0;
  bool is_zipfian = false;
};

// One thing to measure, in each round on a fresh copy of a starting state. Trials with the same name must be
// equal, because the plan runs only one of them.
struct Trial {
  enum class Kind : std::uint8_t {
    loss,             // Clients run through the loss of the data file.
    idle_loss,        // The data file is lost, and there are no clients.
    control,          // Measured as a loss is, but nothing fails.
    failover,         // Clients run through the loss of the node, and an empty standby takes over.
    kills,            // The data file is lost under load, and the node is killed during the restore.
    steady,           // Nothing fails.
    cold_copy,        // The data file is copied to the spare.
    postgres_loss,    // PostgreSQL loses its data after the state's number of transactions.
    postgres_steady,  // PostgreSQL runs with the state's warehouses, and nothing fails.
  };

  bool uses_postgres() const { return kind == Kind::postgres_loss || kind == Kind::postgres_steady; }
  bool kills_node() const { return kind == Kind::failover || kind == Kind::kills; }

  std::string name;
  Kind kind = Kind::loss;
  StateSpec state;
  int pool_percent = 100;          // The pool's size, in percent of the data's.
  std::vector<int> client_counts;  // A steady trial tries each count. Other kinds have one count.
  KvMix mix;
  std::vector<std::string> settings;
  std::optional<Seconds> limit;  // How long to follow a restore. If unset, to its end.
  Seconds length{0};             // The length of a steady measurement.
  std::string twin;              // A control's limit is the length of this trial's restore, if that is known.
};

}  // namespace regrow::bench
