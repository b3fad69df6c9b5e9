#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "common/config/settings.hpp"
#include "common/net/network.hpp"
#include "node/base/memory_budget.hpp"
#include "node/sessions/ticket.hpp"

// A client's request and its answer, as the engine sees them. schemas/client.capnp says what they mean.
namespace regrow::node {

struct Operation {
  enum class Kind : std::uint8_t { get, scan, put, insert, erase, erase_range, patch, add };

  Kind kind = Kind::get;
  bool for_update = false;
  bool reverse = false;
  bool read_committed = false;
  bool skip_locked = false;
  bool required = false;
  bool whole_value = false;
  std::uint16_t table = 0;
  std::uint32_t offset = 0;
  std::uint32_t length = UINT32_MAX;
  std::uint32_t limit = 0;
  std::int64_t delta = 0;
  ByteView key;
  ByteView value;
  std::optional<ByteView> end;

  bool writes() const { return kind != Kind::get && kind != Kind::scan; }
};

struct Batch {
  enum class Ending : std::uint8_t { keep_open, commit, rollback };

  std::uint64_t transaction = 0;
  std::uint32_t step = 0;
  Ending ending = Ending::commit;
  std::optional<Durability> durability;
  ByteView token;
  std::vector<ByteView> tables;
  std::vector<Operation> operations;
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
    change_setting,
    list_transactions,
    kill_transaction,
    mark,
    settle,
  };

  Peer peer;
  std::uint64_t id = 0;
  std::uint32_t timeout_ms = 0;
  Kind kind = Kind::heartbeat;
  Batch batch;
  ByteView text;                      // A table's or a mark's name, a path, or KEY=VALUE.
  std::optional<Error> refusal;       // It is past a limit, and must change nothing.
  std::shared_ptr<const Bytes> body;  // All views point into it.
  std::uint64_t transaction_id = 0;   // The one to kill.
  Caller caller;
  bool came_in_bundle = false;
  std::optional<Ticket> ticket;
  std::shared_ptr<const Receipt> receipt;  // The one to settle.
};

// A client's connection has ended, or its key has lost its rights.
struct Departure {
  Peer peer;
};

// As in schemas/admin.capnp.
struct TransactionInfo {
  enum class State : std::uint8_t { running, idle, blocked, rolling_back };

  std::uint64_t id = 0;
  std::string client;
  State state = State::running;
  std::uint64_t age_ms = 0;
  std::uint64_t bytes_written = 0;
  std::vector<std::string> tables;
  std::vector<std::uint64_t> blocked_by;
};

struct CheckReport {
  std::uint32_t tables = 0;
  std::uint64_t pages = 0;
  std::uint64_t rows = 0;
  std::vector<std::string> problems;
};

struct Answer {
  // A part of `bytes`.
  struct Span {
    std::uint32_t at = 0;
    std::uint32_t size = 0;
  };
  struct Row {
    Span key;
    Span value;
  };
  struct Outcome {
    bool found = false;
    bool more = false;
    std::int64_t number = 0;
    std::optional<Span> value;
    std::uint32_t rows = 0;  // The next that many of `rows`.
  };

  ByteView view(Span span) const { return ByteView(bytes).substr(span.at, span.size); }
  std::size_t wire_bytes() const { return bytes.size() + 32 * rows.size() + 48 * outcomes.size(); }

  bool has_begun = false;  // An operation has run, so an error now rolls the transaction back.
  std::vector<Outcome> outcomes;
  std::vector<Row> rows;
  Bytes bytes;
  const MemoryBudget* budget = nullptr;        // Its connection's.
  std::shared_ptr<MemoryBudget::Lease> lease;  // Of a large one. It lasts until the reply has left.
  std::vector<Bytes> tables;
  CheckReport check;
  std::vector<TransactionInfo> transactions;
  std::uint64_t backup_id = 0;
  Lsn mark_end;
  std::uint64_t mark_us = 0;
};

}  // namespace regrow::node
