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
  bool is_spaced = false;  // A space after a delimiter belongs to it.
};

// The cells of one row. Their views last until the next `split`.
class Record {
 public:
  enum class Fault : std::uint8_t { none, unclosed_quote, text_after_quote, too_many_cells };

  // Takes the row at the start of `text`, and returns its size with its line end. 0 means that there is none,
  // or that it may go on in text still to come. `is_complete` says that no more comes.
  std::size_t split(std::string_view text, bool is_complete, const Dialect& dialect);

  std::size_t size() const { return starts_.size() - 1; }
  std::string_view operator[](std::size_t index) const {
    return {bytes_.data() + starts_[index], starts_[index + 1] - starts_[index]};
  }
  // The number of cells without the blank ones at the end.
  std::size_t extent() const;

  // The first, and where in the text its cell begins. A quote that is still open counts, even if `split` gave
  // 0.
  Fault fault() const { return fault_; }
  std::size_t fault_offset() const { return fault_offset_; }

 private:
  std::size_t take_quoted(std::string_view text, std::size_t start);
  void note(Fault fault, std::size_t offset);

  std::string bytes_;
  std::vector<std::size_t> starts_{0};  // Of each cell in bytes_, and then its end.
  Fault fault_ = Fault::none;
  std::size_t fault_offset_ = 0;
};

// In quotes, if it begins with one or has any of `special`.
void append_cell(std::string& text, std::string_view cell, std::string_view special);

// Whether the line that begins `text` begins as comments do, and whether it does so in a way that data seldom
// does: "# note" is a comment, but "#ff0000" only may be one.
inline bool may_be_comment(std::string_view text) { return text.starts_with('#') || text.starts_with("//"); }
bool is_comment(std::string_view text);

// As --delimiter takes it.
std::string delimiter_name(char delimiter);
// One with which a file that `delimiter` splits is a single column.
inline char other_delimiter(char delimiter) { return delimiter == '\t' ? '|' : '\t'; }

// Whether a spreadsheet may run the cell, once any apostrophes and spaces at its start are gone. Counting
// those lets the apostrophe that guards such a cell be told from one that it had.
bool is_formula(std::string_view cell);

}  // namespace regrow::transfer
