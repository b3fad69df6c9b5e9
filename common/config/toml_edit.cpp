#include "common/config/toml_edit.hpp"

#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>
#include <optional>

#include "common/base/utf8.hpp"

namespace regrow {
namespace {

// TOML forbids a lone \r, so each becomes \n. No byte moves.
std::string with_toml_line_ends(std::string text) {
  for (std::size_t at = text.find('\r'); at != text.npos; at = text.find('\r', at + 1)) {
    if (text.compare(at, 2, "\r\n") != 0) text[at] = '\n';
  }
  return text;
}

// Makes one change to a TOML text, in place. toml++ would drop the comments if it wrote the text, so it is
// used only to find where things are.
class TomlEditor {
 public:
  explicit TomlEditor(std::string& text)
      : text_(text), lines_(with_toml_line_ends(text)), root_(toml::parse(lines_)) {}

  void set(std::string_view section, std::string_view key, std::string_view value) {
    const toml::table* const table = root_[section].as_table();
    const toml::node* old = table != nullptr ? table->get(key) : nullptr;
    if (old == nullptr) old = root_.get(fmt::format("{}.{}", section, key));
    const std::string entry = fmt::format("{} = {}", key, value);
    if (old != nullptr) {
      const std::size_t begin = offset_of(old->source().begin);
      text_.replace(begin, offset_of(old->source().end) - begin, value);
    } else if (table == nullptr) {
      add_section(section, entry);
    } else if (table->is_inline()) {
      text_.insert(end_of_values(*table), (table->empty() ? "" : ", ") + entry);
    } else if (lines_[offset_of(table->source().begin)] != '[') {
      add_line_below(end_of_values(*table), fmt::format("{}.{}", section, entry));
    } else {
      add_line_below(find_commented(*table, key).value_or(end_of_values(*table)), entry);
    }
  }

 private:
  // Lines and columns count from 1, and columns count characters.
  std::size_t offset_of(toml::source_position place) const {
    std::size_t offset = 0;
    for (std::size_t line = 1; line < place.line; ++line) offset = next_line(offset);
    for (std::size_t column = 1; column < place.column; ++column)
      offset += first_character(std::string_view(lines_).substr(offset)).bytes;
    return offset;
  }

  std::size_t next_line(std::size_t offset) const {
    return std::min(lines_.find('\n', offset), lines_.size() - 1) + 1;
  }

  // The offset after the table's last value, or just inside the table if it is empty.
  std::size_t end_of_values(const toml::table& table) const {
    std::size_t end = offset_of(table.source().begin) + 1;
    for (const auto& [key, node] : table) end = std::max(end, offset_of(node.source().end));
    return end;
  }

  std::optional<std::size_t> find_commented(const toml::table& table, std::string_view key) const {
    const auto after = [](std::string_view text, std::string_view skipped) {
      return text.substr(std::min(text.find_first_not_of(skipped), text.size()));
    };
    for (std::size_t at = next_line(offset_of(table.source().begin)); at < lines_.size();
         at = next_line(at)) {
      const std::string_view line = std::string_view(lines_).substr(at, next_line(at) - at);
      const std::string_view words = after(line, " \t#");
      // The next section, or one that is commented out.
      if (words.starts_with('[')) break;
      if (words.starts_with(key) && after(words.substr(key.size()), " \t").starts_with('=')) return at;
    }
    return std::nullopt;
  }

  std::string_view line_end() const {
    const std::size_t first = text_.find_first_of("\r\n");
    if (first == text_.npos || text_[first] == '\n') return "\n";
    return text_.compare(first, 2, "\r\n") == 0 ? "\r\n" : "\r";
  }

  // The new line is indented as the one that has `offset`.
  void add_line_below(std::size_t offset, std::string_view line) {
    const std::size_t end = std::min(text_.find_first_of("\r\n", offset), text_.size());
    const std::size_t begin = text_.find_last_of("\r\n", end - 1) + 1;
    const std::string indent = text_.substr(begin, text_.find_first_not_of(" \t", begin) - begin);
    text_.insert(end, fmt::format("{}{}{}", line_end(), indent, line));
  }

  void add_section(std::string_view section, std::string_view entry) {
    const std::string_view end = line_end();
    if (!lines_.empty() && !lines_.ends_with('\n')) text_ += end;
    if (!lines_.empty()) text_ += end;
    text_ += fmt::format("[{1}]{0}{2}{0}", end, section, entry);
  }

  std::string& text_;
  const std::string lines_;  // The text as it was parsed.
  const toml::table root_;
};

}  // namespace

void set_in_toml(std::string& text, std::string_view section, std::string_view key, std::string_view value) {
  TomlEditor(text).set(section, key, value);
}

}  // namespace regrow
