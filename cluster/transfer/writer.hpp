#pragma once

#include <optional>
#include <string>

#include "cluster/transfer/columns.hpp"
#include "cluster/transfer/format.hpp"

// From keys and values to text that read_rows turns back into the same bytes, with no option but
// `escape_formulas`. A row is written plainly wherever that holds.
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
  DelimitedWriter(Format format, bool escape_formulas)
      : delimiter_(format == Format::tsv ? '\t' : ','), escape_formulas_(escape_formulas) {}

  void survey(ByteView key, ByteView value);
  // Nothing, if there were no rows.
  void append_header(std::string& text);
  void append_row(std::string& text, ByteView key, ByteView value);

  // The cells written so far that a spreadsheet may run.
  std::uint64_t formulas() const { return formulas_; }

 private:
  bool spread(std::span<const JsonObject::Member> members, ByteView value);
  void admit_column(std::string_view name);
  void append_line(std::string& text, std::string_view key, std::string_view value, std::string_view special);

  char delimiter_;
  bool escape_formulas_;
  Columns columns_;
  std::size_t name_bytes_ = 0;
  bool has_rows_ = false;
  bool needs_key_ = false;
  bool needs_value_ = false;
  std::string special_;  // What puts a cell in quotes.
  std::uint64_t formulas_ = 0;

  JsonObject object_;
  Cells cells_;
  Bytes rebuilt_;
};

}  // namespace regrow::transfer
