#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

namespace regrow::client {

struct Row {
  ByteView key;
  ByteView value;
};

struct OperationResult {
  bool found = false;  // The key existed before the operation.
  bool more = false;   // A scan stopped before it saw the end of its range. It then has at least one row.
  std::int64_t number = 0;  // get: the whole value's size. add: the new integer. delete_range: rows deleted.
  ByteView value;           // get
  std::span<const Row> rows;  // scan
};

// The answer to a batch: one result for each operation. It owns the bytes of the reply. All views and spans
// point into it, and stay valid when it is moved.
class Results {
 public:
  Results() = default;
  Results(Results&&) noexcept = default;
  Results& operator=(Results&&) noexcept = default;
  Results(const Results&) = delete;
  Results& operator=(const Results&) = delete;
  ~Results() = default;

  // For a batch whose answer was lost, and which settling has shown to be committed.
  static Results of_lost_answer() {
    Results results;
    results.are_lost_ = true;
    return results;
  }
  // If true, there are no results. Only a batch that commits a transaction with writes can lose its results.
  // To be sure of getting them, commit in a batch of its own.
  bool are_lost() const { return are_lost_; }

  std::size_t size() const { return results_.size(); }
  const OperationResult& operator[](std::size_t index) const {
    REGROW_ASSERT(index < results_.size());
    return results_[index];
  }
  auto begin() const { return results_.begin(); }
  auto end() const { return results_.end(); }

 private:
  friend class ResultsDecoder;

  Bytes reply_;
  std::vector<Row> rows_;
  std::vector<OperationResult> results_;
  bool are_lost_ = false;
};

}  // namespace regrow::client
