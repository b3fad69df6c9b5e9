#include "cluster/transfer/formats/writer.hpp"

#include <algorithm>

#include "cluster/terminal/escape.hpp"
#include "cluster/terminal/key_text.hpp"
#include "cluster/transfer/formats/header.hpp"
#include "cluster/transfer/formats/layout.hpp"
#include "cluster/transfer/formats/layout_guess.hpp"
#include "cluster/transfer/formats/record.hpp"
#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {
namespace {

using Members = std::span<const JsonObject::Member>;

// If each row brought new names, the file would grow with the square of the number of rows. This limit
// prevents that.
constexpr std::size_t kMostMergedColumns = 1024;
// Keeps the header, with its quotes, within the first window that a reader looks at.
constexpr std::size_t kMostNameBytes = 256 * kKiB;

// The key's cell in regrow_key. It is never blank, because a reader takes a blank cell for a missing key.
std::string key_cell(ByteView key) {
  if (key.empty()) return std::string(kEmptyBytes);
  std::string text = cli::format_key(key);
  if (!is_blank(text)) return text;
  text.clear();
  for (const char c : key) text += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
  return text;
}

// A formula that no apostrophe guards yet.
bool is_bare_formula(std::string_view cell) { return is_formula(cell) && !cell.starts_with('\''); }

}  // namespace

void JsonLinesWriter::append_row(std::string& text, ByteView key, ByteView value) {
  const bool is_line = value.starts_with('{') && value.ends_with('}') && value.find('\n') == value.npos &&
                       value.find('\r') == value.npos;
  // The limit on members must leave room for regrow_key.
  const bool is_plain = is_line && members_of(value, object_) && object_.members().size() < kMaxJsonMembers &&
                        object_.find(kKeyColumn) == nullptr && object_.find(kValueColumn) == nullptr;
  if (is_plain && has_key(key)) {
    text += value;
  } else {
    text.append("{\"").append(kKeyColumn).append("\":");
    append_json_string(text, cli::format_key(key));
    if (is_plain) {
      if (!object_.members().empty()) text += ',';
      text += value.substr(1);
    } else {
      text.append(",\"").append(kValueColumn).append("\":");
      append_json_string(text, cli::escape(value));
      text += '}';
    }
  }
  text += '\n';
}

bool JsonLinesWriter::has_key(ByteView key) {
  if (object_.members().empty() || is_blank(key)) return false;
  const std::string_view name = key_column_ ? *key_column_ : object_.members().front().name;
  const JsonObject::Member* const member = object_.find(name);
  if (member == nullptr || member->kind == JsonObject::Kind::other || member->text != key ||
      object_.count(name) > 1)
    return false;
  if (!key_column_) key_column_ = name;
  return true;
}

void DelimitedWriter::inspect(ByteView key, ByteView value) {
  const Members members = members_of(value, object_).value_or(Members());
  const std::size_t known = columns_.size();
  for (std::size_t i = 0; i < members.size(); ++i) {
    if (!columns_.find(members[i].name, i)) admit_column(members[i].name);
  }
  const bool is_exact = spread(members, value);
  needs_value_ = needs_value_ || !is_exact || cells_.empty() || (has_rows_ && columns_.size() > known);
  // A reader could refuse a row that begins as the header does, taking it for a repeated header.
  needs_key_ =
      needs_key_ || cells_.empty() || cells_[0] != key || is_blank(key) || trimmed(key) == columns_[0];
  has_rows_ = true;
  has_formula_key_ = has_formula_key_ || is_bare_formula(key_cell(key));
  has_formula_cell_ = has_formula_cell_ || std::any_of(cells_.begin(), cells_.end(), is_bare_formula) ||
                      (members.empty() && is_bare_formula(cli::escape(value)));
  keep_start(key, value);
}

void DelimitedWriter::keep_start(ByteView key, ByteView value) {
  if (needs_key_ || needs_value_ || start_rows_ == kSampleRows || start_.size() > TextInput::kFirstBytes)
    return;
  if (start_rows_++ == 0) append_names(start_);
  append_row(start_, key, value);
}

// Whether a reader would recognize the header, rather than take it for a row or a title.
bool DelimitedWriter::is_start_understood() const {
  std::string_view rest = start_;
  const auto source = [&rest](std::span<char> buffer) -> Result<std::size_t> {
    const std::size_t count = rest.copy(buffer.data(), buffer.size());
    rest.remove_prefix(count);
    return count;
  };
  Result<TextInput> input = TextInput::open(source, "");
  return input && find_layout(*input, {}) && input->line() == 1;
}

void DelimitedWriter::admit_column(std::string_view name) {
  if (columns_.size() >= (has_rows_ ? kMostMergedColumns : kMaxColumns) ||
      name_bytes_ + name.size() > kMostNameBytes)
    return;
  // A zero byte in the header is taken for a sign of UTF-16.
  if (name.empty() || trimmed(name) != name || is_added_column(name) || name.find('\0') != name.npos) return;
  has_formula_cell_ = has_formula_cell_ || is_bare_formula(name);
  // A quote in a name would leave a reader unsure of the delimiter, and an odd first name unsure of the
  // header. The column regrow_key at the start removes both problems.
  if (name.find('"') != name.npos || (columns_.size() == 0 && !can_begin_header(name))) needs_key_ = true;
  columns_.add(name);
  name_bytes_ += name.size();
}

// Returns whether the cells alone give the value back.
bool DelimitedWriter::spread(Members members, ByteView value) {
  columns_.spread(members, cells_);
  if (members.size() != columns_.size()) return false;
  columns_.build_value(cells_, rebuilt_);
  return rebuilt_ == value;
}

void DelimitedWriter::append_header(std::string& text) {
  if (!has_rows_) return;
  // Any added column shows a reader that this is the header, and so does --escape-formulas.
  const bool marks = formulas_ == Formulas::escaped_and_marked;
  if (!needs_key_ && !needs_value_ && !(marks && has_formula_cell_) && formulas_ != Formulas::escaped)
    needs_key_ = !is_start_understood();
  needs_mark_ = marks && (has_formula_cell_ || (needs_key_ && has_formula_key_));
  append_names(text);
}

void DelimitedWriter::append_names(std::string& text) {
  // Quoting every possible delimiter keeps a reader from choosing the wrong one. In TSV the header's tabs are
  // enough to show the delimiter, so the rows need those quotes only if there is a single column.
  const std::string all = std::string(kDelimiters) + "\"\r\n";
  const bool is_lone = columns_.size() == 1 && !needs_key_ && !needs_value_ && !needs_mark_;
  special_ = delimiter_ == ',' || is_lone ? all : "\t\r\n";
  cells_.clear();
  for (std::size_t i = 0; i < columns_.size(); ++i) cells_.push_back(columns_[i]);
  if (needs_key_) cells_.insert(cells_.begin(), kKeyColumn);
  if (needs_value_) cells_.push_back(kValueColumn);
  if (needs_mark_) cells_.push_back(kEscapedColumn);
  append_line(text, all);
}

void DelimitedWriter::append_row(std::string& text, ByteView key, ByteView value) {
  std::string escaped;
  if (!spread(members_of(value, object_).value_or(Members()), value))
    escaped = value.empty() ? std::string(kEmptyBytes) : cli::escape(value);
  std::string escaped_key = needs_key_ ? key_cell(key) : "";
  // Escape a key that is spelled regrow_key, so that the row differs from the header.
  if (trimmed(escaped_key) == kKeyColumn) escaped_key.replace(escaped_key.find('_'), 1, "\\x5f");
  if (needs_key_) cells_.insert(cells_.begin(), escaped_key);
  if (needs_value_) cells_.push_back(escaped);
  if (needs_mark_) cells_.emplace_back();
  append_line(text, special_);
}

void DelimitedWriter::append_line(std::string& text, std::string_view special) {
  const bool escapes = needs_mark_ || formulas_ == Formulas::escaped;
  for (std::size_t i = 0; i < cells_.size(); ++i) {
    const std::string_view cell = cells_[i];
    if (escapes && is_formula(cell)) {
      append_cell(text, "'" + std::string(cell), special);
    } else {
      // Quotes keep a row from being taken for a comment. A lone # looks like a comment only if the line ends
      // there.
      const bool is_misleading = i == 0 && (is_comment(cell) || (cell == "#" && cells_.size() == 1));
      append_cell(text, cell, is_misleading ? cell.substr(0, 1) : special);
    }
    text += delimiter_;
  }
  text.back() = '\n';
}

}  // namespace regrow::transfer
