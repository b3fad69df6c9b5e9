#pragma once

#include <string>
#include <vector>

#include "cluster/bench/options.hpp"
#include "common/config/settings.hpp"

namespace regrow::bench {

enum class Data : std::uint8_t { tpcc, kv };

inline constexpr int kPaperRuns = 64;

// A database that was loaded and backed up, and then did the work that a restore must replay.
struct StateSpec {
  Data data = Data::tpcc;
  int size = 1;                // Warehouses or records.
  std::optional<Setup> setup;  // Without one, it did no work.
  ArchiverMode archiver = ArchiverMode::sorted;
  int runs = kPaperRuns;  // In the paper's set-up.
};

// The percentages of YCSB's operations. The rest are reads.
struct KvMix {
  int updates = 0;
  int scans = 0;
  int inserts = 0;
  bool is_zipfian = false;
};

// One thing to measure, each time on a fresh copy of a starting state. Two with the same name are the same.
struct Trial {
  enum class Kind : std::uint8_t {
    loss,             // Clients run through the loss of the data file.
    idle_loss,        // The same without clients.
    steady,           // Nothing fails.
    cold_copy,        // The data file is copied to the spare.
    postgres_loss,    // After as many transactions as the state's.
    postgres_steady,  // At the state's size.
  };

  std::string name;
  Kind kind = Kind::loss;
  StateSpec state;
  int pool_percent = 100;          // Of the data. From 100 on, the pool holds all of it.
  std::vector<int> client_counts;  // A steady trial tries each in turn. The others have one.
  KvMix mix;
  std::vector<std::string> settings;
  std::optional<Seconds> limit;  // How long it follows a restore. Without one, to the end.
  Seconds length{0};             // Of each measure that no event ends.
};

}  // namespace regrow::bench
