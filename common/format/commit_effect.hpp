#pragma once

#include <cstdint>

namespace regrow {

// What a commit did, as `regrow history` shows it. A row counts once for each operation that changed it.
struct CommitEffect {
  // The numbers are stored, and are those of History.Change in schemas/archive.capnp. A commit of format 1
  // has the kind `unknown`. A table is created or dropped in a commit of its own.
  enum class Kind : std::uint8_t { unknown, rows, create_table, drop_table };

  Kind kind = Kind::unknown;
  std::uint64_t rows_written = 0;
  std::uint64_t rows_deleted = 0;

  // The size that a search for large commits compares. Dropping a table does not read the table, so its size
  // is not known, and may be anything. Every drop therefore counts as large.
  std::uint64_t searched_size(std::uint64_t bytes_written) const {
    return kind == Kind::drop_table ? UINT64_MAX : bytes_written;
  }

  friend bool operator==(const CommitEffect&, const CommitEffect&) = default;
};

}  // namespace regrow
