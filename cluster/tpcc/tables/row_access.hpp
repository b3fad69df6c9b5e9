#pragma once

#include "cluster/client/batch.hpp"
#include "cluster/client/results.hpp"
#include "cluster/tpcc/tables/schema.hpp"

// The client's operations and results, in terms of rows and columns.
namespace regrow::tpcc {

enum class Lock : bool { shared, exclusive };

inline client::Slice slice_of(Columns columns) { return {columns.offset, columns.length}; }

// Adds operations to a batch that it borrows. By default the transaction fails if an operation finds no row,
// or if an insert finds a row.
class RowRequests {
 public:
  explicit RowRequests(client::Batch& batch) : batch_(batch) {}

  template <class Row>
  void get(const typename Row::Key& key, Columns columns, Lock lock = Lock::shared,
           client::Required required = client::Required::yes) {
    batch_.get(name_of(Row::kTable), pack_key(key), {slice_of(columns), lock == Lock::exclusive, required});
  }

  // The rows whose keys begin with `prefix`.
  template <class Row, class Prefix>
  void scan(const Prefix& prefix, Columns columns, client::ScanOptions options = {}) {
    options.slice = slice_of(columns);
    batch_.scan(name_of(Row::kTable), client::KeyRange::with_prefix(pack_key(prefix)), options);
  }

  template <class Row>
  void insert(const typename Row::Key& key, const Row& row) {
    batch_.insert(name_of(Row::kTable), pack_key(key), bytes_of(row), client::Required::yes);
  }

  // Stores these columns of `row`.
  template <class Row>
  void patch(const typename Row::Key& key, const Row& row, Columns columns) {
    batch_.patch(name_of(Row::kTable), pack_key(key), columns.offset,
                 bytes_of(row).substr(columns.offset, columns.length), client::Required::yes);
  }

  template <class Row>
  void add(const typename Row::Key& key, Columns column, std::int64_t delta) {
    batch_.add(name_of(Row::kTable), pack_key(key), {column.offset, column.length}, delta,
               client::Required::yes);
  }

  template <class Row>
  void del(const typename Row::Key& key) {
    batch_.del(name_of(Row::kTable), pack_key(key), client::Required::yes);
  }

 private:
  client::Batch& batch_;
};

// Reads the results of a batch in order, and borrows those results. A row that is missing or has the wrong
// shape makes status() fail from then on. So a caller reads everything first, and asks once before acting on
// what it read.
class RowAnswers {
 public:
  explicit RowAnswers(const client::Results& results) : results_(results) {}

  const client::OperationResult& peek() const { return results_[next_]; }
  const client::OperationResult& next() { return results_[next_++]; }
  void skip(std::size_t count = 1) { next_ += count; }
  void skip_to_last(std::size_t count = 1) { next_ = results_.size() - count; }

  // The result of a get.
  template <class Row>
  void read(Row& into, Columns columns) {
    expect<Row>(decode(next().value, into, columns));
  }

  // The rows of a scan, which must have found at least one row.
  template <class Row>
  std::span<const client::Row> rows() {
    const auto found = next().rows;
    expect<Row>(!found.empty());
    return found;
  }

  // One row of a scan. Returns its key.
  template <class Row>
  typename Row::Key read(const client::Row& row, Row& into, Columns columns) {
    typename Row::Key key;
    expect<Row>(unpack_key(row.key, key) && decode(row.value, into, columns));
    return key;
  }

  Status status() const {
    if (damaged_table_.empty()) return {};
    return fail(Errc::corrupt, "a row of {} is missing or is not a TPC-C row; run `regrow tpcc check`",
                damaged_table_);
  }

 private:
  template <class Row>
  void expect(bool sound) {
    if (!sound) damaged_table_ = name_of(Row::kTable);
  }

  const client::Results& results_;
  std::size_t next_ = 0;
  std::string_view damaged_table_;
};

}  // namespace regrow::tpcc
