#include "cluster/transfer/writer.hpp"

#include "cluster/cli/escape.hpp"
#include "cluster/cli/key_text.hpp"
#include "cluster/transfer/layout.hpp"
#include "cluster/transfer/record.hpp"
#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
namespace {

using Members = std::span<const JsonObject::Member>;

// Rows that each bring names of their own would make the file grow with the square of their number.
constexpr std::size_t kMostMergedColumns = 1024;
// With its quotes, the header then lies within what a reader looks at first.
constexpr std::size_t kMostNameBytes = 256 * kKiB;

// Never blank, or a reader would see no key.
std::string key_cell(ByteView key) {
  if (key.empty()) return std::string(kEmptyBytes);
  std::string text = cli::format_key(key);
  if (!is_blank(text)) return text;
  text.clear();
  for (const char c : key) text += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
  return text;
}

}  // namespace

void JsonLinesWriter::append_row(std::string& text, ByteView key, ByteView value) {
  const bool is_line = value.starts_with('{') && value.ends_with('}') && value.find('\n') == value.npos &&
                       value.find('\r') == value.npos;
  // One member is left for the key.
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

void DelimitedWriter::survey(ByteView key, ByteView value) {
  const Members members = members_of(value, object_).value_or(Members());
  const std::size_t known = columns_.size();
  for (std::size_t i = 0; i < members.size(); ++i) {
    if (!columns_.find(members[i].name, i)) admit_column(members[i].name);
  }
  const bool is_exact = spread(members, value);
  needs_value_ = needs_value_ || !is_exact || cells_.empty() || (has_rows_ && columns_.size() > known);
  // A row that begins as the header does could be refused as a second one.
  needs_key_ =
      needs_key_ || cells_.empty() || cells_[0] != key || is_blank(key) || trimmed(key) == columns_[0];
  has_rows_ = true;
}

void DelimitedWriter::admit_column(std::string_view name) {
  if (columns_.size() >= (has_rows_ ? kMostMergedColumns : kMaxColumns) ||
      name_bytes_ + name.size() > kMostNameBytes)
    return;
  if (name.empty() || trimmed(name) != name || folded(name) == folded(kKeyColumn) ||
      folded(name) == folded(kValueColumn))
    return;
  // Either would leave a reader unsure of the delimiter, or of the header.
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
  // Quotes keep a reader from taking any of the others for the delimiter. In TSV only the header shows which
  // it is, and so only a lone column needs them.
  const std::string all = std::string(kDelimiters) + "\"\r\n";
  const bool is_lone = columns_.size() == 1 && !needs_key_ && !needs_value_;
  special_ = delimiter_ == ',' || is_lone ? all : "\t\r\n";
  cells_.clear();
  for (std::size_t i = 0; i < columns_.size(); ++i) cells_.push_back(columns_[i]);
  append_line(text, kKeyColumn, kValueColumn, all);
}

void DelimitedWriter::append_row(std::string& text, ByteView key, ByteView value) {
  std::string escaped;
  if (!spread(members_of(value, object_).value_or(Members()), value))
    escaped = value.empty() ? std::string(kEmptyBytes) : cli::escape(value);
  std::string escaped_key = needs_key_ ? key_cell(key) : "";
  // So that the row differs from the header.
  if (trimmed(escaped_key) == kKeyColumn) escaped_key.replace(escaped_key.find('_'), 1, "\\x5f");
  append_line(text, escaped_key, escaped, special_);
}

void DelimitedWriter::append_line(std::string& text, std::string_view key, std::string_view value,
                                  std::string_view special) {
  if (needs_key_) cells_.insert(cells_.begin(), key);
  if (needs_value_) cells_.push_back(value);
  for (const std::string_view cell : cells_) {
    const bool may_run = is_formula(cell);
    if (may_run && escape_formulas_) {
      append_cell(text, "'" + std::string(cell), special);
    } else {
      formulas_ += may_run && !cell.starts_with('\'') ? 1 : 0;
      append_cell(text, cell, special);
    }
    text += delimiter_;
  }
  text.back() = '\n';
}

}  // namespace regrow::transfer
