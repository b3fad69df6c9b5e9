#pragma once

#include <variant>

#include "common/config/settings.hpp"
#include "node/base/clock.hpp"
#include "node/base/memory_budget.hpp"
#include "node/base/work.hpp"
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

struct Heartbeat {};
struct CreateTable {
  ByteView name;
};
struct DropTable {
  ByteView name;
};
struct ListTables {};
struct GetStatus {};
struct CheckDatabase {};
struct AddDevice {
  ByteView folder;
};
struct CreateBackup {};
struct RetireDevice {};
struct ChangeSetting {
  ByteView assignment;  // KEY=VALUE
};
struct ListTransactions {};
struct KillTransaction {
  std::uint64_t id = 0;
};
struct SetMark {
  ByteView name;
};
struct SwitchOver {
  ByteView standby;  // Empty for any.
};
struct Settle {
  Receipt receipt;
};

// To add a command: read it in protocol.cpp, give it a right in gateway.cpp, and dispatch it in Engine::on,
// or in Engine::execute if it needs a transaction.
using Command = std::variant<Heartbeat, Batch, CreateTable, DropTable, ListTables, GetStatus, CheckDatabase,
                             AddDevice, CreateBackup, RetireDevice, ChangeSetting, ListTransactions,
                             KillTransaction, SetMark, Settle, SwitchOver>;

// A command, with what every request has. The Gateway makes it on the socket's thread, and moves it to the
// engine.
struct Request : ReplyTo {
  template <class... Commands>
  bool is() const {
    return (std::holds_alternative<Commands>(command) || ...);
  }
  // To a transaction, any other command is like a batch without operations that begins and commits.
  const Batch& batch() const { return is<Batch>() ? std::get<Batch>(command) : kEmptyBatch; }

  static inline const Batch kEmptyBatch;

  Command command;
  std::uint32_t timeout_ms = 0;  // 0 for none.
  std::optional<Ticket> ticket;
  Caller caller;
  bool came_in_bundle = false;
  std::optional<Error> refusal;       // If set, the request gets this error, and must change nothing.
  std::shared_ptr<const Bytes> body;  // The command's views point into these bytes.
};

// The tick at which a request that arrives during `tick` has had its time. The tick under way does not count,
// so a request never gets less time than it asked for.
inline std::uint64_t deadline_of(const Request& request, std::uint64_t tick) {
  if (request.timeout_ms == 0) return UINT64_MAX;
  return tick + 1 + ticks_in(std::chrono::milliseconds(request.timeout_ms) + kTick - Duration(1));
}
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

// The results of a batch's operations. Keys and values lie in one buffer, so a row costs no allocation.
struct BatchResults {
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
    // How many of `rows` are this outcome's. They follow those of earlier outcomes.
    std::uint32_t rows = 0;
  };

  ByteView view(Span span) const { return ByteView(bytes).substr(span.at, span.size); }
  std::size_t wire_bytes() const { return bytes.size() + 32 * rows.size() + 48 * outcomes.size(); }

  std::vector<Outcome> outcomes;
  std::vector<Row> rows;
  Bytes bytes;
  // Set once the results are large. It counts against the connection until the reply has left.
  std::shared_ptr<MemoryBudget::Charge> charge;
};

struct Done {};
struct Marked {
  Lsn end;
  std::uint64_t unix_us = 0;
};
enum class Settled : std::uint8_t { not_committed, committed };
using TableNames = std::vector<Bytes>;
using TransactionList = std::vector<TransactionInfo>;

// A heartbeat is answered with a Ticket. The status has an encoder of its own, in node/server/.
using Answer = std::variant<Done, Error, BatchResults, Ticket, Settled, TableNames, TransactionList,
                            CheckReport, BackupId, Marked>;

}  // namespace regrow::node
