#include "cluster/transfer/formats/record.hpp"

#include <algorithm>

#include "cluster/transfer/formats/format.hpp"
#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {

std::size_t Record::split(std::string_view text, bool is_complete, const Dialect& dialect) {
  bytes_.clear();
  starts_.resize(1);
  fault_ = Fault::none;
  const auto ends_cell = [delimiter = dialect.delimiter](char c) {
    return c == delimiter || c == '\n' || c == '\r';
  };
  for (std::size_t start = 0;;) {
    const bool is_quoted = dialect.has_quotes && text.substr(start).starts_with('"');
    const std::size_t bare_start = is_quoted ? take_quoted(text, start) : start;
    const std::size_t end = std::find_if(text.begin() + bare_start, text.end(), ends_cell) - text.begin();
    const std::string_view bare = text.substr(bare_start, end - bare_start);
    if (!is_quoted || !is_blank(bare)) {
      if (is_quoted) note(Fault::text_after_quote, start);
      bytes_ += bare;
    }
    // Export may add regrow_key and regrow_value to the most columns that an import allows.
    if (size() < kMaxColumns + 2) {
      starts_.push_back(bytes_.size());
    } else {
      note(Fault::too_many_cells, start);
    }

    const std::string_view rest = text.substr(end);
    if (rest.empty() || rest == "\r") return is_complete ? text.size() : 0;
    if (rest.front() != dialect.delimiter) return end + (rest.starts_with("\r\n") ? 2 : 1);
    start = end + (dialect.is_spaced && rest.substr(1).starts_with(' ') ? 2 : 1);
  }
}

// Appends the contents of a quoted cell, and returns the offset after its closing quote.
std::size_t Record::take_quoted(std::string_view text, std::size_t start) {
  for (std::size_t at = start + 1;;) {
    const std::size_t quote = text.find('"', at);
    if (quote == text.npos) {
      note(Fault::unclosed_quote, start);
      return text.size();
    }
    const bool is_doubled = text.substr(quote + 1).starts_with('"');
    bytes_ += text.substr(at, quote - at + (is_doubled ? 1 : 0));
    if (!is_doubled) return quote + 1;
    at = quote + 2;
  }
}

void Record::note(Fault fault, std::size_t offset) {
  if (fault_ != Fault::none) return;
  fault_ = fault;
  fault_offset_ = offset;
}

std::size_t Record::extent() const {
  std::size_t count = size();
  while (count > 0 && is_blank((*this)[count - 1])) --count;
  return count;
}

void append_cell(std::string& text, std::string_view cell, std::string_view special) {
  const auto has = [cell](char c) { return cell.find(c) != cell.npos; };
  if (!cell.starts_with('"') && std::none_of(special.begin(), special.end(), has)) {
    text += cell;
    return;
  }
  text += '"';
  for (std::size_t quote; (quote = cell.find('"')) != cell.npos; cell.remove_prefix(quote + 1)) {
    text += cell.substr(0, quote + 1);
    text += '"';
  }
  text += cell;
  text += '"';
}

bool is_comment(std::string_view text) {
  constexpr std::string_view kStarts[] = {"# ", "##", "#\n", "#\r", "// "};
  return std::any_of(std::begin(kStarts), std::end(kStarts),
                     [text](std::string_view start) { return text.starts_with(start); });
}

std::string delimiter_name(char delimiter) { return delimiter == '\t' ? "tab" : shown({&delimiter, 1}); }

bool is_formula(std::string_view cell) {
  constexpr std::string_view kTriggers = "=+-@\t\r\n";
  const std::size_t first = cell.find_first_not_of("' ");
  return first != cell.npos && kTriggers.find(cell[first]) != cell.npos && !is_number(cell.substr(first));
}

}  // namespace regrow::transfer
