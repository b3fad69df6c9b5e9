#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/bytes.hpp"
#include "common/error.hpp"

namespace regrow {

enum class Durability : std::uint8_t { local, remote };

// The contents of cluster.toml. Each member is the setting of the same name, such as node.buffer_pool.
// Folders are relative to the file's own in the file, and absolute once loaded.
struct Settings {
  struct Node {
    std::string address;  // tcp://HOST:PORT
    std::string data_dir = "data";
    std::vector<std::string> spare_dirs = {"spare"};
    std::string log_dir = "log";
    std::uint64_t buffer_pool = 1 * kGiB;  // At least 512 KiB.
    std::uint64_t log_limit = 4 * kGiB;    // At least 1 MiB.
    Durability durability = Durability::local;
    std::uint64_t scrub_rate = 4 * kMiB;  // Bytes a second. 0 turns the scrubber off.
    std::string database;                 // The id to take over, in hex, if the archiver holds several.
    bool takeover = false;                // Not in the file: regrow-node's --takeover.
  } node;

  struct Restore {
    std::uint64_t segment_size = 1 * kMiB;  // A multiple of 8 KiB.
  } restore;

  struct Archiver {
    std::string address;
    std::string dir = "archive";
    std::uint64_t run_size = 64 * kMiB;  // Bytes of log in a new run: 16 KiB to 1 GiB.
  } archiver;

  struct Backup {
    std::string address;
    std::string dir = "backup";
  } backup;
};

// Errors name the file, the line and the setting. An unknown setting is an error.
Result<Settings> load_settings(const std::string& file);

// Applies each KEY=VALUE to the file, which is created if it is missing, and replaces it atomically. If any
// is refused, nothing changes.
Status save_settings(const std::string& file, const std::vector<std::string>& assignments);

// "256MiB", "1 GiB", "500MB", "4096".
Result<std::uint64_t> parse_size(std::string_view text);
std::string format_size(std::uint64_t bytes);

}  // namespace regrow
