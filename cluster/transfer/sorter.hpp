#pragma once

#include <span>
#include <string>
#include <vector>

#include "cluster/transfer/formats/reader.hpp"
#include "common/base/posix.hpp"

namespace regrow::transfer {

// The first 16 bytes of a key, as a number with the same order. It decides most comparisons without the whole
// key.
using KeyStart = __uint128_t;

struct SortLimits {
  std::size_t run_bytes = 4 * kMiB;
  std::size_t most_merged = 256;
  // The buffer of each run in a merge. It must hold the longest key.
  std::size_t cursor_bytes = 16 * kKiB;
};

// An external merge sort: sorts any number of rows by key, and then by line, in bounded memory. An import
// owns it, on one thread. The rows are kept in a temporary file that has no name, so the file is gone however
// the process ends. In that file, a row is its Head, its key and its value.
class Sorter {
 public:
  static Result<Sorter> create(const std::string& folder, const SortLimits& limits = {});

  // Rows must be added in the order of their lines.
  Status add(const NumberedRow& row);
  // Call after the last `add`. Merges runs until one pass can read them all, and calls `on_row` for each row
  // that it moves.
  Status finish(const std::function<void()>& on_row = [] {});

  // Visits the rows in order, and stops at the visitor's first error. Call it after `finish`, as often as
  // needed.
  Status for_each(const RowVisitor& visit) const { return merge(runs_, visit); }

  std::uint64_t rows() const { return rows_; }
  // The bytes of all keys and values.
  std::uint64_t bytes() const { return bytes_; }

 private:
  struct Head;
  class Cursor;

  // A sorted part of the file.
  struct Run {
    std::uint64_t begin = 0;
    std::uint64_t end = 0;
  };

  // A row of unsorted_.
  struct Entry {
    KeyStart key_start = 0;
    std::size_t offset = 0;
  };

  Sorter(posix::Descriptor file, std::string name, const SortLimits& limits)
      : file_(std::move(file)), name_(std::move(name)), limits_(limits) {}

  static void append_row(Bytes& bytes, const NumberedRow& row);
  Status write_run();
  Status write(const NumberedRow& row);
  Status flush();
  Status read(std::uint64_t offset, std::size_t size, Bytes& bytes) const;
  Status merge(std::span<const Run> runs, const RowVisitor& visit) const;

  posix::Descriptor file_;
  std::string name_;  // For messages.
  SortLimits limits_;
  Bytes unsorted_;
  std::vector<Entry> entries_;
  Bytes unwritten_;
  std::uint64_t file_bytes_ = 0;
  std::vector<Run> runs_;
  std::uint64_t rows_ = 0;
  std::uint64_t bytes_ = 0;
};

}  // namespace regrow::transfer
