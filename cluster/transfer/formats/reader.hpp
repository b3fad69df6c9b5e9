#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cluster/transfer/formats/format.hpp"
#include "cluster/transfer/formats/text_input.hpp"

// Turns a file's text into keys and values. Whatever the options do not say about the file is found from the
// text.
namespace regrow::transfer {

struct ReadOptions {
  std::optional<Format> format;
  std::optional<Format> named_format;  // What the file's name suggests.
  std::string key;                     // The argument of --key: see KeyColumns.
  bool number_rows = false;

  // For CSV and TSV.
  std::optional<char> delimiter;
  std::optional<std::uint64_t> header_line;
  // Names for a file without a header, or that replace the header at header_line.
  std::vector<std::string> columns;
  bool name_columns = false;
  bool skip_comments = false;
  bool no_quotes = false;
  bool ragged = false;
  bool escape_formulas = false;
};

// A row, and the line of the file on which it begins. The views are valid only during the visitor's call.
struct NumberedRow {
  ByteView key;
  ByteView value;
  std::uint64_t line = 0;
};

using RowVisitor = std::function<Status(const NumberedRow&)>;

// What a reader has to tell the user about a file.
struct ReadSummary {
  std::string key_columns;         // The key's columns in words. Empty if no row needed any.
  std::vector<std::string> notes;  // What the reader has assumed about the file.
  std::string key_advice;          // The advice that ends an error about a bad key.
};

// Visits the rows in the file's order. Stops at the first row that is malformed or over a limit, with an
// error that names the line.
Result<ReadSummary> read_rows(TextInput& input, const ReadOptions& options, const RowVisitor& visit);

// The two readers behind read_rows, which itself checks the limits and numbers the rows. Both keep `summary`
// up to date.
Status read_delimited(TextInput& input, const ReadOptions& options, const RowVisitor& visit,
                      ReadSummary& summary);
Status read_json(TextInput& input, const ReadOptions& options, const RowVisitor& visit, ReadSummary& summary);

// Makes ReadSummary::key_advice. `header_line` is 0, or the line that the user must name after dropping
// --key.
std::string advice_on_keys(const ReadOptions& options, std::uint64_t header_line = 0);

}  // namespace regrow::transfer
