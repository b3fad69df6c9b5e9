#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "cluster/transfer/reader.hpp"
#include "common/base/posix.hpp"

namespace regrow::transfer {

// The first bytes of a key, as a number that sorts the same. It settles most comparisons.
using KeyStart = __uint128_t;

struct SortLimits {
  std::size_t run_bytes = 4 * kMiB;
  std::size_t most_merged = 256;
  std::size_t cursor_bytes = 16 * kKiB;  // For each run that is merged. More than a key takes.
};

// Sorts any number of rows by key, and then by line, in bounded memory. They are kept in a temporary file
// that has no name, so it is gone however the process ends. A row there is its Head, its key and its value.
class Sorter {
 public:
  static Result<Sorter> create(const std::string& folder, const SortLimits& limits = {});

  // Lines must not fall.
  Status add(const NumberedRow& row);
  // After the last `add`. `on_row` is called for each row that it has to move.
  Status finish(const std::function<void()>& on_row = [] {});

  // After `finish`, as often as wanted. It stops at the visitor's first error.
  Status for_each(const RowVisitor& visit) const { return merge(runs_, visit); }

  std::uint64_t rows() const { return rows_; }
  // Of the keys and values.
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
