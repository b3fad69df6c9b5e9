#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace regrow::bench {

// How the archiver and backupd were set while the log that a restore must replay was written.
enum class Setup : std::uint8_t {
  defaults,
  paper,  // A fixed number of runs, with merging and roll-forward off.
};

constexpr std::string_view name_of(Setup setup) { return setup == Setup::paper ? "paper" : "default"; }

// The roles of a cluster's folders. Each role can be given a disk of its own.
enum class Folder : std::uint8_t { data, spare, log, archive, backup };
inline constexpr std::array kFolders{Folder::data, Folder::spare, Folder::log, Folder::archive,
                                     Folder::backup};

constexpr std::string_view name_of(Folder folder) {
  constexpr std::array<std::string_view, kFolders.size()> kNames{"data", "spare", "log", "archive", "backup"};
  return kNames[static_cast<std::size_t>(folder)];
}

// The flags of `regrow bench`. cluster/cli/bench_grammar.cpp says what they mean.
struct Options {
  static Options quick() {
    return {.warehouses = 1,
            .clients = 4,
            .client_counts = {2, 4},
            .records = 2000,
            .seconds = 0.3,
            .warm_up_seconds = 0.1,
            .repeats = 1,
            .log_percent = 5,
            .is_quick = true};
  }

  int small_warehouses() const { return warehouses < 10 ? 1 : warehouses / 10; }
  int memory_warehouses() const { return warehouses < 4 ? 1 : warehouses / 4; }
  int kv_records() const { return records.value_or(10'000 * warehouses); }

  std::vector<std::string> experiments;
  std::vector<std::string> only;
  std::optional<Setup> setup;  // If unset, each experiment uses the set-up of its targets.

  int warehouses = 10;
  int clients = 32;
  std::vector<int> client_counts{4, 8, 16, 32, 64, 128};
  std::optional<int> records;
  double seconds = 6;
  double warm_up_seconds = 20;
  std::optional<double> restore_limit_seconds;
  int repeats = 3;
  int pool_percent = 25;
  int log_percent = 100;
  std::vector<std::string> assignments;
  bool limited_link = false;
  bool full_check = false;
  bool is_quick = false;
  bool list = false;
  bool prepare_only = false;

  std::string output = "bench-results";
  std::string work;  // Empty for a temporary folder.
  // Indexed by Folder. An empty path means the work folder.
  std::array<std::string, kFolders.size()> folders;
};

}  // namespace regrow::bench
