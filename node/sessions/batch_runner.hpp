#pragma once

#include "node/sessions/commit_queue.hpp"
#include "node/sessions/connections.hpp"
#include "node/txn/catalog.hpp"

namespace regrow::node {

// Runs one batch's operations in order, in the fiber of its transaction. A runner lives in the frame of run,
// whose arguments outlive it. An operation that fails ends the fiber, and Sessions then rolls the transaction
// back.
class BatchRunner {
 public:
  struct Parts {
    Fibers& fibers;
    RestoreManager& restore;
    BTree& tree;
    Transactions& transactions;
    Rows& rows;
    Catalog& catalog;
    CommitQueue& commits;
  };

  static Task run(Parts parts, const Request& request, const Connection& connection, Transaction& transaction,
                  BatchResults& answer);
  // The one other command that shows tables to a client.
  static Task list_tables(Parts parts, const Request& request, Transaction& transaction, TableNames& names);

 private:
  BatchRunner(const Parts& parts, const Batch& batch, const Connection& connection, Transaction& transaction,
              BatchResults& answer)
      : parts_(parts), batch_(batch), connection_(connection), transaction_(transaction), answer_(answer) {}

  Task run_operations();
  const Operation& operation() const { return batch_.operations[next_]; }
  Table table() const { return tables_[operation().table].table; }
  ByteView table_name() const { return batch_.tables[operation().table]; }
  BatchResults::Outcome& outcome() { return answer_.outcomes[next_]; }
  PathGuess& guess(std::size_t operation) { return guesses_[operation % guesses_.size()]; }

  void guess_following();
  bool try_find_row();
  void prefetch_following();
  Status check_row() const;
  void note_write(std::size_t bytes);
  void note_delete(const Cell& row);
  void note_change(std::size_t bytes);
  bool try_admit_answer(std::size_t more_bytes);
  Result<BatchResults::Span> begin_value(const Cell& row);
  Task read_large(LargeValue large, BatchResults::Span span);

  Task add();
  Task scan();
  Task erase_range();
  RangeCursor cursor(RangeCursor::Locking locking);

  struct OpenTable {
    Table table;
    bool written = false;
  };

  const Parts& parts_;
  const Batch& batch_;
  const Connection& connection_;
  Transaction& transaction_;
  BatchResults& answer_;
  boost::container::small_vector<OpenTable, 12> tables_;
  std::size_t next_ = 0;
  std::size_t prefetched_to_ = 0;
  std::size_t guessed_to_ = 0;
  Position at_;
  std::array<PathGuess, kMostPathGuesses> guesses_;  // For the last operations below guessed_to_.
};

}  // namespace regrow::node
