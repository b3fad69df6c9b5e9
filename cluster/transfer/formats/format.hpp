#pragma once

#include <cstdint>
#include <string_view>

#include "common/base/error.hpp"
#include "common/base/limits.hpp"

// What the readers and the writers of files agree on. docs/import-export.md describes it for users.
namespace regrow::transfer {

enum class Format : std::uint8_t { csv, tsv, jsonl, json };  // json can be imported, but not exported.

// Two columns that carry the keys and values that plain cells cannot hold, in the text forms of
// cluster/terminal. Neither column becomes a member of the stored value.
inline constexpr std::string_view kKeyColumn = "regrow_key";
inline constexpr std::string_view kValueColumn = "regrow_value";
// Stands for an empty key or value in those two columns, where a blank cell means that the column is not
// used.
inline constexpr std::string_view kEmptyBytes = "\\e";

// A column whose cells are all empty. Its presence says that export put an apostrophe before each cell that a
// spreadsheet would run as a formula. Without this sign, import could not tell those apostrophes from
// apostrophes in the data.
inline constexpr std::string_view kEscapedColumn = "regrow_escaped";

// What export does with cells that a spreadsheet would run.
enum class Formulas : std::uint8_t { escaped_and_marked, escaped, raw };

// The delimiters that import finds without --delimiter.
inline constexpr std::string_view kDelimiters = ",;\t|";

inline constexpr std::size_t kMaxColumns = 16384;
inline constexpr std::size_t kMaxJsonMembers = 1'000'000;
inline constexpr int kMaxJsonNesting = 512;
// Limits on the text of one row. An escaped value takes up to five times its stored size.
inline constexpr std::size_t kMaxPlainRowBytes = kMaxValueBytes + kMiB;
inline constexpr std::size_t kMaxEscapedRowBytes = 6 * kMaxValueBytes;

template <class... Args>
Failure bad_line(std::uint64_t line, fmt::format_string<Args...> text, Args&&... args) {
  return fail(Errc::invalid_argument, "line {}: {}", line, fmt::format(text, std::forward<Args>(args)...));
}

}  // namespace regrow::transfer
