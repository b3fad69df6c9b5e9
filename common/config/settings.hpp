#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

namespace regrow {

enum class Durability : std::uint8_t { local, remote };

// In these two enums, all modes but the first are the paper's baselines, which exist to be measured against.
enum class RestoreMode : std::uint8_t { instant, single_pass, aries };
enum class ArchiverMode : std::uint8_t { sorted, copy };

// Whether a request to S3 names its bucket in the path or in the host.
enum class Addressing : std::uint8_t { automatic, path, virtual_host };

// The contents of cluster.toml. Each member is the setting of the same name, such as node.buffer_pool;
// common/config/setting_table.cpp says what they mean. Paths are relative to the file's folder in the file,
// and absolute once loaded.
struct Settings {
  using Time = std::chrono::milliseconds;

  // The settings that all three daemons have.
  struct Service {
    const std::string& listen_address() const { return listen.empty() ? address : listen; }

    std::string address;  // common/wire/address.hpp
    std::string listen;
    std::string http_address;
    std::string key_file;
  };

  struct Node : Service {
    std::string name = "node";
    std::string data_dir = "data";
    std::vector<std::string> spare_dirs = {"spare"};
    std::string log_dir = "log";
    std::uint64_t buffer_pool = 1 * kGiB;
    std::uint64_t log_limit = 4 * kGiB;
    Durability durability = Durability::remote;
    Time lease = std::chrono::seconds(1);
    bool standby = false;
    std::uint64_t scrub_rate = 4 * kMiB;
    std::string database;
    bool takeover = false;  // Not in the file: regrow-node's --takeover.
  } node;

  struct Restore {
    RestoreMode mode = RestoreMode::instant;
    std::uint64_t segment_size = 1 * kMiB;
  } restore;

  struct Archiver : Service {
    std::string dir = "archive";
    ArchiverMode mode = ArchiverMode::sorted;
    std::uint64_t run_size = 64 * kMiB;
    bool merge = true;
    std::uint64_t merge_rate = 32 * kMiB;
    std::uint64_t scrub_rate = 4 * kMiB;
  } archiver;

  struct Backup : Service {
    std::string dir = "backup";
    bool roll_forward = true;
    std::uint64_t roll_forward_log = 1 * kGiB;
    Time roll_forward_interval = std::chrono::hours(24);
    std::uint64_t roll_forward_rate = 64 * kMiB;
    Time retention = std::chrono::days(7);
    std::uint64_t retention_size = 0;
    std::uint64_t scrub_rate = 4 * kMiB;
  } backup;

  struct Store {
    std::string url;  // common/config/bucket_url.hpp
    Addressing addressing = Addressing::automatic;
    bool instance_role = false;
    std::string key_file;
    std::string previous_key_file;
    Time upload_interval = std::chrono::seconds(1);
    std::uint64_t cache_size = 4 * kGiB;
    Time scrub_interval = std::chrono::days(1);
    bool takeover = false;  // Not in the file: the archiver's and backupd's --takeover.
    bool dry_run = false;   // Not in the file: their --dry-run.
  } store;

  struct Client {
    std::string key_file;
  } client;

  struct Security {
    std::string allow_list;
    std::string private_http_ports;
  } security;

  struct Limits {
    std::uint64_t connections = 1024;
    std::uint64_t transactions = 10000;
    Time idle_transaction = std::chrono::minutes(5);
  } limits;

  struct Logging {
    std::string format = "text";
    std::string level = "info";
  } logging;

  // Not in the file: the folder that a daemon's file is in, without links. Empty if it has no file.
  std::string home;
  // Not in the file either: the home record beside it (home.hpp), and the database which that record says was
  // served last. The database is empty if none was.
  std::string home_record;
  std::string home_database;
};

// Loads the settings. Each KEY=VALUE of `assignments` overrides environment variables such as
// REGROW_NODE_BUFFER_POOL, and those override the file, which may be "" for none. Errors name the file and
// line or the variable, and the setting. An unknown setting is an error.
Result<Settings> load_settings(const std::string& file, const std::vector<std::string>& assignments = {});

// Applies each KEY=VALUE to the file, which is created if it is missing, and replaces it atomically. If any
// is refused, nothing changes.
Status save_settings(const std::string& file, const std::vector<std::string>& assignments);

// A node's name is also a part of file names, so it may hold only letters, digits, - and _.
Status check_node_name(std::string_view name);

// Unsets the environment variables that override settings. It is for a program that makes a cluster of its
// own, which must not get another cluster's folders or addresses.
void unset_setting_variables();

// "256MiB", "1 GiB", "500MB", "4096".
Result<std::uint64_t> parse_size(std::string_view text);
std::string format_size(std::uint64_t bytes);

// "250ms", "30s", "5 min", "12h", "7d". Only 0 needs no unit.
Result<Settings::Time> parse_duration(std::string_view text);
std::string format_duration(Settings::Time time);

}  // namespace regrow
