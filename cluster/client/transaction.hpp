#pragma once

#include <memory>
#include <optional>

#include "cluster/client/connection.hpp"
#include "cluster/client/operations.hpp"

namespace regrow::client {

class ConnectionThread;

// A serializable transaction, from Client::begin. It rolls back at the end of its scope unless it has
// committed. It may outlive its Client. One thread at a time may use it.
//
// An operation that is refused before it starts (a limit, an unknown table) changes nothing, and the
// transaction goes on. Any other error rolls it back; all further calls, commit too, then repeat that error.
class Transaction final : public Operations {
 public:
  Transaction(Transaction&& other) noexcept;
  Transaction& operator=(Transaction&& other) noexcept;
  ~Transaction();

  // If the answer is lost, the commit is settled within the timeout. Errc::commit_unknown means that settling
  // failed: see receipt_in. After any other error the transaction has not committed.
  Status commit(const RequestOptions& options = {});
  // Runs a last batch and commits, in one round trip. See Results::are_lost.
  Result<Results> commit(const Batch& batch, const RequestOptions& options = {});

  // Does not wait for the node, and does nothing if the transaction is over.
  void rollback();

  bool is_open() const { return !over_; }
  // The error of the latest call that failed.
  const std::optional<Error>& last_error() const { return last_error_; }

 private:
  friend class Client;

  Transaction(std::shared_ptr<ConnectionThread> thread, const RequestOptions& defaults)
      : thread_(std::move(thread)), defaults_{defaults.timeout, defaults.durability} {}
  Result<Results> run(const Batch& batch, const RequestOptions& options) override;
  Result<Results> step(const Batch& batch, Ending ending, const RequestOptions& options);

  std::shared_ptr<ConnectionThread> thread_;
  RequestOptions defaults_;
  std::optional<Error> last_error_;
  std::optional<TransactionId> id_;  // While the connection knows the transaction.
  std::optional<Error> over_;        // Why it takes no more operations.
  bool ended_by_caller_ = false;     // By commit or rollback, and not by an error.
  bool may_have_committed_ = false;
};

}  // namespace regrow::client
