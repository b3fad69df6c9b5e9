#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/base/ids.hpp"
#include "common/base/problem.hpp"
#include "common/wire/waiting_settings.hpp"

// What a node reports about itself. schemas/admin.capnp says what each field means.
namespace regrow::client {

// In pages. Both are 0 when nothing runs.
struct Progress {
  std::uint64_t done = 0;
  std::uint64_t total = 0;
};

enum class RestoreState : std::uint8_t { idle, running, waiting };
enum class SegmentState : std::uint8_t { missing, restoring, restored_in_background, restored_on_demand };

struct RestoreStatus {
  RestoreState state = RestoreState::idle;
  std::uint32_t segments_done = 0;
  std::uint32_t segments_total = 0;
  std::uint64_t on_demand = 0;
  std::uint32_t completed = 0;
  std::string cause;
  std::vector<SegmentState> segment_map;  // Evenly spaced segments, if there are more than 4,096.
  std::int64_t cause_unix_ms = 0;
};

struct Device {
  std::string folder;
  bool in_use = false;
  std::string problem;
  std::uint64_t free_bytes = 0;
  std::vector<std::string> disks;
};

struct TransactionInfo {
  std::uint64_t id = 0;
  std::string client;
  std::string state;  // running, idle, blocked or rolling-back
  std::uint64_t age_ms = 0;
  std::uint64_t bytes_written = 0;
  std::vector<std::string> tables;
  std::vector<std::uint64_t> blocked_by;
};

enum class LeaseState : std::uint8_t { off, held, lapsed };

struct LeaseStatus {
  LeaseState state = LeaseState::off;
  std::uint32_t length_ms = 0;
  std::uint32_t left_ms = 0;
};

struct StandbyStatus {
  std::string name;
  std::string address;
  bool is_up = false;
};

struct StandInStatus {
  bool is_active = false;
  std::uint64_t bytes = 0;
};

struct NodeStatus {
  Identity identity;
  bool is_protected = false;  // Losing the data file now would lose nothing.
  std::vector<std::string> warnings;
  std::string data_file;  // Empty while the node waits for a spare.
  bool direct_io = false;
  std::vector<std::string> folders;
  std::uint32_t page_count = 0;
  std::uint64_t pages_repaired = 0;
  std::uint64_t commits = 0;
  std::uint64_t deadlocks = 0;
  std::uint64_t page_reads = 0;
  std::uint64_t page_writes = 0;
  std::uint32_t open_transactions = 0;
  std::uint32_t pool_pages = 0;
  std::uint32_t dirty_pages = 0;
  Lsn durable_lsn;
  Lsn archived_lsn;
  std::uint64_t log_bytes = 0;
  RestoreStatus restore;
  Progress backup;
  Progress check;
  std::uint64_t pages_scrubbed = 0;
  bool remote_durability = false;  // The cluster's default.
  std::vector<Device> devices;
  std::vector<Problem> problems;
  std::vector<std::string> disk_sharers;
  std::int64_t last_repair_unix_ms = 0;
  WaitingSettings settings;
  std::string name;
  LeaseStatus lease;
  std::vector<StandbyStatus> standbys;
  StandInStatus stand_in;
  bool survives_next_failure = false;
  std::vector<std::string> survival_gaps;  // Why not.
};

struct CheckReport {
  std::uint32_t tables = 0;
  std::uint64_t pages = 0;
  std::uint64_t rows = 0;
  std::vector<std::string> problems;  // The first 100.
};

}  // namespace regrow::client
