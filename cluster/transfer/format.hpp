#pragma once

#include <cstdint>
#include <string_view>

#include "common/base/error.hpp"
#include "common/base/limits.hpp"

// What the readers and the writers of files agree on. docs/import-export.md describes it for users.
namespace regrow::transfer {

enum class Format : std::uint8_t { csv, tsv, jsonl, json };  // The last is only read.

// The columns that carry what plain cells cannot, in the escaped form of cluster/cli. Neither is stored.
inline constexpr std::string_view kKeyColumn = "regrow_key";
inline constexpr std::string_view kValueColumn = "regrow_value";
// In a cell of those two, where nothing at all means that there is none.
inline constexpr std::string_view kEmptyBytes = "\\e";

// A column without cells. It says that each cell that a spreadsheet would run has an apostrophe in front.
// Without this sign, import could not tell those apostrophes from ones that belong to another program's data.
inline constexpr std::string_view kEscapedColumn = "regrow_escaped";

// What export does with such cells.
enum class Formulas : std::uint8_t { escaped_and_marked, escaped, raw };

// Those that are found without being named.
inline constexpr std::string_view kDelimiters = ",;\t|";

inline constexpr std::size_t kMaxColumns = 16384;
inline constexpr std::size_t kMaxJsonMembers = 1'000'000;
inline constexpr int kMaxJsonNesting = 512;
// The text of one row. An escaped value takes up to five times its size.
inline constexpr std::size_t kMaxPlainRowBytes = kMaxValueBytes + kMiB;
inline constexpr std::size_t kMaxEscapedRowBytes = 6 * kMaxValueBytes;

template <class... Args>
Failure bad_line(std::uint64_t line, fmt::format_string<Args...> text, Args&&... args) {
  return fail(Errc::invalid_argument, "line {}: {}", line, fmt::format(text, std::forward<Args>(args)...));
}

}  // namespace regrow::transfer
