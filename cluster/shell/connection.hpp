#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include "cluster/client/connection.hpp"
#include "cluster/client/operations.hpp"

namespace regrow::cli {

// The shell's connection to the node, with at most one open transaction. Unlike a client::Client, it lets
// Ctrl-C interrupt a request that waits. A ShellSession owns it, and calls it from the main thread. A second
// thread keeps the transaction alive while the user types.
class ShellConnection final : public client::Operations {
 public:
  // `interrupted` must outlive the connection.
  ShellConnection(std::unique_ptr<client::Connection> connection, const std::atomic<bool>& interrupted);

  // Until the next commit or rollback, all operations belong to one transaction, and fail once that
  // transaction has ended. Outside a transaction, each operation commits by itself.
  void begin();
  Status commit();
  void rollback();
  // Whether the transaction from `begin` can still commit, as far as is known.
  bool is_open();

  // True once a request was interrupted. A closed connection takes no more requests.
  bool is_closed();

 private:
  Result<client::Results> run(const client::Batch& batch, const client::RequestOptions& options) override;
  Result<client::Results> step(client::TransactionId id, const client::Batch& batch, client::Ending ending);
  void keep_alive(const std::stop_token& stop);

  const std::atomic<bool>& interrupted_;
  std::optional<client::TransactionId> transaction_;
  std::mutex mutex_;  // Guards the connection.
  std::unique_ptr<client::Connection> connection_;
  std::jthread keep_alive_thread_;
};

}  // namespace regrow::cli
