#pragma once

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "regrow/errors.hpp"

namespace regrow {
inline namespace v1 {

namespace internal {
class Scope;
struct Cursor;
}  // namespace internal

struct Row {
  std::string key;
  std::string value;
};

// The keys from `start` up to, but without, `stop` that begin with `prefix`. The default is all keys.
struct KeyRange {
  std::string start{};
  std::optional<std::string> stop{};
  std::string prefix{};
};

struct GetOptions {
  bool for_update = false;  // Take the lock of a writer.
  // The part of the value to return, cut to its size.
  std::uint32_t offset = 0;
  std::uint32_t length = UINT32_MAX;
};

// Where a value holds a signed little-endian integer.
struct AddOptions {
  std::optional<std::uint32_t> offset{};  // Without one, the integer must be the whole value.
  std::uint32_t size = 8;                 // 1, 2, 4 or 8.
};

struct ScanOptions {
  // As in KeyRange.
  std::string start{};
  std::optional<std::string> stop{};
  std::string prefix{};

  bool reverse = false;
  std::optional<std::size_t> limit{};  // The most rows.
  bool for_update = false;             // Take the locks of a writer.
  // As for_update, but pass over the rows that others have locked, and lock no range.
  bool skip_locked = false;
  bool read_committed = false;  // Wait for writers, but keep no locks.
  bool keys_only = false;       // Leave the values empty.
};

// The rows of a scan, as a range that is read once. They are fetched, and locked, about 1 MiB at a time, so
// reading a row can throw. One thread at a time may use it.
class REGROW_API Scan {
 public:
  class Iterator {
   public:
    using value_type = Row;
    using difference_type = std::ptrdiff_t;

    Row& operator*() const { return *scan_->row_; }
    Row* operator->() const { return &**this; }
    Iterator& operator++() {
      scan_->row_ = scan_->next();
      return *this;
    }
    void operator++(int) { ++*this; }
    bool operator==(std::default_sentinel_t) const { return !scan_->row_; }

   private:
    friend class Scan;
    explicit Iterator(Scan& scan) : scan_(&scan) {}

    Scan* scan_;
  };

  Scan(Scan&&) noexcept;
  Scan& operator=(Scan&&) noexcept;
  ~Scan();

  // At the first row that has not been read.
  Iterator begin() { return ++Iterator(*this); }
  std::default_sentinel_t end() const { return {}; }

  // Nothing at the end.
  std::optional<Row> next();

 private:
  friend class Table;
  explicit Scan(std::unique_ptr<internal::Cursor> cursor);

  std::unique_ptr<internal::Cursor> cursor_;
  std::optional<Row> row_;
};

// A handle of a table, cheap to copy. Each operation is a round trip.
//
// From Transaction::table, its operations are part of that transaction, and throw once that is over. From
// Database::table, each is a transaction of its own, run as by Database::transact, and threads may share it.
class REGROW_API Table {
 public:
  // It has no moved-from state.
  Table(const Table&) = default;
  Table& operator=(const Table&) = default;

  const std::string& name() const { return name_; }

  // Nothing, if there is no such row.
  std::optional<std::string> get(std::string_view key, const GetOptions& options = {}) const;
  void put(std::string_view key, std::string_view value) const;
  // Puts the row, unless the key exists. Returns whether it did.
  bool insert(std::string_view key, std::string_view value) const;
  // Returns whether there was such a row.
  bool del(std::string_view key) const;
  // Returns the number of rows deleted.
  std::uint64_t delete_range(const KeyRange& range) const;
  // Overwrites a part that lies inside the stored value. Throws NotFound if there is no such row.
  void patch(std::string_view key, std::uint32_t offset, std::string_view bytes) const;
  // Adds to an integer in the value, and returns the sum. Throws NotFound if there is no such row, and
  // InvalidArgument on overflow, or if there is no offset and the value has another size than the integer.
  std::int64_t add(std::string_view key, std::int64_t delta, const AddOptions& options = {}) const;

  // Sends nothing yet. Outside a transaction, each page of rows is a transaction of its own.
  [[nodiscard]] Scan scan(const ScanOptions& options = {}) const;

 private:
  friend class Database;
  friend class Transaction;
  Table(std::shared_ptr<internal::Scope> scope, std::string_view name);

  std::shared_ptr<internal::Scope> scope_;
  std::string name_;
};

// The 8 bytes that Table::add takes for this number, and back. Unlike tuples, they do not sort as numbers.
REGROW_API std::string encode_int(std::int64_t number);
// Throws InvalidArgument unless there are 8 bytes.
REGROW_API std::int64_t decode_int(std::string_view bytes);

}  // namespace v1
}  // namespace regrow
