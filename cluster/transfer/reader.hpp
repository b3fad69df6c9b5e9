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
  std::string key;                     // As KeyColumns takes it.
  bool number_rows = false;

  // For CSV and TSV.
  std::optional<char> delimiter;
  std::optional<std::uint64_t> header_line;
  std::vector<std::string> columns;  // In place of a header, or of the one at header_line.
  bool name_columns = false;
  bool skip_comments = false;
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
  std::string key_columns;         // For a message. Empty if no row needed any.
  std::vector<std::string> notes;  // What it has assumed.
  std::string key_advice;          // Ends the message about a key that is of no use.
};

// Visits the rows in the file's order, up to the first that is malformed or past a limit. Its error names the
// line.
Result<Reading> read_rows(TextInput& input, const ReadOptions& options, const RowVisitor& visit);

// Its two halves, which leave the limits and the numbering of rows to it. They keep `reading` up to date.
Status read_delimited(TextInput& input, const ReadOptions& options, const RowVisitor& visit,
                      Reading& reading);
Status read_json(TextInput& input, const ReadOptions& options, const RowVisitor& visit, Reading& reading);

// For Reading::key_advice. `header_line` is 0, or the line that must be named once --key is gone.
std::string advice_on_keys(const ReadOptions& options, std::uint64_t header_line = 0);

}  // namespace regrow::transfer
