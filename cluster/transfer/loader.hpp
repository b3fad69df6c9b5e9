#pragma once

#include <atomic>

#include "cluster/client/connection.hpp"
#include "cluster/terminal/progress.hpp"
#include "cluster/transfer/sorter.hpp"

namespace regrow::transfer {

// Puts sorted rows into a table, with several batches under way at once. That is one transaction if the
// node's log holds it. Otherwise it is many, in key order.
class Loader {
 public:
  struct Plan {
    std::string table;
    std::uint64_t log_limit = 0;  // As far as the settings tell. The node's refusal corrects it.
    client::Duration timeout{};   // Of each batch.
  };

  // The references must outlive it.
  Loader(client::Connection& connection, Plan plan, const Sorter& rows, cli::ProgressBar& progress,
         const std::atomic<bool>& interrupted)
      : plan_(std::move(plan)),
        rows_(rows),
        progress_(progress),
        interrupted_(interrupted),
        connection_(connection) {}

  // Once. After a failure, its destruction rolls back what is not committed.
  Status run();

  // These count what is committed.
  std::uint64_t stored() const { return stored_; }
  std::uint64_t replaced() const { return replaced_; }
  // The rows of a commit whose outcome is unknown.
  std::uint64_t in_doubt() const { return in_doubt_; }

 private:
  // One transaction.
  struct Part {
    client::TransactionId id;
    std::uint64_t rows = 0;
    std::uint64_t weight = 0;
    std::uint64_t replaced = 0;
    std::optional<Error> failure;  // The first.
  };

  void divide(std::uint64_t part_weight);
  Status store_the_rest();
  Status add(const NumberedRow& row);
  void submit(client::Ending ending);
  void poll();
  Status await_fewer_than(std::size_t batches);
  Status commit();

  Plan plan_;
  const Sorter& rows_;
  cli::ProgressBar& progress_;
  const std::atomic<bool>& interrupted_;
  std::uint64_t part_weight_ = UINT64_MAX;
  Part part_;
  client::Batch batch_;
  std::uint64_t stored_ = 0;
  std::uint64_t replaced_ = 0;
  std::uint64_t in_doubt_ = 0;
  client::Connection& connection_;
};

}  // namespace regrow::transfer
