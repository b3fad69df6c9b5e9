#pragma once

#include <atomic>

#include "cluster/client/connection.hpp"
#include "cluster/terminal/progress.hpp"
#include "cluster/transfer/sorter.hpp"

namespace regrow::transfer {

// Writes sorted rows into a table, with several batches in flight. All rows go into one transaction if the
// node's log has room for that. Otherwise they go into several transactions in key order, so the committed
// rows are always the rows with the lowest keys. One thread owns and uses it.
class Loader {
 public:
  struct Plan {
    std::string table;
    // From the settings. If the node still says log_full, the parts shrink.
    std::uint64_t log_limit = 0;
    client::Duration timeout{};  // The timeout of each batch.
  };

  // `rows`, `progress` and `interrupted` must outlive the loader.
  Loader(client::Connection& connection, Plan plan, const Sorter& rows, cli::ProgressBar& progress,
         const std::atomic<bool>& interrupted)
      : plan_(std::move(plan)),
        rows_(rows),
        progress_(progress),
        interrupted_(interrupted),
        connection_(connection) {}

  // Call it once. After a failure, destroying the loader rolls back what is not committed.
  Status run();

  // The rows that are committed, and how many of those replaced an existing row.
  std::uint64_t stored() const { return stored_; }
  std::uint64_t replaced() const { return replaced_; }
  // The rows of a commit whose outcome is unknown.
  std::uint64_t in_doubt() const { return in_doubt_; }

 private:
  // The rows that go into one transaction.
  struct Part {
    client::TransactionId id;
    std::uint64_t rows = 0;
    std::uint64_t weight = 0;
    std::uint64_t replaced = 0;
    std::optional<Error> failure;  // The first failure of any of its batches.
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
