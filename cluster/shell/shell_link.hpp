#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/client/connection.hpp"

namespace regrow::cli {

// The shell's connection to the node, with at most one transaction. Unlike with a Client, a request that
// waits can be interrupted. A thread of its own keeps the transaction alive between requests. For one caller.
class ShellLink final : public client::Operations {
 public:
  // `interrupted` must outlive it.
  static Result<std::unique_ptr<ShellLink>> open(const Cluster& cluster,
                                                 const std::atomic<bool>& interrupted);

  ShellLink(std::unique_ptr<client::Connection> connection, const std::atomic<bool>& interrupted);

  // Until the next commit or rollback, operations are part of this transaction, and fail with it if it ends.
  // Otherwise each is one by itself.
  void begin();
  Status commit();
  void rollback();
  // Whether the transaction from `begin` can still commit, as far as is known.
  bool is_open();

  // After a request was interrupted. It then takes no more.
  bool is_closed();

 private:
  Result<client::Results> run(const client::Batch& batch, const client::RequestOptions& options) override;
  Result<client::Results> step(client::TransactionId id, const client::Batch& batch, client::Ending ending);
  void keep_alive(const std::stop_token& stop);

  const std::atomic<bool>& interrupted_;
  std::optional<client::TransactionId> transaction_;
  std::mutex mutex_;  // Guards the connection.
  std::unique_ptr<client::Connection> connection_;
  std::jthread keeper_;
};

}  // namespace regrow::cli
