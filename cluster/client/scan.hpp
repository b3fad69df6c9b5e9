#pragma once

#include <functional>
#include <iterator>
#include <string>

#include "cluster/client/batch.hpp"
#include "cluster/client/results.hpp"
#include "common/base/error.hpp"

namespace regrow::client {

// The rows of a range, fetched a page at a time while they are read, once:
//
//   Scan rows = transaction.scan("fruit", KeyRange::with_prefix("a"));
//   for (const Row& row : rows) use(row.key, row.value);
//   REGROW_TRY(rows.status());
//
// A row's views last until the next row is read. The Client or Transaction that made the scan must outlive
// it, and must not be moved meanwhile. Not safe to share between threads.
class Scan {
 public:
  class Iterator {
   public:
    using value_type = Row;
    using difference_type = std::ptrdiff_t;

    explicit Iterator(Scan& scan) : scan_(&scan), row_(scan.next()) {}
    const Row& operator*() const { return *row_; }
    const Row* operator->() const { return row_; }
    Iterator& operator++() {
      row_ = scan_->next();
      return *this;
    }
    void operator++(int) { ++*this; }
    bool operator==(std::default_sentinel_t) const { return row_ == nullptr; }

   private:
    Scan* scan_;
    const Row* row_;
  };

  Iterator begin() { return Iterator(*this); }
  std::default_sentinel_t end() const { return {}; }

  // Null at the end, and after an error.
  const Row* next();

  // The error that ended the scan early, if there was one.
  const Status& status() const { return status_; }

 private:
  friend class Operations;
  using Fetch = std::function<Result<Results>(const Batch&)>;

  Scan(Fetch fetch, std::string_view table, KeyRange range, const ScanOptions& options);
  Status fetch_page();

  Fetch fetch_;
  std::string table_;
  KeyRange range_;  // What is not fetched yet.
  ScanOptions options_;
  bool exhausted_ = false;
  Results page_;
  std::span<const Row> unread_;
  Status status_;
};

}  // namespace regrow::client
