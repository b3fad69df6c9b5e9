#pragma once

#include "node/sessions/request.hpp"
#include "node/txn/catalog.hpp"

namespace regrow::node {

// Runs one batch's operations, in the fiber of its transaction.
class BatchRunner {
 public:
  BatchRunner(Storage& storage, Transactions& transactions, Rows& rows, Catalog& catalog,
              Transaction& transaction, const Batch& batch, Answer& answer)
      : storage_(storage),
        transactions_(transactions),
        rows_(rows),
        catalog_(catalog),
        transaction_(transaction),
        batch_(batch),
        answer_(answer) {}

  Task run();

 private:
  const Operation& operation() const { return batch_.operations[next_]; }
  Table table() const { return tables_[operation().table].table; }
  ByteView table_name() const { return batch_.tables[operation().table]; }
  Answer::Outcome& outcome() { return answer_.outcomes[next_]; }
  PathGuess& guess(std::size_t operation) { return guesses_[operation % guesses_.size()]; }

  void guess_following();
  bool try_find_row();
  void prefetch_following();
  Status check_row() const;
  void note_write(std::size_t bytes);
  void note_delete(const Cell& row);
  void note_change(std::size_t bytes);
  bool try_admit_answer(std::size_t more_bytes);
  Result<Answer::Span> begin_value(const Cell& row);
  Task read_large(LargeValue large, Answer::Span span);

  Task add();
  Task scan();
  Task erase_range();
  RangeCursor cursor(RangeCursor::Locking locking);

  struct OpenTable {
    Table table;
    bool written = false;
  };

  Storage& storage_;
  Transactions& transactions_;
  Rows& rows_;
  Catalog& catalog_;
  Transaction& transaction_;
  const Batch& batch_;
  Answer& answer_;
  boost::container::small_vector<OpenTable, 12> tables_;
  std::size_t next_ = 0;
  std::size_t prefetched_to_ = 0;
  std::size_t guessed_to_ = 0;
  Position at_;
  std::array<PathGuess, kMostPathGuesses> guesses_;  // Of the last operations below guessed_to_.
};

}  // namespace regrow::node
