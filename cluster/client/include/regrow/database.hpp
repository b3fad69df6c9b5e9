#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "regrow/batch.hpp"
#include "regrow/table.hpp"

namespace regrow {
inline namespace v1 {

namespace internal {
class DatabaseScope;
class TransactionScope;
}  // namespace internal

// Where a commit must be before it is acknowledged.
enum class Durability : std::uint8_t {
  local,   // On the node's log disk.
  remote,  // On the archiver's disk too, or on backupd's while it stands in.
};

struct Options {
  // The caller's secret key, from `regrow keygen`. The default is the setting client.key_file.
  std::string key_file{};
  // How long a request may take, and how long transact goes on trying. With milliseconds::max(),
  // only connect_timeout ends a wait, when the node is away.
  std::chrono::milliseconds timeout = std::chrono::seconds(30);
  // How much of that a request may wait for a connection.
  std::chrono::milliseconds connect_timeout = std::chrono::seconds(10);
  // The default is the cluster's node.durability.
  std::optional<Durability> durability{};
};

// What is not given is as in Options.
struct TransactionOptions {
  std::optional<std::chrono::milliseconds> timeout{};
  std::optional<Durability> durability{};
};

struct CreateTableOptions {
  bool exist_ok = false;
};

struct DropTableOptions {
  bool missing_ok = false;
};

// A serializable transaction. It rolls back at the end of its scope, unless it has committed. One thread at a
// time may use it and its tables and scans.
//
// After NotFound, and after an operation that is refused before it starts (a limit, an unknown table), the
// transaction goes on. Any other error rolls it back; all further calls, commit too, then throw that error.
class REGROW_API Transaction {
 public:
  Transaction(Transaction&&) noexcept;
  Transaction& operator=(Transaction&&) noexcept;
  ~Transaction();

  // Sends nothing yet.
  Table table(std::string_view name);
  // One answer for each operation.
  std::vector<Answer> execute(const Batch& batch);

  // Commits, after running a last batch in the same round trip. If the answer is lost, it finds out within
  // the timeout whether it committed, and throws CommitUnknown only if it cannot.
  void commit(const Batch& batch = {});
  // Does not wait for the node, and does nothing if the transaction is over.
  void rollback() noexcept;

 private:
  friend class Database;
  explicit Transaction(std::shared_ptr<internal::TransactionScope> scope);

  std::shared_ptr<internal::TransactionScope> scope_;
};

// From connect. Threads may share it. Its copies, transactions, tables and scans share one connection, which
// a thread of its own drives, and which lasts until the last of them is gone. It does not survive a fork.
class REGROW_API Database {
 public:
  // It has no moved-from state.
  Database(const Database&) = default;
  Database& operator=(const Database&) = default;

  // Sends nothing yet.
  [[nodiscard]] Transaction transaction(const TransactionOptions& options = {}) const;

  // Calls `body` with a transaction, commits that unless `body` has ended it, and returns what `body` did. An
  // exception rolls the transaction back.
  //
  // After a deadlock, a lost connection, a restart or a failover, it does so again, with backoff, until the
  // timeout has passed. So `body` should change nothing but the transaction. It never repeats a transaction
  // that may have committed.
  template <class Body>
  auto transact(Body&& body, const TransactionOptions& options = {}) const {
    using Value = std::remove_cvref_t<std::invoke_result_t<Body&, Transaction&>>;
    if constexpr (std::is_void_v<Value>) {
      run([&](Transaction& tx) { body(tx); }, options);
    } else {
      std::optional<Value> value;
      run([&](Transaction& tx) { value.emplace(body(tx)); }, options);
      return Value(std::move(*value));
    }
  }

  // Runs the batch as a transaction of its own, as transact would. One that writes takes a second round trip
  // to commit, so that its answers cannot be lost with the connection.
  std::vector<Answer> execute(const Batch& batch, const TransactionOptions& options = {}) const;

  // Sends nothing yet.
  Table table(std::string_view name) const;
  Table create_table(std::string_view name, const CreateTableOptions& options = {}) const;
  void drop_table(std::string_view name, const DropTableOptions& options = {}) const;
  // Sorted.
  std::vector<std::string> list_tables() const;

  // Whether the commit with this CommitUnknown::receipt happened. If not, it never will. An exception decides
  // nothing.
  [[nodiscard]] bool settle(std::string_view receipt,
                            std::optional<std::chrono::milliseconds> timeout = std::nullopt) const;

  // Names this point of the database's history, and returns once it can be cloned.
  void mark(std::string_view name) const;

 private:
  friend Database connect(const std::string& cluster, const Options& options);
  explicit Database(std::shared_ptr<internal::DatabaseScope> scope);
  void run(const std::function<void(Transaction&)>& body, const TransactionOptions& options) const;

  std::shared_ptr<internal::DatabaseScope> scope_;
};

// `cluster` is a folder, a .toml file, or addresses of the form tcp://[KEY@]HOST:PORT with commas between
// them. The default is $REGROW_CLUSTER. It connects in the background, and again whenever it must, so this
// throws only if a setting is wrong. It follows whichever of the addresses, or of the folder's node and
// standbys, serves.
REGROW_API Database connect(const std::string& cluster = {}, const Options& options = {});

}  // namespace v1
}  // namespace regrow
