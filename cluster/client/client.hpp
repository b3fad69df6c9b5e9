#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "cluster/client/operations.hpp"
#include "cluster/client/status.hpp"
#include "cluster/client/transaction.hpp"

namespace regrow::client {

// The point just after a mark.
struct Marked {
  Lsn lsn;
  std::uint64_t unix_us = 0;
};

// A Connection whose calls block, and return errors as values. The commands use it as it is, and the public
// regrow::Database turns its errors into exceptions. Threads may share it, and its copies share one
// connection. A thread of its own drives that connection, and keeps idle transactions alive. Connection
// describes the errors that a missing or broken connection gives.
//
//   REGROW_LET(db, Client::connect("tcp://127.0.0.1:7400"));
//   REGROW_TRY(db.transact([](Transaction& tx) -> Status {
//     REGROW_TRY(tx.add("accounts", "ann", {}, -10));
//     REGROW_TRY(tx.add("accounts", "bob", {}, +10));
//     return {};
//   }));
class Client final : public Operations {
 public:
  // `address` is as for Connection::open. It connects in the background, so it fails only if an address or
  // the key file is not valid.
  static Result<Client> connect(const std::string& address, const Options& options = {});

  // Sends nothing yet. The timeout and the durability of `defaults` apply to each request of the transaction.
  Transaction begin(const RequestOptions& defaults = {}) { return {thread_, defaults}; }

  Result<Results> execute_for_results(const Batch& batch, const RequestOptions& options) override;

  // Calls `body`, which returns a Result or a Status, in a transaction, and commits unless `body` fails or
  // ends the transaction itself. A transaction that surely changed nothing, and may succeed next time, is run
  // again with backoff until the timeout: after a deadlock, a lost connection, a restart or a failover, or
  // Errc::busy if Options says so. It is never run again after Errc::commit_unknown (R12).
  template <class Body>
  auto transact(Body&& body, const RequestOptions& options = {})
      -> std::invoke_result_t<Body&, Transaction&> {
    std::invoke_result_t<Body&, Transaction&> result = Failure(Error{});
    REGROW_TRY(retry(
        [&](Transaction& transaction) -> Status {
          result = body(transaction);
          REGROW_TRY(result);
          return {};
        },
        options));
    return result;
  }

  // Whether the commit that ended in Errc::commit_unknown took effect. False is final. `receipt` is from
  // receipt_in, in any process. An error decides nothing.
  Result<bool> settle(std::string_view receipt, std::optional<Duration> timeout = std::nullopt);

  Status create_table(std::string_view name);
  Status drop_table(std::string_view name);
  Result<std::vector<std::string>> list_tables();

  // Names this point in the database's history, and returns once it can be cloned.
  Result<Marked> mark(std::string_view name);

  Result<NodeStatus> status();

  // A check and a backup can take long. NodeStatus shows their progress.
  Result<CheckReport> check(Duration timeout = kNoTimeout);
  Result<BackupId> create_backup(Duration timeout = kNoTimeout);

  // `folder` is an absolute path on the node's host that may hold a data file.
  Status add_device(std::string_view folder);
  // Starts a restore onto a spare in another folder, and returns at once.
  Status retire_device();
  // KEY=VALUE, for node.durability, archiver.address or backup.address. It lasts until the node stops.
  Status change_setting(std::string_view assignment);

  // Asks the node to hand the database to this standby, or to any if the name is empty. The answer may be
  // lost as the connection moves to that standby: Errc::commit_unknown.
  Status switch_over(std::string_view standby);

  // The open transactions of all clients, oldest first.
  Result<std::vector<TransactionInfo>> list_transactions();
  Status kill_transaction(std::uint64_t id);

 private:
  explicit Client(std::shared_ptr<ConnectionThread> thread) : thread_(std::move(thread)) {}
  Result<Results> run(const Batch& batch, const RequestOptions& options) override;
  Status retry(const std::function<Status(Transaction&)>& body, const RequestOptions& options);

  std::shared_ptr<ConnectionThread> thread_;
};

}  // namespace regrow::client
