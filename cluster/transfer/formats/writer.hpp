#pragma once

#include <optional>
#include <string>

#include "cluster/transfer/formats/columns.hpp"
#include "cluster/transfer/formats/format.hpp"

// Turns keys and values into text that read_rows turns back into the same bytes. The reader needs no option
// for that, except `escape_formulas` after Formulas::escaped. A row is written without regrow_key and
// regrow_value wherever that still gives the same bytes.
namespace regrow::transfer {

// Writes the rows of one export as JSON Lines.
class JsonLinesWriter {
 public:
  void append_row(std::string& text, ByteView key, ByteView value);

 private:
  bool has_key(ByteView key);

  JsonObject object_;
  std::optional<std::string> key_column_;  // The member that a reader will take for the key.
};

// Writes the rows of one export as CSV or TSV. The header depends on all rows, so call `inspect` for every
// row, then `append_header`, and then `append_row` for the same rows.
class DelimitedWriter {
 public:
  DelimitedWriter(Format format, Formulas formulas)
      : delimiter_(format == Format::tsv ? '\t' : ','), formulas_(formulas) {}

  void inspect(ByteView key, ByteView value);
  // Appends nothing if there were no rows.
  void append_header(std::string& text);
  void append_row(std::string& text, ByteView key, ByteView value);

 private:
  bool spread(std::span<const JsonObject::Member> members, ByteView value);
  void admit_column(std::string_view name);
  void keep_start(ByteView key, ByteView value);
  bool is_start_understood() const;
  void append_names(std::string& text);
  void append_line(std::string& text, std::string_view special);

  char delimiter_;
  Formulas formulas_;
  Columns columns_;
  std::size_t name_bytes_ = 0;
  bool has_rows_ = false;
  bool needs_key_ = false;
  bool needs_value_ = false;
  bool has_formula_key_ = false;  // A spreadsheet would run some key, if regrow_key is written.
  bool has_formula_cell_ = false;
  bool needs_mark_ = false;
  std::string special_;  // The characters that put a cell in quotes.
  std::string start_;    // The header and the first rows, as they would be written with no added column.
  std::size_t start_rows_ = 0;

  JsonObject object_;
  Cells cells_;
  Bytes rebuilt_;
};

}  // namespace regrow::transfer
