#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/base/ids.hpp"
#include "common/config/settings.hpp"
#include "common/io/ports.hpp"

// schemas/client.capnp and admin.capnp as plain values. Enumerators are numbered as they are there.
namespace regrow::sim {

struct Operation {
  enum class Kind : std::uint8_t { get, scan, put, insert, erase, erase_range, patch, add };

  Kind kind = Kind::get;
  std::string table;
  Bytes key;
  Bytes value;
  std::optional<Bytes> end;
  std::uint32_t offset = 0;
  std::uint32_t length = UINT32_MAX;
  std::uint32_t limit = 0;
  std::int64_t delta = 0;
  bool for_update = false;
  bool reverse = false;
  bool read_committed = false;
  bool required = false;
  bool whole_value = false;
};

struct Outcome {
  bool found = false;
  Bytes value;
  std::int64_t number = 0;
  std::vector<std::pair<Bytes, Bytes>> rows;
  bool more = false;
};

struct Request {
  enum class Kind : std::uint8_t {
    heartbeat,
    batch,
    create_table,
    drop_table,
    list_tables,
    status,
    check,
    add_device,
    create_backup,
    retire_device,
    settle,
    switchover,
    change_setting,
  };
  enum class Ending : std::uint8_t { keep_open, commit, roll_back };

  Kind kind = Kind::batch;
  std::string text;  // The table, the folder, the receipt, the standby or the setting.
  std::vector<Operation> operations;
  Ending ending = Ending::commit;
  std::optional<Durability> durability;
  std::uint64_t transaction = 0;  // It is the commit's token too.
  std::uint32_t step = 0;
  Duration timeout = std::chrono::seconds(30);
  Bytes ticket;
};

struct NodeStatus {
  enum class Restore : std::uint8_t { idle, running, waiting };

  Identity identity;
  bool is_standby = false;
  bool is_protected = false;
  bool survives_next_failure = false;
  std::vector<std::string> survival_gaps;
  std::vector<std::string> warnings;
  std::string data_file;
  std::uint64_t pages_repaired = 0;
  std::uint32_t open_transactions = 0;
  std::uint32_t dirty_pages = 0;
  Lsn durable;
  Lsn archived;
  Restore restore = Restore::idle;
  std::uint32_t segments_done = 0;
  std::uint64_t on_demand = 0;
  std::uint32_t restores_completed = 0;
  std::string loss_cause;
};

struct Reply {
  std::optional<Error> error;
  bool transaction_open = false;
  std::vector<Outcome> outcomes;
  std::vector<std::string> texts;  // The tables, or the problems that a check found.
  NodeStatus status;
  bool committed = false;
};

}  // namespace regrow::sim
