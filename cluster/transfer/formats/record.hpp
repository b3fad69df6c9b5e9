#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

// The syntax of CSV and TSV: RFC 4180 with any delimiter and line end. A quote is special only at a cell's
// start.
namespace regrow::transfer {

struct Dialect {
  char delimiter = ',';
  bool has_quotes = true;
  bool is_spaced = false;  // A space after a delimiter is not a part of the next cell.
};

// Splits one row at a time into cells, and reuses its buffers. The cells' views are valid until the next
// `split`.
class Record {
 public:
  enum class Fault : std::uint8_t { none, unclosed_quote, text_after_quote, too_many_cells };

  // Splits the row at the start of `text`, and returns the row's size with its line end. Returns 0 if there
  // is no row, or if the row may continue in text that is still to come. `is_complete` says that no more text
  // comes.
  std::size_t split(std::string_view text, bool is_complete, const Dialect& dialect);

  std::size_t size() const { return starts_.size() - 1; }
  std::string_view operator[](std::size_t index) const {
    return {bytes_.data() + starts_[index], starts_[index + 1] - starts_[index]};
  }
  // The number of cells without the blank ones at the end.
  std::size_t extent() const;

  // The row's first fault, and the offset in the text of the cell that has the fault. A quote that is still
  // open is a fault, even if `split` returned 0.
  Fault fault() const { return fault_; }
  std::size_t fault_offset() const { return fault_offset_; }

 private:
  std::size_t take_quoted(std::string_view text, std::size_t start);
  void note(Fault fault, std::size_t offset);

  std::string bytes_;
  // The offset of each cell in bytes_, and then the end of the last cell.
  std::vector<std::size_t> starts_{0};
  Fault fault_ = Fault::none;
  std::size_t fault_offset_ = 0;
};

// Appends the cell, in quotes if it begins with a quote or contains any character of `special`.
void append_cell(std::string& text, std::string_view cell, std::string_view special);

// may_be_comment says that the first line of `text` begins as comments do. is_comment says that data seldom
// begins that way. "# note" passes both tests, but "#ff0000" passes only the first.
inline bool may_be_comment(std::string_view text) { return text.starts_with('#') || text.starts_with("//"); }
bool is_comment(std::string_view text);

// The delimiter as the user would give it to --delimiter.
std::string delimiter_name(char delimiter);
// A different delimiter, with which the same file is read as a single column.
inline char other_delimiter(char delimiter) { return delimiter == '\t' ? '|' : '\t'; }

// Whether a spreadsheet may run the cell as a formula, ignoring any apostrophes and spaces at its start.
// Export thus also guards a formula that already has an apostrophe, so import can always remove exactly one.
bool is_formula(std::string_view cell);

}  // namespace regrow::transfer
