#include <algorithm>

#include "cluster/terminal/escape.hpp"
#include "cluster/terminal/key_text.hpp"
#include "cluster/transfer/formats/header.hpp"
#include "cluster/transfer/formats/key_columns.hpp"
#include "cluster/transfer/formats/layout.hpp"
#include "cluster/transfer/formats/reader.hpp"
#include "cluster/transfer/formats/text.hpp"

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

// Reads the header and the rows of one CSV or TSV file, once find_layout has chosen the delimiter and skipped
// any titles. It refuses a row whose shape suggests that cells have shifted, rather than store wrong data.
class DelimitedReader {
 public:
  DelimitedReader(TextInput& input, const ReadOptions& options, const Layout& layout, ReadSummary& summary)
      : input_(input), options_(options), layout_(layout), summary_(summary) {}

  Status run(const RowVisitor& visit) {
    REGROW_LET(has_header, options_.columns.empty() ? read_header() : take_given_names());
    if (!has_header) return {};
    if (!options_.number_rows) REGROW_TRY(choose_key());
    std::uint64_t last_line = 0;
    for (;;) {
      REGROW_LET(has_row, next_record(options_.skip_comments));
      if (!has_row) break;
      REGROW_TRY(check_shape());
      REGROW_TRY(read_value());
      if (!options_.number_rows) REGROW_TRY(read_key());
      REGROW_TRY(visit({key_, value_, line_}));
      last_line = line_;
    }
    add_notes(last_line);
    return {};
  }

 private:
  void add_notes(std::uint64_t last_line) {
    std::vector<std::string>& notes = summary_.notes;
    notes.insert(notes.end(), header_.notes.begin(), header_.notes.end());
    if (layout_.dialect.is_spaced) {
      notes.push_back(
          fmt::format("a space follows each {0}, and is no part of the cells; --delimiter {0} keeps it",
                      delimiter_name(layout_.dialect.delimiter)));
    }
    if (comments_ > 0)
      notes.push_back(fmt::format("lines that are skipped as comments among the rows: {}", comments_));
    if (key_columns_.is_plain() && is_label_of_totals(key_)) {
      notes.push_back(
          fmt::format("line {} looks like a row of totals, but is imported like the others, under the key {}",
                      last_line, shown(key_)));
    }
  }

  // Reads the next record that is not blank. Returns false at the end of the file.
  Result<bool> next_record(bool skips_comments) {
    const std::size_t limit = header_.escaped_value_place ? kMaxEscapedRowBytes : kMaxPlainRowBytes;
    for (;;) {
      line_ = input_.line();
      may_be_comment_ = may_be_comment(input_.text());
      is_comment_ = may_be_comment_ && is_comment(input_.text());
      const bool is_skipped = skips_comments && may_be_comment_;
      const std::size_t size = record_.split(input_.text(), input_.is_complete(),
                                             is_skipped ? Dialect{.has_quotes = false} : layout_.dialect);
      if (size == 0 && input_.is_complete()) return false;
      if (size == 0 && input_.text().size() <= limit) {
        REGROW_TRY(input_.extend());
        continue;
      }
      REGROW_TRY(check_syntax(size == 0));
      input_.consume(size);
      extent_ = record_.extent();
      comments_ += is_skipped ? 1 : 0;
      if (extent_ > 0 && !is_skipped) return true;
    }
  }

  Status check_syntax(bool is_endless) const {
    const std::string_view advice = is_comment_
                                        ? "or if it is a comment, give --skip-comments"
                                        : "or if quotes are plain text in this file, give --no-quotes";
    if (record_.fault() == Record::Fault::none) {
      if (!is_endless) return {};
      return bad_line(line_, "the row is over the limit of {} MiB; split it", kMaxValueBytes / kMiB);
    }
    const std::string_view cell = input_.text().substr(record_.fault_offset());
    const std::uint64_t line = input_.line_at(record_.fault_offset());
    if (record_.fault() == Record::Fault::too_many_cells)
      return bad_line(line_, "it has over the limit of {} cells; check the delimiter and the line ends",
                      kMaxColumns);
    if (record_.fault() == Record::Fault::text_after_quote)
      return bad_line(line, "text follows the closing quote in {}; write a quote inside quotes as \"\", {}",
                      shown(cell), advice);
    return bad_line(line, "the quote that opens {} is not closed {}; close it, {}", shown(cell),
                    is_endless ? fmt::format("within the limit of {} MiB", kMaxValueBytes / kMiB)
                               : "before the file ends",
                    advice);
  }

  // The cell without the apostrophe that guards a formula. A cell past the row's end is empty.
  std::string_view cell(std::size_t place) const {
    if (place >= record_.size()) return {};
    const std::string_view text = record_[place];
    return has_escaped_formulas_ && text.starts_with('\'') && is_formula(text) ? text.substr(1) : text;
  }

  Cells trimmed_cells() const {
    Cells cells;
    for (std::size_t place = 0; place < extent_; ++place) cells.push_back(trimmed(cell(place)));
    return cells;
  }

  // Returns whether the file has any text.
  Result<bool> read_header() {
    REGROW_LET(has_header, next_record(options_.skip_comments && !options_.header_line));
    if (!has_header) return false;
    header_line_ = line_;
    header_cells_ = record_.size();
    if (options_.header_line.value_or(line_) != line_) {
      return bad_line(options_.header_line.value_or(0),
                      "it is blank, so it is no header; give --header-line {}", line_);
    }
    // Export escapes formulas in the names too. So parse the header again if it turns out to have the column
    // regrow_escaped.
    Result<Header> header = Header::of(trimmed_cells(), layout_.indexes, options_.name_columns);
    if (header && header->has_escaped_formulas && !std::exchange(has_escaped_formulas_, true))
      header = Header::of(trimmed_cells(), layout_.indexes, options_.name_columns);
    if (!header) return bad_line(line_, "{}; rename one, or give --name-columns", header.error().message);
    header_ = std::move(*header);
    if (layout_.is_found_by_key && line_ > 1) summary_.key_advice = advice_on_keys(options_, line_);
    summary_.notes.push_back(
        fmt::format("the header is on line {}: {}{}", line_, shown_list(trimmed_cells(), 6),
                    layout_.first_line == 0
                        ? ""
                        : fmt::format("; the text from line {} up to it is skipped", layout_.first_line)));
    return true;
  }

  Result<bool> take_given_names() {
    Result<Header> header =
        Header::of({options_.columns.begin(), options_.columns.end()}, {}, options_.name_columns);
    if (!header) return fail(Errc::invalid_argument, "in --columns, {}; rename one", header.error().message);
    header_ = std::move(*header);
    header_cells_ = header_.names.size();
    line_ = input_.line();
    summary_.notes.push_back(
        options_.header_line
            ? fmt::format("the header is on line {}, and --columns replaces its names", *options_.header_line)
            : fmt::format("no line is taken for the header, and the rows begin on line {}", line_));
    return true;
  }

  std::string names_source() const {
    return options_.columns.empty() ? fmt::format("the header on line {}", header_line_) : "--columns";
  }

  Status choose_key() {
    if (options_.key.empty() && header_.escaped_key_place) return {};
    if (header_.places.empty() && !header_.escaped_key_place)
      return bad_line(line_, "there is no column for the key; add {}, or give --number-rows", kKeyColumn);
    if (options_.key.empty()) {
      // An index column that only counts the rows makes a bad key, because the next file has the same
      // numbers.
      const bool skips_index =
          layout_.has_counting_index && options_.columns.empty() && header_.places.size() > 1;
      const std::size_t first = skips_index ? 1 : 0;
      key_columns_ = KeyColumns({header_.columns[first], header_.places[first]});
      if (skips_index) {
        summary_.key_advice = "name one or more other columns with --key, or for the index give --key " +
                              as_argument(header_.columns[0]);
      }
    } else {
      const Result<KeyColumns> chosen =
          KeyColumns::choose({header_.names.begin(), header_.names.end()}, options_.key);
      if (!chosen && chosen.error().code == Errc::not_found) {
        return bad_line(
            line_, "{}. If the header is elsewhere, --header-line says where. For the first, give --key {}",
            chosen.error().message, as_argument(header_.places.empty() ? kKeyColumn : header_.columns[0]));
      }
      if (!chosen) return bad_line(line_, "{}", chosen.error().message);
      if (!chosen->is_plain() || chosen->parts()[0].place != header_.escaped_key_place)
        key_columns_ = *chosen;
    }
    summary_.key_columns = key_columns_.description();
    return {};
  }

  Status check_shape() {
    REGROW_TRY(check_comment());
    REGROW_TRY(name_further_cells());
    REGROW_TRY(check_width());
    if (!repeats_header()) return {};
    if (!options_.columns.empty()) {
      return bad_line(line_,
                      "it has the names of --columns, so it is a header; to skip it, give --header-line {}",
                      line_);
    }
    return bad_line(
        line_,
        "it repeats the header, as when files are joined; remove it, or to store it as a row give "
        "--header-line {}",
        header_line_);
  }

  // A line such as "# of trees,7" fits the table, and counts as a row unless there is another sign of a
  // comment.
  Status check_comment() const {
    if (!may_be_comment_) return {};
    const bool fits = extent_ <= header_cells_ && record_.size() >= header_.names.size();
    const bool is_prose = layout_.has_comments || cell(1).starts_with(' ');
    if (fits ? !is_comment_ || !is_prose : options_.ragged && !is_comment_) return {};
    return bad_line(
        line_,
        "{} looks like a comment; if it is a row, put quotes around that cell. To skip all lines that "
        "begin with # or //, give --skip-comments",
        shown(cell(0)));
  }

  // A cell without a name may have been shifted there by an unquoted delimiter.
  Status name_further_cells() {
    for (; named_extent_ < extent_; ++named_extent_) {
      if (named_extent_ >= header_.names.size()) header_.unstored_places.push_back(named_extent_);
    }
    for (std::size_t i = 0; i < header_.unstored_places.size();) {
      const std::size_t place = header_.unstored_places[i];
      if (is_blank(cell(place))) {
        ++i;
      } else if (options_.name_columns) {
        header_.name(place);
      } else {
        return unnamed_cell(place);
      }
    }
    return {};
  }

  Failure unnamed_cell(std::size_t place) const {
    const char delimiter = layout_.dialect.delimiter;
    if (place < header_cells_) {
      return bad_line(line_, "column {} holds {}, but has no name in {}; name it, or give --name-columns",
                      place + 1, shown(cell(place)), names_source());
    }
    const bool is_uneven = row_cells_ != 0 && row_cells_ != record_.size() && !options_.ragged;
    return bad_line(
        line_, "it has {}, but {} names {}; put quotes around a cell that has a {}, or check {}. {}",
        count_of_cells(extent_), names_source(), header_.names.size(), delimiter_name(delimiter),
        options_.header_line ? "--delimiter" : "--delimiter and --header-line",
        header_cells_ == 1
            ? "If the file is a single column, give --delimiter " + delimiter_name(other_delimiter(delimiter))
            : fmt::format("To store such cells in further columns, give --name-columns{}",
                          is_uneven ? " --ragged" : ""));
  }

  // All rows may end in empty cells that the header lacks, or the header in empty cells that all rows lack.
  // But if the rows differ from each other in width, an unquoted delimiter may have shifted their cells.
  Status check_width() {
    if (row_cells_ == 0 && record_.size() >= header_.names.size()) {
      row_cells_ = record_.size();
      first_row_line_ = line_;
    }
    if (record_.size() == row_cells_ || options_.ragged) return {};
    const bool is_like_header = row_cells_ == 0 || row_cells_ == header_cells_;
    return bad_line(
        line_,
        "the row that begins {} has {}, but {} has {}; repair or remove it{}. If rows may leave out "
        "empty cells at their end, give --ragged",
        shown(cell(0)), count_of_cells(record_.size()),
        is_like_header ? names_source() : fmt::format("line {}", first_row_line_),
        is_like_header ? header_cells_ : row_cells_,
        row_cells_ == 0 && !options_.header_line ? ", or check --header-line" : "");
  }

  bool repeats_header() const {
    if (options_.header_line ||
        (options_.columns.empty() ? header_.names.size() < 2 : first_row_line_ != line_))
      return false;
    for (std::size_t place = 0; place < header_.names.size(); ++place) {
      const bool is_index = std::binary_search(layout_.indexes.begin(), layout_.indexes.end(), place);
      if (trimmed(cell(place)) !=
          (is_index && options_.columns.empty() ? "" : std::string_view(header_.names[place])))
        return false;
    }
    return true;
  }

  Status read_value() {
    cells_.clear();
    for (const std::size_t place : header_.places) cells_.push_back(cell(place));
    const std::string_view escaped = header_.escaped_value_place ? cell(*header_.escaped_value_place) : "";
    if (escaped.empty()) {
      header_.columns.build_value(cells_, value_);
      return {};
    }
    Result<Bytes> value = escaped == kEmptyBytes ? Bytes() : cli::unescape(escaped);
    if (!value) return bad_line(line_, "{}: {}", kValueColumn, value.error().message);
    value_ = std::move(*value);

    // regrow_value takes precedence over the other cells. Refuse a mismatch, so that an edit of those cells
    // is not silently lost.
    header_.columns.spread(members_of(value_, object_).value_or(std::span<const JsonObject::Member>()),
                           expected_);
    for (std::size_t i = 0; i < cells_.size(); ++i) {
      if (cells_[i] == expected_[i]) continue;
      return bad_line(line_,
                      "column {} holds {}, but {} says {}; make them agree, or empty the {} cell to store "
                      "the columns as text",
                      shown(header_.columns[i]), shown(cells_[i]), kValueColumn, shown(expected_[i]),
                      kValueColumn);
    }
    return {};
  }

  Status read_key() {
    cells_.clear();
    for (const KeyColumns::Part& part : key_columns_.parts()) cells_.push_back(cell(part.place));
    const std::string_view escaped = header_.escaped_key_place ? cell(*header_.escaped_key_place) : "";
    if (cells_.empty() && is_blank(escaped))
      return bad_line(line_, "the key, in column {}, is empty; fill it in, {}", shown(kKeyColumn),
                      summary_.key_advice);
    if (!cells_.empty()) {
      const Status built = key_columns_.build(cells_, key_);
      if (built) return {};
      if (built.error().code != Errc::not_found) return bad_line(line_, "{}", built.error().message);
      if (is_blank(escaped))
        return bad_line(line_, "{}; fill it in, {}", built.error().message, summary_.key_advice);
    }
    Result<Bytes> key = escaped == kEmptyBytes ? Bytes() : cli::parse_key(escaped);
    if (!key) return bad_line(line_, "{}: {}", kKeyColumn, key.error().message);
    key_ = std::move(*key);
    return {};
  }

  TextInput& input_;
  const ReadOptions& options_;
  const Layout& layout_;
  ReadSummary& summary_;

  Header header_;
  std::uint64_t header_line_ = 0;
  std::size_t header_cells_ = 0;
  bool has_escaped_formulas_ = options_.escape_formulas;
  KeyColumns key_columns_;  // Has no parts if the keys are row numbers or come from regrow_key.
  std::uint64_t first_row_line_ = 0;
  std::size_t row_cells_ = 0;
  // Each place below this is either stored or in header_.unstored_places.
  std::size_t named_extent_ = 0;
  std::uint64_t comments_ = 0;

  Record record_;
  std::uint64_t line_ = 0;
  std::size_t extent_ = 0;
  bool may_be_comment_ = false;
  bool is_comment_ = false;
  Cells cells_;
  Cells expected_;
  JsonObject object_;
  Bytes key_;
  Bytes value_;
};

}  // namespace

Status read_delimited(TextInput& input, const ReadOptions& options, const RowVisitor& visit,
                      ReadSummary& summary) {
  REGROW_LET(layout, find_layout(input, options));
  return DelimitedReader(input, options, layout, summary).run(visit);
}

}  // namespace regrow::transfer
