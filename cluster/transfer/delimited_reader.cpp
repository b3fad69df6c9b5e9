#include <algorithm>

#include "cluster/cli/escape.hpp"
#include "cluster/cli/key_text.hpp"
#include "cluster/transfer/columns.hpp"
#include "cluster/transfer/layout.hpp"
#include "cluster/transfer/reader.hpp"
#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
namespace {

std::string count_of_cells(std::size_t count) {
  return fmt::format("{} cell{}", count, count == 1 ? "" : "s");
}

bool is_label_of_totals(std::string_view key) {
  constexpr std::string_view kLabels[] = {"total", "totals", "subtotal", "grandtotal", "sum"};
  std::string label = folded(key);
  if (label.ends_with(':')) label.pop_back();
  return std::find(std::begin(kLabels), std::end(kLabels), label) != std::end(kLabels);
}

// A place is a cell's index in a row.
class DelimitedReader {
 public:
  DelimitedReader(TextInput& input, const ReadOptions& options, const Dialect& dialect)
      : input_(input), options_(options), dialect_(dialect) {}

  Status run(const RowVisitor& visit, std::vector<std::string>& notes) {
    REGROW_LET(has_header, next_record());
    if (!has_header) return {};
    REGROW_TRY(read_header());
    REGROW_TRY(choose_key());
    std::uint64_t last_line = 0;
    for (;;) {
      REGROW_LET(has_row, next_record());
      if (!has_row) break;
      REGROW_TRY(check_shape());
      REGROW_TRY(read_value());
      REGROW_TRY(read_key());
      REGROW_TRY(visit({key_, value_, line_}));
      last_line = line_;
    }
    if (key_place_ && is_label_of_totals(key_)) {
      notes.push_back(
          fmt::format("line {} looks like a row of totals, but is imported like the others, under the key {}",
                      last_line, shown(key_)));
    }
    return {};
  }

  std::string key_column() const { return key_place_ ? names_[*key_place_] : ""; }

 private:
  // Skips those that are blank.
  Result<bool> next_record() {
    const std::size_t limit = escaped_value_place_ ? kMaxEscapedRowBytes : kMaxPlainRowBytes;
    for (;;) {
      line_ = input_.line();
      const std::size_t size = record_.split(input_.text(), input_.is_complete(), dialect_);
      if (size == 0 && input_.is_complete()) return false;
      if (size == 0 && input_.text().size() <= limit) {
        REGROW_TRY(input_.extend());
        continue;
      }
      REGROW_TRY(check_syntax(size == 0));
      input_.consume(size);
      extent_ = record_.extent();
      if (extent_ > 0) return true;
    }
  }

  Status check_syntax(bool is_endless) const {
    constexpr std::string_view kAdvice = "or give --no-quotes if quotes are plain text in this file";
    if (record_.fault() == Record::Fault::none) {
      if (!is_endless) return {};
      return bad_line(line_, "the row is over the limit of {} MiB; split it", kMaxValueBytes / kMiB);
    }
    const std::string_view cell = input_.text().substr(record_.fault_offset());
    const std::uint64_t line = line_ + count_line_ends(input_.text().substr(0, record_.fault_offset()));
    if (record_.fault() == Record::Fault::too_many_cells)
      return bad_line(line_, "it has over the limit of {} cells; check the delimiter and the line ends",
                      kMaxColumns);
    if (record_.fault() == Record::Fault::text_after_quote)
      return bad_line(line, "text follows the closing quote in {}; write a quote inside quotes as \"\", {}",
                      shown(cell), kAdvice);
    return bad_line(line, "the quote that opens {} is not closed {}; close it, {}", shown(cell),
                    is_endless ? fmt::format("within the limit of {} MiB", kMaxValueBytes / kMiB)
                               : "before the file ends",
                    kAdvice);
  }

  // Empty past the row's end.
  std::string_view cell(std::size_t place) const {
    if (place >= record_.size()) return {};
    const std::string_view text = record_[place];
    return options_.escape_formulas && text.starts_with('\'') && is_formula(text) ? text.substr(1) : text;
  }

  Status read_header() {
    header_line_ = line_;
    if (options_.header_line.value_or(line_) != line_)
      return bad_line(options_.header_line.value_or(0),
                      "it is blank, so it is no header; check --header-line");
    header_cells_ = record_.size();
    for (std::size_t place = 0; place < extent_; ++place) {
      const std::string& name = names_.emplace_back(trimmed(cell(place)));
      if (name.empty()) {
        unnamed_places_.push_back(place);
        continue;
      }
      std::optional<std::size_t>* const escaped = folded(name) == folded(kKeyColumn) ? &escaped_key_place_
                                                  : folded(name) == folded(kValueColumn)
                                                      ? &escaped_value_place_
                                                      : nullptr;
      if (escaped != nullptr ? escaped->has_value() : columns_.find(name).has_value())
        return bad_line(line_, "two columns are named {}; rename one{}", shown(name), header_advice());
      if (escaped != nullptr) {
        *escaped = place;
      } else {
        columns_.add(name);
        places_.push_back(place);
      }
    }
    return {};
  }

  std::string_view header_advice() const {
    return options_.header_line ? "" : ", or give --header-line if the header is on another line";
  }

  Status choose_key() {
    if (options_.key.empty()) {
      if (escaped_key_place_) return {};
      if (places_.empty()) return bad_line(line_, "there is no column for the key; add {}", kKeyColumn);
      key_place_ = places_.front();
      if (options_.header_line || !is_number(columns_[0])) return {};
      return bad_line(line_,
                      "it begins with the number {0}, so it looks like a row; add a header that names the "
                      "columns, or give --header-line {1} if it is one",
                      shown(columns_[0]), line_);
    }
    const Result<std::size_t> place = choose_column({names_.begin(), names_.end()}, options_.key);
    if (!place && place.error().code == Errc::not_found)
      return bad_line(line_, "{}; check --key{}", place.error().message, header_advice());
    if (!place) return bad_line(line_, "{}", place.error().message);
    if (*place != escaped_key_place_) key_place_ = *place;
    return {};
  }

  // Rows may end in empty cells that the header lacks, and the other way round. But if only some do, an
  // unquoted delimiter may have shifted them.
  Status check_shape() {
    if (extent_ > names_.size()) {
      return bad_line(line_,
                      "it has {}, but the header on line {} names {}; put quotes around a cell that has a "
                      "{}, check --delimiter{}",
                      count_of_cells(extent_), header_line_, names_.size(),
                      delimiter_name(dialect_.delimiter), header_advice());
    }
    if (row_cells_ == 0 && record_.size() >= names_.size()) {
      row_cells_ = record_.size();
      first_row_line_ = line_;
    }
    if (record_.size() != row_cells_ && !options_.ragged) {
      const bool is_like_header = row_cells_ == 0 || row_cells_ == header_cells_;
      return bad_line(
          line_,
          "the row that begins {} has {}, but {} {} has {}; repair or remove it, or give --ragged if rows "
          "may leave out empty cells at their end{}",
          shown(cell(0)), count_of_cells(record_.size()), is_like_header ? "the header on line" : "line",
          is_like_header ? header_line_ : first_row_line_, is_like_header ? header_cells_ : row_cells_,
          row_cells_ == 0 ? header_advice() : "");
    }
    for (const std::size_t place : unnamed_places_) {
      if (is_blank(cell(place))) continue;
      return bad_line(line_, "column {} holds {}, but has no name in the header on line {}; give it one{}",
                      place + 1, shown(cell(place)), header_line_, header_advice());
    }
    if (!repeats_header()) return {};
    return bad_line(
        line_,
        "it repeats the header, as when files are joined; remove it, or give --header-line {} if it is a row",
        header_line_);
  }

  bool repeats_header() const {
    if (options_.header_line || names_.size() < 2) return false;
    for (std::size_t place = 0; place < names_.size(); ++place) {
      if (trimmed(cell(place)) != names_[place]) return false;
    }
    return true;
  }

  Status read_value() {
    cells_.clear();
    for (const std::size_t place : places_) cells_.push_back(cell(place));
    const std::string_view escaped = escaped_value_place_ ? cell(*escaped_value_place_) : "";
    if (escaped.empty()) {
      columns_.build_value(cells_, value_);
      return {};
    }
    Result<Bytes> value = escaped == kEmptyBytes ? Bytes() : cli::unescape(escaped);
    if (!value) return bad_line(line_, "{}: {}", kValueColumn, value.error().message);
    value_ = std::move(*value);

    // An edit of the other cells must not be lost in silence.
    columns_.spread(members_of(value_, object_).value_or(std::span<const JsonObject::Member>()), expected_);
    for (std::size_t i = 0; i < cells_.size(); ++i) {
      if (cells_[i] == expected_[i]) continue;
      return bad_line(line_,
                      "column {} holds {}, but {} says {}; make them agree, or empty the {} cell to store "
                      "the columns as text",
                      shown(columns_[i]), shown(cells_[i]), kValueColumn, shown(expected_[i]), kValueColumn);
    }
    return {};
  }

  Status read_key() {
    if (key_place_ && !is_blank(cell(*key_place_))) {
      key_ = cell(*key_place_);
      return {};
    }
    const std::string_view escaped = escaped_key_place_ ? cell(*escaped_key_place_) : "";
    if (is_blank(escaped)) {
      return bad_line(
          line_,
          "the key, in column {}, is empty; fill it in, remove the row, or choose another column with --key",
          shown(key_place_ ? key_column() : kKeyColumn));
    }
    Result<Bytes> key = escaped == kEmptyBytes ? Bytes() : cli::parse_key(escaped);
    if (!key) return bad_line(line_, "{}: {}", kKeyColumn, key.error().message);
    key_ = std::move(*key);
    return {};
  }

  TextInput& input_;
  const ReadOptions& options_;
  Dialect dialect_;

  std::uint64_t header_line_ = 0;
  std::size_t header_cells_ = 0;
  std::vector<std::string> names_;  // By place, up to the last that has one.
  Columns columns_;
  std::vector<std::size_t> places_;  // Of columns_.
  std::vector<std::size_t> unnamed_places_;
  std::optional<std::size_t> key_place_;
  std::optional<std::size_t> escaped_key_place_;
  std::optional<std::size_t> escaped_value_place_;
  std::uint64_t first_row_line_ = 0;
  std::size_t row_cells_ = 0;

  Record record_;
  std::uint64_t line_ = 0;
  std::size_t extent_ = 0;
  Cells cells_;
  Cells expected_;
  JsonObject object_;
  Bytes key_;
  Bytes value_;
};

}  // namespace

Result<Reading> read_delimited(TextInput& input, const ReadOptions& options, const RowVisitor& visit) {
  Reading reading;
  REGROW_LET(dialect, find_layout(input, options, reading.notes));
  DelimitedReader reader(input, options, dialect);
  REGROW_TRY(reader.run(visit, reading.notes));
  reading.key_column = reader.key_column();
  return reading;
}

}  // namespace regrow::transfer
