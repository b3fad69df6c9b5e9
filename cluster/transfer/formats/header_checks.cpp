#include "cluster/transfer/formats/header_checks.hpp"

#include <algorithm>
#include <cctype>

#include "cluster/transfer/formats/header.hpp"
#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {
namespace {

// Above a header, at most this many lines may be as full as the header. More such lines are data, not titles.
constexpr std::ptrdiff_t kMostFullTitles = 3;
// A preamble, which a blank line separates from the table, has at most this many lines.
constexpr std::size_t kMostPreambleLines = 15;

bool has_year(std::string_view cell) {
  const auto are_digits = [](char c, int) { return c >= '0' && c <= '9'; };
  return std::search_n(cell.begin(), cell.end(), 4, 0, are_digits) != cell.end();
}

// The checks behind check_header. Each check is named for what the supposed header might really be.
class HeaderChecks {
 public:
  HeaderChecks(const TextInput& input, std::span<const LayoutGuess> guesses, const ReadOptions& options)
      : input_(input),
        guesses_(guesses),
        options_(options),
        best_(guesses.front()),
        header_(best_.header()),
        line_(line_of(header_)),
        comparison_(best_.compare_with_later(best_.index)) {}

  Status check() const {
    if (header_.filled == 0) return {};
    if (!options_.columns.empty()) return check_comment_above_rows();
    if (options_.header_line) return check_lacks_row_names();
    REGROW_TRY(check_row_with_key());
    // Only export writes these, and it writes a header.
    if (options_.escape_formulas ||
        std::any_of(header_.trimmed_cells.begin(), header_.trimmed_cells.end(), is_added_column))
      return {};
    REGROW_TRY(check_wide_title());
    if (header_.has_key) return check_lacks_row_names();
    REGROW_TRY(check_row_of_lone_column());
    REGROW_TRY(check_title_of_other_width());
    REGROW_TRY(check_preamble());
    REGROW_TRY(check_row());
    REGROW_TRY(check_lacks_row_names());
    return check_row_below_comment();
  }

 private:
  std::uint64_t line_of(const SampleRow& sample) const { return input_.line_at(sample.offset); }

  // The last comment, if it stands right above the header and has its shape.
  const SampleRow* comment_like_header() const {
    const bool is_adjacent = best_.comment && best_.index == 0 && !header_.follows_blank;
    return is_adjacent && !options_.skip_comments && header_.cells > 1 &&
                   best_.comment->cells == header_.cells
               ? &*best_.comment
               : nullptr;
  }

  bool reads_as_prose(const SampleRow& row) const {
    return row.has_remark || (row.spaced > 0 && !best_.rows().empty() && best_.rows()[0].spaced == 0);
  }

  // The flags that make import read the supposed header as the first row. The key's columns are assumed to
  // come first.
  std::string headless_flags() const {
    std::string names = options_.key;
    for (std::size_t type; (type = names.find(":int")) != names.npos;) names.erase(type, 4);
    const std::size_t width = std::max(header_.extent, best_.usual(&SampleRow::extent));
    for (std::size_t place = names.empty() ? 0 : std::count(names.begin(), names.end(), ',') + 1;
         place < width; ++place)
      names += (place == 0 ? "" : ",") + name_of_place(place);
    const std::string skip = best_.index > 0
                                 ? fmt::format("--header-line {} ", line_of(best_.titles().back()))
                             : comment_like_header() != nullptr ? "--skip-comments "
                                                                : "";
    return skip + "--columns " + as_argument(names);
  }

  // With --columns, a first row such as "# of trees,7" must not vanish.
  Status check_comment_above_rows() const {
    const SampleRow* const comment = comment_like_header();
    if (comment == nullptr || reads_as_prose(*comment)) return {};
    return bad_line(
        line_of(*comment),
        "it may be a row or a comment; put quotes around a row's first cell, or give --skip-comments");
  }

  // The supposed header may be a row, if --key happens to name a cell of the data.
  Status check_row_with_key() const {
    const auto titles = best_.titles();
    const auto is_full = [&](const SampleRow& row) { return row.filled >= header_.filled; };
    const auto is_likelier = [&](const SampleRow& row) {
      return is_full(row) && row.has_only_names && !header_.has_only_names;
    };
    if (std::count_if(titles.begin(), titles.end(), is_full) <= kMostFullTitles &&
        std::none_of(titles.begin(), titles.end(), is_likelier))
      return {};
    return bad_line(
        line_,
        "it may be the header, but it looks like a row, or the lines above do; check that any --key "
        "names a column. If this line is the header, give --header-line {}",
        line_);
  }

  // The supposed header may be a title or a remark that is as wide as the table.
  Status check_wide_title() const {
    const auto rows = best_.rows();
    if (rows.size() < 2 || rows[0].filled < header_.filled || rows[0].cells != header_.cells) return {};
    const RowComparison next = best_.compare_with_later(best_.index + 1);
    if (!rows[0].has_only_names || next.is_like_rows() || rows[0].trimmed_cells == header_.trimmed_cells)
      return {};
    const std::string_view first = header_.trimmed_cells[0];
    const bool is_marked = may_be_comment(first) && first != "#";
    const bool is_remark = reads_as_prose(header_) || is_marked ||
                           std::any_of(header_.trimmed_cells.begin(), header_.trimmed_cells.end(), has_year);
    const bool is_ambiguous = header_.has_key ? header_.has_remark && (rows[0].has_key || next.stands_out())
                                              : rows[0].has_key ||
                                                    (next.stands_out() && (rows.size() > 2 || is_remark)) ||
                                                    (is_remark && !comparison_.stands_out());
    if (!is_ambiguous) return {};
    // A line such as "#name,city" is as likely to be a header as a comment.
    if (is_marked && first.find(' ') == first.npos && !reads_as_prose(header_) && !next.stands_out())
      return header_or_comment(line_, line_of(rows[0]));
    return bad_line(
        line_,
        "it may be the header or a title. For the header, give --header-line {}; for a title, give "
        "--header-line {}",
        line_, line_of(rows[0]));
  }

  // The supposed header may be a row of a single column: "red;green" below "colours". Only the delimiter in
  // the second line made the first line look like a title.
  Status check_row_of_lone_column() const {
    if (best_.index == 0 || header_.follows_blank || comparison_.stands_out()) return {};
    const SampleRow& first = best_.samples[0];
    if (first.cells > 1 || first.has_remark || may_be_comment(first.trimmed_cells[0])) return {};
    const bool has_words = first.trimmed_cells[0].find(' ') != std::string::npos;
    const std::string lone = "--delimiter " + delimiter_name(other_delimiter(best_.dialect.delimiter));
    const std::string table =
        comparison_.is_like_rows() ? headless_flags() : fmt::format("--header-line {}", line_);
    // In a single column, programs put quotes around cells that have commas or tabs, but not around cells
    // that have semicolons or bars.
    const bool would_be_quoted = best_.dialect.delimiter == ',' || best_.dialect.delimiter == '\t';
    if (would_be_quoted && (has_words || header_.cells > 2) && !comparison_.is_like_rows()) return {};
    const bool is_sentence =
        has_words && std::islower(static_cast<unsigned char>(first.trimmed_cells[0][0])) == 0;
    const bool is_lone_likelier = !is_sentence && (!would_be_quoted || comparison_.is_like_rows());
    return bad_line(
        line_of(first),
        "{} may be the header of a single column, or a title above a table that is split at {}. {}",
        shown(first.trimmed_cells[0]), delimiter_name(best_.dialect.delimiter),
        is_lone_likelier ? fmt::format("For a title, give {}; for a single column, give {}", table, lone)
                         : fmt::format("For a single column, give {}; for a title, give {}", lone, table));
  }

  // The supposed header may be a title that has commas. The table below that title may have another
  // delimiter.
  Status check_title_of_other_width() const {
    if (options_.ragged || best_.rows().empty()) return {};
    const auto fits = [&](const SampleRow& row) {
      return row.extent <= header_.cells && row.cells >= header_.extent;
    };
    if (fits(best_.samples[(best_.index + best_.samples.size()) / 2]) && fits(best_.samples.back()))
      return {};
    for (const LayoutGuess& guess : guesses_) {
      const std::size_t width = guess.usual(&SampleRow::cells);
      const auto& samples = guess.samples;
      const auto start = std::find_if(samples.begin(), samples.end(),
                                      [&](const SampleRow& row) { return row.cells == width; });
      if (width < 2 || start->offset <= header_.offset || start + 1 == samples.end()) continue;
      const RowComparison comparison = guess.compare_with_later(start - samples.begin());
      const bool is_wider = header_.cells > 1 && width > header_.cells;
      if (!comparison.stands_out() && (!is_wider || comparison.is_like_rows() || lacks_row_names())) continue;
      return bad_line(line_,
                      "it does not fit the rows below it, so it looks like a title; give --header-line {}",
                      line_of(*start));
    }
    return {};
  }

  // The supposed header may begin a preamble: facts such as "Currency,EUR" and then a blank line, above a
  // table that is no wider than those facts.
  Status check_preamble() const {
    const auto rows = best_.rows();
    for (std::size_t i = 0; i < kMostPreambleLines && i + 1 < rows.size(); ++i) {
      const SampleRow& row = rows[i];
      if (!row.follows_blank || rows[i + 1].follows_blank || !row.has_only_names ||
          row.filled < header_.filled || row.trimmed_cells == header_.trimmed_cells ||
          !best_.compare_with_later(best_.index + 1 + i).stands_out())
        continue;
      return bad_line(line_,
                      "it may be the header, or begin the text above a table. For the header, give "
                      "--header-line {}; for such text, give --header-line {}",
                      line_, line_of(row));
    }
    return {};
  }

  // The supposed header may be the first row of a file that has no header.
  Status check_row() const {
    if (!comparison_.is_like_rows()) return {};
    const SampleRow* const comment = comment_like_header();
    const bool is_commented = comment != nullptr && !reads_as_prose(*comment);
    return bad_line(
        line_,
        "it looks like a row, not like a header: {}. If it is the header, give --header-line {}. If the "
        "file has none, choose names and give {}{}",
        shown_list(header_.texts(), 4), line_, headless_flags(),
        is_commented
            ? fmt::format(". If the comment above is the header, give --header-line {}", line_of(*comment))
            : "");
  }

  // R's write.table leaves the row names out of the header.
  bool lacks_row_names() const {
    const auto rows = best_.rows();
    const auto has_one_more = [&](const SampleRow& row) { return row.cells == header_.cells + 1; };
    const auto is_full = [&](const SampleRow& row) { return row.extent == row.cells; };
    return header_.cells > 1 && header_.filled == header_.cells && !options_.name_columns &&
           std::all_of(rows.begin(), rows.end(), has_one_more) &&
           std::any_of(rows.begin(), rows.end(), is_full);
  }

  Status check_lacks_row_names() const {
    if (!lacks_row_names()) return {};
    std::string names = name_of_place(0);
    for (const std::string& name : header_.trimmed_cells) append_cell(names += ',', name, ",");
    return bad_line(
        line_,
        "each row has one cell more than this line. If it is a title, give --header-line {}. If the "
        "first column has no name, as R writes it, give --header-line {} --columns {}",
        line_of(best_.rows()[0]), line_, as_argument(names));
  }

  // The supposed header may be the first row, if the real header is written as a comment and the rows hold
  // only words.
  Status check_row_below_comment() const {
    const SampleRow* const comment = comment_like_header();
    if (comment == nullptr || comparison_.stands_out() || reads_as_prose(*comment)) return {};
    return header_or_comment(line_of(*comment), line_);
  }

  static Failure header_or_comment(std::uint64_t line, std::uint64_t next_line) {
    return bad_line(
        line,
        "it may be the header or a comment. For a comment, give --header-line {}; for the header, give "
        "--header-line {}",
        next_line, line);
  }

  const TextInput& input_;
  std::span<const LayoutGuess> guesses_;
  const ReadOptions& options_;
  const LayoutGuess& best_;
  const SampleRow& header_;
  std::uint64_t line_;
  RowComparison comparison_;
};

}  // namespace

Status check_header(const TextInput& input, std::span<const LayoutGuess> guesses,
                    const ReadOptions& options) {
  return HeaderChecks(input, guesses, options).check();
}

}  // namespace regrow::transfer
