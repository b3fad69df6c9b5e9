#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cluster/transfer/format.hpp"
#include "cluster/transfer/text_input.hpp"

// From a file's text to keys and values. What is not given is found from the text.
namespace regrow::transfer {

struct ReadOptions {
  std::optional<Format> format;
  std::optional<Format> named_format;  // What the file's name suggests.
  std::string key;                     // A column's name.

  // For CSV and TSV.
  std::optional<char> delimiter;
  std::optional<std::uint64_t> header_line;
  bool no_quotes = false;
  bool ragged = false;
  bool escape_formulas = false;
};

// The views last for the call.
struct NumberedRow {
  ByteView key;
  ByteView value;
  std::uint64_t line = 0;
};

using RowVisitor = std::function<Status(const NumberedRow&)>;

struct Reading {
  std::string key_column;          // Empty if no row needed one.
  std::vector<std::string> notes;  // What it has assumed.
};

// Visits the rows in the file's order, up to the first that is malformed or past a limit. Its error names the
// line.
Result<Reading> read_rows(TextInput& input, const ReadOptions& options, const RowVisitor& visit);

// Its two halves, which leave the limits to it.
Result<Reading> read_delimited(TextInput& input, const ReadOptions& options, const RowVisitor& visit);
Result<Reading> read_json_lines(TextInput& input, const ReadOptions& options, const RowVisitor& visit);

}  // namespace regrow::transfer
