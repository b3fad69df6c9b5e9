#include "cluster/transfer/formats/layout.hpp"

#include <algorithm>

#include "cluster/transfer/formats/header_checks.hpp"
#include "cluster/transfer/formats/layout_guess.hpp"
#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {
namespace {

Status skip_line(TextInput& input) {
  return input.await_line(kMaxPlainRowBytes).map([&](std::size_t size) { input.consume(size); });
}

// Consumes a first line such as Excel's "sep=;", and returns the delimiter that the line declares.
Result<std::optional<char>> take_delimiter_line(TextInput& input) {
  std::string_view line = input.text().substr(0, input.text().find_first_of("\r\n"));
  while (line.ends_with(' ')) line.remove_suffix(1);
  if (line.size() > 2 && line.starts_with('"') && line.ends_with('"')) line = line.substr(1, line.size() - 2);
  if (line.size() != 5 || folded(line.substr(0, 4)) != "sep=" || line[4] == '"') return std::nullopt;
  const char delimiter = line[4];
  REGROW_TRY(skip_line(input));
  return delimiter;
}

Status skip_to_line(TextInput& input, std::uint64_t line) {
  while (input.line() < line && !(input.is_complete() && input.text().empty())) REGROW_TRY(skip_line(input));
  if (!input.is_complete()) REGROW_TRY(input.extend());
  if (input.line() == line && !input.text().empty()) return {};
  return bad_line(line, "{}, so it is no header; check or leave out --header-line",
                  input.line() > line ? "it names the delimiter" : "the file ends before it");
}

// The first delimiter in the result is chosen if no delimiter splits any row.
std::string delimiters_to_try(const TextInput& input, const ReadOptions& options,
                              std::optional<char> declared) {
  if (options.format == Format::tsv && !options.delimiter) return "\t";
  if (options.delimiter || declared) return {options.delimiter.value_or(declared.value_or(','))};
  if (input.text().starts_with(kKeyColumn)) {
    const std::string_view next = input.text().substr(kKeyColumn.size(), 1);
    if (!next.empty() && kDelimiters.find(next) != next.npos) return std::string(next);
  }
  std::string all(kDelimiters);
  if (!options.format && options.named_format == Format::tsv) std::swap(all.front(), all[all.find('\t')]);
  return all;
}

// Refuses a file that two delimiters fit equally well. The advice names the second, because the first is
// usually the comma, which is likelier to be a part of the text.
Status check_delimiter(const TextInput& input, std::span<const LayoutGuess> guesses,
                       const ReadOptions& options) {
  const LayoutGuess& best = guesses.front();
  const bool is_named = options.named_format == Format::tsv && best.dialect.delimiter == '\t';
  if (guesses.size() == 1 || best.header().cells <= 1 || is_named || guesses[1].rank() != best.rank())
    return {};
  return bad_line(input.line_at(best.header().offset),
                  "the delimiter may be {0} or {1}; for the second, give --delimiter {1}",
                  delimiter_name(best.dialect.delimiter), delimiter_name(guesses[1].dialect.delimiter));
}

std::vector<std::size_t> find_indexes(const SampleRow& header, std::span<const SampleRow> rows) {
  std::vector<std::size_t> indexes;
  for (std::size_t place = 0; place < header.extent && header.trimmed_cells[place].empty(); ++place) {
    const auto has_cell = [&](const SampleRow& row) {
      return place < row.extent && !row.trimmed_cells[place].empty();
    };
    if (std::any_of(rows.begin(), rows.end(), has_cell)) indexes.push_back(place);
  }
  return indexes;
}

}  // namespace

Result<Layout> find_layout(TextInput& input, const ReadOptions& options) {
  REGROW_LET(declared, take_delimiter_line(input));
  if (options.header_line) REGROW_TRY(skip_to_line(input, *options.header_line));
  if (options.header_line && !options.columns.empty()) REGROW_TRY(skip_line(input));
  std::vector<LayoutGuess> guesses;
  for (const char delimiter : delimiters_to_try(input, options, declared))
    guesses.emplace_back(input, Dialect{delimiter, !options.no_quotes}, options);
  std::stable_sort(guesses.begin(), guesses.end(),
                   [](const LayoutGuess& a, const LayoutGuess& b) { return a.rank() < b.rank(); });
  REGROW_TRY(check_delimiter(input, guesses, options));

  LayoutGuess& best = guesses.front();
  // The header may be written as a comment, as in "# x,y".
  if (best.comment && best.comment->has_key && !best.header().has_key && !options.skip_comments &&
      best.comment->cells == best.header().cells) {
    best.samples.insert(best.samples.begin(), *std::exchange(best.comment, std::nullopt));
    best.index = 0;
  }
  REGROW_TRY(check_header(input, guesses, options));

  const SampleRow& header = best.header();
  Layout layout{.dialect = best.dialect,
                .indexes = find_indexes(header, best.rows()),
                .has_comments = best.comment.has_value(),
                .is_found_by_key = header.has_key && !options.header_line};
  const auto is_counted = [&](const SampleRow& row) {
    return layout.indexes[0] < row.extent && is_number(row.trimmed_cells[layout.indexes[0]]);
  };
  layout.has_counting_index =
      layout.indexes.size() == 1 && std::all_of(best.rows().begin(), best.rows().end(), is_counted);
  layout.dialect.is_spaced = !options.delimiter && best.is_spaced();
  if (const std::size_t first = input.text().find_first_not_of("\r\n");
      first < header.offset && (best.index > 0 || best.comment))
    layout.first_line = input.line_at(first);
  input.consume(header.offset);
  return layout;
}

}  // namespace regrow::transfer
