#include "cluster/transfer/header_doubts.hpp"

#include <algorithm>
#include <cctype>

#include "cluster/transfer/header.hpp"
#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
namespace {

// More lines than this that are as full as the header are data, and no title.
constexpr std::ptrdiff_t kMostFullTitles = 3;
// And so are more lines than this above a blank one.
constexpr std::size_t kMostPreambleLines = 15;

bool has_year(std::string_view cell) {
  const auto are_digits = [](char c, int) { return c >= '0' && c <= '9'; };
  return std::search_n(cell.begin(), cell.end(), 4, 0, are_digits) != cell.end();
}

// Each check is named for what the header might be instead.
class HeaderDoubts {
 public:
  HeaderDoubts(const TextInput& input, std::span<const Candidate> candidates, const ReadOptions& options)
      : input_(input),
        candidates_(candidates),
        options_(options),
        best_(candidates.front()),
        header_(best_.header()),
        line_(line_of(header_)),
        likeness_(best_.likeness(best_.index)) {}

  Status check() const {
    if (header_.filled == 0) return {};
    if (!options_.columns.empty()) return check_comment_above_rows();
    if (options_.header_line) return check_lacks_row_names();
    REGROW_TRY(check_row_with_key());
    // Only export writes these, and it writes a header.
    if (options_.escape_formulas || std::any_of(header_.kept.begin(), header_.kept.end(), is_added_column))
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
  std::uint64_t line_of(const Sample& sample) const { return input_.line_at(sample.offset); }

  // The last comment, if it stands right above the header and has its shape.
  const Sample* comment_like_header() const {
    const bool is_adjacent = best_.comment && best_.index == 0 && !header_.follows_blank;
    return is_adjacent && !options_.skip_comments && header_.cells > 1 &&
                   best_.comment->cells == header_.cells
               ? &*best_.comment
               : nullptr;
  }

  bool reads_as_prose(const Sample& row) const {
    return row.has_remark || (row.spaced > 0 && !best_.rows().empty() && best_.rows()[0].spaced == 0);
  }

  // The flags that take the header for the first row. The key's columns are assumed to come first.
  std::string headless_flags() const {
    std::string names = options_.key;
    for (std::size_t type; (type = names.find(":int")) != names.npos;) names.erase(type, 4);
    const std::size_t width = std::max(header_.extent, best_.usual(&Sample::extent));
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
    const Sample* const comment = comment_like_header();
    if (comment == nullptr || reads_as_prose(*comment)) return {};
    return bad_line(
        line_of(*comment),
        "it may be a row or a comment; put quotes around a row's first cell, or give --skip-comments");
  }

  // As when --key names a cell of the data.
  Status check_row_with_key() const {
    const auto titles = best_.titles();
    const auto is_full = [&](const Sample& row) { return row.filled >= header_.filled; };
    const auto is_likelier = [&](const Sample& row) {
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

  // As when a title or a remark is as wide as the table.
  Status check_wide_title() const {
    const auto rows = best_.rows();
    if (rows.size() < 2 || rows[0].filled < header_.filled || rows[0].cells != header_.cells) return {};
    const Likeness next = best_.likeness(best_.index + 1);
    if (!rows[0].has_only_names || next.is_like_rows() || rows[0].kept == header_.kept) return {};
    const std::string_view first = header_.kept[0];
    const bool is_marked = may_be_comment(first) && first != "#";
    const bool is_remark = reads_as_prose(header_) || is_marked ||
                           std::any_of(header_.kept.begin(), header_.kept.end(), has_year);
    const bool is_doubtful = header_.has_key
                                 ? header_.has_remark && (rows[0].has_key || next.stands_out())
                                 : rows[0].has_key || (next.stands_out() && (rows.size() > 2 || is_remark)) ||
                                       (is_remark && !likeness_.stands_out());
    if (!is_doubtful) return {};
    // Such as "#name,city".
    if (is_marked && first.find(' ') == first.npos && !reads_as_prose(header_) && !next.stands_out())
      return header_or_comment(line_, line_of(rows[0]));
    return bad_line(
        line_,
        "it may be the header or a title. For the header, give --header-line {}; for a title, give "
        "--header-line {}",
        line_, line_of(rows[0]));
  }

  // As "red;green" is, below "colours": nothing but its cells sets that line apart as a title.
  Status check_row_of_lone_column() const {
    if (best_.index == 0 || header_.follows_blank || likeness_.stands_out()) return {};
    const Sample& first = best_.samples[0];
    if (first.cells > 1 || first.has_remark || may_be_comment(first.kept[0])) return {};
    const bool has_words = first.kept[0].find(' ') != std::string::npos;
    const std::string lone = "--delimiter " + delimiter_name(other_delimiter(best_.dialect.delimiter));
    const std::string table =
        likeness_.is_like_rows() ? headless_flags() : fmt::format("--header-line {}", line_);
    // Programs put quotes around the cells of a lone column that have commas or tabs, but not for the others.
    const bool would_be_quoted = best_.dialect.delimiter == ',' || best_.dialect.delimiter == '\t';
    if (would_be_quoted && (has_words || header_.cells > 2) && !likeness_.is_like_rows()) return {};
    const bool is_sentence = has_words && std::islower(static_cast<unsigned char>(first.kept[0][0])) == 0;
    const bool is_lone_likelier = !is_sentence && (!would_be_quoted || likeness_.is_like_rows());
    return bad_line(
        line_of(first),
        "{} may be the header of a single column, or a title above a table that is split at {}. {}",
        shown(first.kept[0]), delimiter_name(best_.dialect.delimiter),
        is_lone_likelier ? fmt::format("For a title, give {}; for a single column, give {}", table, lone)
                         : fmt::format("For a single column, give {}; for a title, give {}", lone, table));
  }

  // As when a title has commas. The table below it may have another delimiter.
  Status check_title_of_other_width() const {
    if (options_.ragged || best_.rows().empty()) return {};
    const auto fits = [&](const Sample& row) {
      return row.extent <= header_.cells && row.cells >= header_.extent;
    };
    if (fits(best_.samples[(best_.index + best_.samples.size()) / 2]) && fits(best_.samples.back()))
      return {};
    for (const Candidate& candidate : candidates_) {
      const std::size_t width = candidate.usual(&Sample::cells);
      const auto& samples = candidate.samples;
      const auto start =
          std::find_if(samples.begin(), samples.end(), [&](const Sample& row) { return row.cells == width; });
      if (width < 2 || start->offset <= header_.offset || start + 1 == samples.end()) continue;
      const Likeness likeness = candidate.likeness(start - samples.begin());
      const bool is_wider = header_.cells > 1 && width > header_.cells;
      if (!likeness.stands_out() && (!is_wider || likeness.is_like_rows() || lacks_row_names())) continue;
      return bad_line(line_,
                      "it does not fit the rows below it, so it looks like a title; give --header-line {}",
                      line_of(*start));
    }
    return {};
  }

  // As when facts such as "Currency,EUR" and a blank line stand above a table that is no wider than they are.
  Status check_preamble() const {
    const auto rows = best_.rows();
    for (std::size_t i = 0; i < kMostPreambleLines && i + 1 < rows.size(); ++i) {
      const Sample& row = rows[i];
      if (!row.follows_blank || rows[i + 1].follows_blank || !row.has_only_names ||
          row.filled < header_.filled || row.kept == header_.kept ||
          !best_.likeness(best_.index + 1 + i).stands_out())
        continue;
      return bad_line(line_,
                      "it may be the header, or begin the text above a table. For the header, give "
                      "--header-line {}; for such text, give --header-line {}",
                      line_, line_of(row));
    }
    return {};
  }

  Status check_row() const {
    if (!likeness_.is_like_rows()) return {};
    const Sample* const comment = comment_like_header();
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
    const auto has_one_more = [&](const Sample& row) { return row.cells == header_.cells + 1; };
    const auto is_full = [&](const Sample& row) { return row.extent == row.cells; };
    return header_.cells > 1 && header_.filled == header_.cells && !options_.name_columns &&
           std::all_of(rows.begin(), rows.end(), has_one_more) &&
           std::any_of(rows.begin(), rows.end(), is_full);
  }

  Status check_lacks_row_names() const {
    if (!lacks_row_names()) return {};
    std::string names = name_of_place(0);
    for (const std::string& name : header_.kept) append_cell(names += ',', name, ",");
    return bad_line(
        line_,
        "each row has one cell more than this line. If it is a title, give --header-line {}. If the "
        "first column has no name, as R writes it, give --header-line {} --columns {}",
        line_of(best_.rows()[0]), line_, as_argument(names));
  }

  // As when the header is written as a comment, above rows of words.
  Status check_row_below_comment() const {
    const Sample* const comment = comment_like_header();
    if (comment == nullptr || likeness_.stands_out() || reads_as_prose(*comment)) return {};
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
  std::span<const Candidate> candidates_;
  const ReadOptions& options_;
  const Candidate& best_;
  const Sample& header_;
  std::uint64_t line_;
  Likeness likeness_;
};

}  // namespace

Status check_header(const TextInput& input, std::span<const Candidate> candidates,
                    const ReadOptions& options) {
  return HeaderDoubts(input, candidates, options).check();
}

}  // namespace regrow::transfer
