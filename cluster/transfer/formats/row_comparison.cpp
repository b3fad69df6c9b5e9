#include "cluster/transfer/formats/row_comparison.hpp"

#include <algorithm>

#include "cluster/transfer/formats/text.hpp"
#include "common/base/utf8.hpp"

namespace regrow::transfer {
namespace {

constexpr std::string_view kNumberForm = "9";

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return word.size() <= 5 && std::find(words.begin(), words.end(), folded(word)) != words.end();
}

bool is_missing(std::string_view cell) {
  return cell.empty() || is_one_of(cell, {"na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "?", "."});
}

bool is_year(std::string_view cell) {
  return cell.size() == 4 && is_number(cell) && (cell.starts_with("19") || cell.starts_with("20"));
}

// Such as DE or LHR.
bool is_short_code(std::string_view cell) {
  return cell.size() >= 2 && cell.size() <= 4 &&
         std::all_of(cell.begin(), cell.end(), [](char c) { return c >= 'A' && c <= 'Z'; });
}

// The pattern of a cell's characters, which the cells of one column tend to share.
struct Form {
  explicit Form(std::string_view cell) {
    // The characters that occur in amounts, such as "-1 234,50 €" and "(12%)".
    constexpr std::u32string_view kOfAmounts = U" .,'%()$€£¥\u00a0\u202f";
    std::size_t letters = 0;
    bool is_amount = true;
    for (std::string_view rest = cell; !rest.empty();) {
      const Character next = first_character(rest);
      const bool is_digit = next.code >= '0' && next.code <= '9';
      const bool is_sign = digits == 0 && (next.code == '-' || next.code == '+' || next.code == U'−');
      const bool is_mark = is_sign || kOfAmounts.find(next.code) != kOfAmounts.npos;
      const bool is_letter =
          !is_mark && (next.code >= 0x80 || ((next.code | 0x20U) >= 'a' && (next.code | 0x20U) <= 'z'));
      digits += is_digit ? 1 : 0;
      letters += is_letter ? 1 : 0;
      is_amount &= is_digit || is_mark;
      const char kind = is_digit ? '9' : is_letter ? 'a' : rest.front();
      const std::string_view character = rest.substr(0, std::max<std::size_t>(next.bytes, 1));
      if (!loose.ends_with(kind)) loose += kind;
      if (!is_digit || !exact.ends_with('9')) exact += is_digit ? "9" : character;
      rest.remove_prefix(character.size());
    }
    // A hash, a UUID or a colour.
    const bool is_colour = cell.size() == 7 && cell.starts_with('#');
    const bool is_hex = (is_colour || (cell.size() >= 8 && digits > 0 && letters > 0)) &&
                        cell.find_first_not_of("0123456789abcdefABCDEF-", is_colour ? 1 : 0) == cell.npos;
    const std::string_view family = digits > 0 && (is_amount || is_number(cell))              ? kNumberForm
                                    : is_one_of(cell, {"true", "false"})                      ? "true"
                                    : cell.find("://") != cell.npos                           ? "://"
                                    : loose.find("@a") != loose.npos && loose.ends_with(".a") ? "@"
                                    : is_hex                                                  ? "hex"
                                                                                              : "";
    is_value = !family.empty() || digits > letters;
    if (!family.empty()) exact = family;
    if (family.empty() && digits == 0) exact.clear();
  }

  // Names often have a single digit, as col1 does. So the loose form counts only for cells with more digits.
  bool is_shared_by(const Form& other) const {
    return !exact.empty() && (exact == other.exact || (digits > 1 && loose == other.loose));
  }

  std::string exact;  // The cell with 9 for each run of digits. Empty for plain words.
  std::string loose;  // As `exact`, and also with a for each run of letters.
  std::size_t digits = 0;
  bool is_value = false;  // Unlikely to be a word.
};

// pandas numbers the columns that have no names, and leaves the corner above its index empty.
bool is_numbering(const Cells& row) {
  for (std::size_t i = 1; i < row.size(); ++i) {
    if (row[i] != std::to_string(i - 1)) return false;
  }
  return row.size() > 1 && row[0].empty();
}

}  // namespace

RowComparison::RowComparison(const Cells& row, const std::vector<Cells>& below) {
  if (is_numbering(row)) {
    unlike_ = row.size();
    return;
  }
  const bool has_years = std::count_if(row.begin(), row.end(), is_year) > 1;
  Cells column;
  for (std::size_t i = 0; i < row.size(); ++i) {
    column.clear();
    for (const Cells& other : below) {
      // Joined files repeat their header. Such a repeat must not make the first header look like data.
      if (i < other.size() && !is_missing(other[i]) && other != row) column.push_back(other[i]);
    }
    if (is_missing(row[i])) continue;
    // A header does not begin with a number or a date, whatever stands below it.
    if (const Form form(row[i]); i == 0 && form.is_value && form.loose.find('a') == form.loose.npos) {
      alike_ += row.size();
    } else {
      compare(row[i], column, has_years && is_year(row[i]));
    }
  }
}

// `may_be_label` says that the cell is a year that may name its column, as in "country,2023,2024".
void RowComparison::compare(std::string_view cell, const Cells& column, bool may_be_label) {
  const Form form(cell);
  std::size_t same = 0;
  std::size_t values = 0;
  std::size_t numbers = 0;
  std::size_t with_digits = 0;
  std::size_t codes = 0;
  for (const std::string_view other : column) {
    const Form other_form(other);
    same += (may_be_label ? is_year(other) : form.is_shared_by(other_form)) ? 1 : 0;
    values += other_form.is_value ? 1 : 0;
    numbers += other_form.exact == kNumberForm ? 1 : 0;
    with_digits += other_form.digits > 0 ? 1 : 0;
    codes += is_short_code(other) && other.size() == cell.size() ? 1 : 0;
  }
  if (column.empty()) {
    faintly_alike_ += form.exact == kNumberForm && !may_be_label ? 1 : 0;
  } else if (2 * same >= column.size()) {
    ++alike_;
  } else if (10 * (form.is_value ? numbers : values) >= 9 * column.size() && (same == 0 || may_be_label)) {
    ++unlike_;
  } else if (std::find(column.begin(), column.end(), cell) != column.end() ||
             (form.digits > 1 && !may_be_label && with_digits == column.size()) ||
             (is_short_code(cell) && codes == column.size() && codes > 1)) {
    ++faintly_alike_;
  }
}

}  // namespace regrow::transfer
