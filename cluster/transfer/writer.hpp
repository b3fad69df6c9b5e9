#pragma once

#include <optional>
#include <string>

#include "cluster/transfer/columns.hpp"
#include "cluster/transfer/format.hpp"

// From keys and values to text that read_rows turns back into the same bytes, with no option
// but `escape_formulas` for Formulas::escaped. A row is written plainly wherever that holds.
namespace regrow::transfer {

class JsonLinesWriter {
 public:
  void append_row(std::string& text, ByteView key, ByteView value);

 private:
  bool has_key(ByteView key);

  JsonObject object_;
  std::optional<std::string> key_column_;  // The one that a reader takes.
};

// The header depends on all rows, so each is surveyed before the first is written.
class DelimitedWriter {
 public:
  DelimitedWriter(Format format, Formulas formulas)
      : delimiter_(format == Format::tsv ? '\t' : ','), formulas_(formulas) {}

  void survey(ByteView key, ByteView value);
  // Nothing, if there were no rows.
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
  bool has_live_key_ = false;  // A spreadsheet would run it, if it is written.
  bool has_live_cell_ = false;
  bool needs_mark_ = false;
  std::string special_;  // What puts a cell in quotes.
  std::string start_;    // The header and the first rows, as they are written if no column is added.
  std::size_t start_rows_ = 0;

  JsonObject object_;
  Cells cells_;
  Bytes rebuilt_;
};

}  // namespace regrow::transfer
