#pragma once

#include <cstdint>
#include <iterator>
#include <optional>
#include <string>
#include <string_view>

#include "cluster/client/batch.hpp"
#include "cluster/client/options.hpp"
#include "cluster/client/results.hpp"
#include "common/base/error.hpp"

namespace regrow::client {

class Operations;

// The rows of a range, fetched a page at a time as the caller reads them. It can be read once:
//
//   Scan rows = transaction.scan("fruit", KeyRange::with_prefix("a"));
//   for (const Row& row : rows) use(row.key, row.value);
//   REGROW_TRY(rows.status());
//
// A row's views last until the next row is read. The Client or Transaction that made the scan must outlive
// the scan, and must not be moved meanwhile. Not safe to share between threads.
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

  Scan(Operations& source, std::string_view table, KeyRange range, const ScanOptions& options);
  Status fetch_page();

  Operations* source_;
  std::string table_;
  KeyRange range_;  // What is not fetched yet.
  ScanOptions options_;
  bool exhausted_ = false;
  Results page_;
  std::span<const Row> unread_;
  Status status_;
};

// The blocking operations on rows, one round trip each. On a Client, each operation is a transaction of
// its own, which is retried as by transact. On a Transaction, they are part of that transaction. Batch says
// what each operation does.
class Operations {
 public:
  // Many operations in one round trip. On a Client, see Results::are_lost.
  Result<Results> execute(const Batch& batch, const RequestOptions& options = {}) {
    return run(batch, options);
  }

  // The same, but the results are never lost. For that, a batch that writes takes a second round trip to
  // commit.
  virtual Result<Results> execute_for_results(const Batch& batch, const RequestOptions& options) {
    return run(batch, options);
  }

  // Nothing, if there is no such row.
  Result<std::optional<Bytes>> get(std::string_view table, ByteView key, const GetOptions& options = {});
  Status put(std::string_view table, ByteView key, ByteView value);
  // False, if the key exists.
  Result<bool> insert(std::string_view table, ByteView key, ByteView value);
  // False, if there is no such row.
  Result<bool> del(std::string_view table, ByteView key);
  // The number of rows deleted.
  Result<std::uint64_t> delete_range(std::string_view table, const KeyRange& range);
  // False, if there is no such row.
  Result<bool> patch(std::string_view table, ByteView key, std::uint32_t offset, ByteView bytes);
  // The new integer; nothing, if there is no such row.
  Result<std::optional<std::int64_t>> add(std::string_view table, ByteView key, IntegerField field,
                                          std::int64_t delta);
  // On a Client each page of rows is a transaction of its own, so the scan as a whole is read-committed.
  Scan scan(std::string_view table, KeyRange range = {}, const ScanOptions& options = {});

 protected:
  ~Operations() = default;

 private:
  virtual Result<Results> run(const Batch& batch, const RequestOptions& options) = 0;
};

}  // namespace regrow::client
