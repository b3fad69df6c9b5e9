#include "cluster/transfer/layout.hpp"

#include <algorithm>
#include <cctype>
#include <map>
#include <tuple>

#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
namespace {

constexpr std::size_t kSampleRows = 50;
constexpr std::string_view kDigits = "0123456789";
// More lines than this that are as full as the header are data, and no title.
constexpr std::ptrdiff_t kMostFullTitles = 3;

// A row that is not blank, as one delimiter splits it.
struct Sample {
  std::size_t offset = 0;
  std::size_t cells = 0;
  std::size_t extent = 0;
  std::size_t filled = 0;
  std::size_t spaced = 0;  // Cells after the first that begin with a space.
  bool has_key = false;
  bool has_only_names = true;
  bool has_remark = false;  // A cell such as "Exported:" or " March 2025".
  bool begins_with_number = false;
  bool has_stray_quote = false;
  bool has_other_space = false;
  bool follows_blank = false;
};

using Samples = std::vector<Sample>;

Samples take_samples(const TextInput& input, const Dialect& dialect, const std::string& key) {
  const std::string folded_key = folded(key);
  Samples samples;
  Record record;
  bool follows_blank = false;
  for (std::size_t offset = 0, size = 0; samples.size() < kSampleRows; offset += size) {
    size = record.split(input.text().substr(offset), input.is_complete(), dialect);
    if (size == 0) break;
    Sample sample{.offset = offset,
                  .cells = record.size(),
                  .extent = record.extent(),
                  .has_stray_quote = record.fault() != Record::Fault::none,
                  .follows_blank = follows_blank};
    for (std::size_t i = 0; i < sample.extent; ++i) {
      const std::string_view cell = record[i];
      if (is_blank(cell)) continue;
      ++sample.filled;
      sample.spaced += i > 0 && cell.starts_with(' ') ? 1 : 0;
      sample.has_key |= !key.empty() && folded(cell) == folded_key;
      const std::string_view text = cell.substr(std::min(cell.find_first_not_of(' '), cell.size() - 1));
      sample.has_only_names &= can_begin_header(text);
      sample.has_remark |=
          text.ends_with(':') || (i > 0 && text != cell && text.find_first_of(kDigits) != text.npos);
      sample.begins_with_number |= i == 0 && text.find_first_not_of(kDigits) == text.npos;
      sample.has_stray_quote |= cell.find('"') != cell.npos;
      sample.has_other_space |= cell.ends_with(' ') || (i == 0 && cell.starts_with(' '));
    }
    follows_blank = sample.filled == 0;
    if (sample.filled > 0) samples.push_back(sample);
  }
  return samples;
}

// The commonest, and of those the largest.
std::size_t usual(const Samples& samples, std::size_t Sample::*measure) {
  std::map<std::size_t, std::size_t> counts;
  std::pair<std::size_t, std::size_t> best;
  for (const Sample& sample : samples) best = std::max(best, {++counts[sample.*measure], sample.*measure});
  return best.second;
}

// The first row that names the key, unless a later one does and is fuller than all above it: a title may name
// the key too.
std::optional<std::size_t> header_by_key(const Samples& samples) {
  std::optional<std::size_t> header;
  std::size_t fullest = 0;
  for (std::size_t i = 0; i < samples.size(); ++i) {
    if (samples[i].has_key && (!header || samples[i].filled > fullest)) header = i;
    fullest = std::max(fullest, samples[i].filled);
  }
  return header;
}

// The first row of full width, if what stands above it is set apart as a title is: by a blank line, by being
// one cell in a spreadsheet's row of empty ones, or by being one cell above an even table. The rows of a lone
// column, such as "Doe, Jo", are no such table.
std::size_t header_by_shape(const Samples& samples) {
  const std::size_t width = usual(samples, &Sample::extent);
  const auto header =
      std::find_if(samples.begin(), samples.end(), [&](const Sample& row) { return row.extent >= width; });
  const auto is_as_wide = [&](const Sample& row) { return row.cells == header->cells; };
  const bool is_even =
      header->spaced == 0 && header + 1 != samples.end() && std::all_of(header, samples.end(), is_as_wide);
  const auto is_title = [&](const Sample& row) { return row.filled == 1 && (row.cells >= width || is_even); };
  return header->follows_blank || std::all_of(samples.begin(), header, is_title) ? header - samples.begin()
                                                                                 : 0;
}

// The file as one delimiter splits it.
struct Candidate {
  Candidate(const TextInput& input, const Dialect& tried, const ReadOptions& options)
      : dialect(tried), samples(take_samples(input, tried, options.key)) {
    if (samples.empty()) samples.emplace_back();
    if (!options.header_line) index = header_by_key(samples).value_or(header_by_shape(samples));
  }

  const Sample& header() const { return samples[index]; }
  std::span<const Sample> rows() const { return std::span(samples).subspan(index + 1); }

  // Lower is likelier.
  auto rank() const {
    const bool splits_header = header().cells > 1;
    const bool all_fit = std::all_of(rows().begin(), rows().end(),
                                     [&](const Sample& row) { return row.cells == header().cells; });
    // One column that holds the key needs no delimiter. Any other may be a title.
    const bool splits_rows = !header().has_key && usual(samples, &Sample::cells) > 1;
    const bool is_title = !rows().empty() && rows()[0].follows_blank && rows()[0].cells < header().cells;
    return std::tuple(!header().has_key, !splits_header, !splits_header && !splits_rows, is_title,
                      header().offset, splits_header && header().has_stray_quote, splits_header && !all_fit);
  }

  // As when --key names a cell of the data.
  bool has_likelier_header_above() const {
    const auto is_likelier = [&](const Sample& row) {
      return row.has_only_names && row.filled >= header().filled && !header().has_only_names;
    };
    return std::any_of(samples.begin(), samples.begin() + static_cast<std::ptrdiff_t>(index), is_likelier);
  }

  // As when a title is as wide as the table.
  bool has_likelier_header_below() const {
    if (rows().size() < 2 || !rows()[0].has_only_names || rows()[0].filled < header().filled) return false;
    const auto is_numbered = [](const Sample& row) { return row.begins_with_number; };
    return header().has_remark &&
           (rows()[0].has_key || std::all_of(rows().begin() + 1, rows().end(), is_numbered));
  }

  // As in "id, name", if most cells agree.
  bool is_spaced() const {
    const Sample& names = header();
    if (dialect.delimiter == '\t' || names.spaced == 0 || names.spaced + 1 != names.filled ||
        names.has_other_space)
      return false;
    std::size_t spaced = 0;
    std::size_t filled = 0;
    for (const Sample& row : rows()) {
      spaced += row.spaced;
      filled += row.filled - 1;
    }
    return 2 * spaced >= filled;
  }

  Dialect dialect;
  Samples samples;
  std::size_t index = 0;
};

// Excel's "sep=;" on the first line.
Result<std::optional<char>> take_delimiter_line(TextInput& input) {
  std::string_view line = input.text().substr(0, input.text().find_first_of("\r\n"));
  while (line.ends_with(' ')) line.remove_suffix(1);
  if (line.size() > 2 && line.starts_with('"') && line.ends_with('"')) line = line.substr(1, line.size() - 2);
  if (line.size() != 5 || folded(line.substr(0, 4)) != "sep=" || line[4] == '"') return std::nullopt;
  const char delimiter = line[4];
  REGROW_LET(size, input.await_line(kMaxPlainRowBytes));
  input.consume(size);
  return delimiter;
}

Status skip_to_line(TextInput& input, std::uint64_t line) {
  while (input.line() < line) {
    REGROW_LET(size, input.await_line(kMaxPlainRowBytes));
    if (size == 0) break;
    input.consume(size);
  }
  if (!input.is_complete()) REGROW_TRY(input.extend());
  if (input.line() == line && !input.text().empty()) return {};
  return bad_line(line, "{}, so it is no header; check --header-line",
                  input.line() > line ? "it names the delimiter" : "the file ends before it");
}

// The one that wins if none splits anything comes first.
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

}  // namespace

Result<Dialect> find_layout(TextInput& input, const ReadOptions& options, std::vector<std::string>& notes) {
  REGROW_LET(declared, take_delimiter_line(input));
  if (options.header_line) REGROW_TRY(skip_to_line(input, *options.header_line));
  std::vector<Candidate> candidates;
  for (const char delimiter : delimiters_to_try(input, options, declared))
    candidates.emplace_back(input, Dialect{delimiter, !options.no_quotes}, options);
  std::stable_sort(candidates.begin(), candidates.end(),
                   [](const Candidate& a, const Candidate& b) { return a.rank() < b.rank(); });
  const Candidate& best = candidates.front();
  const Sample& header = best.header();

  const std::uint64_t first_line =
      input.line() + count_line_ends(input.text().substr(0, best.samples[0].offset));
  input.consume(header.offset);
  const bool is_named = options.named_format == Format::tsv && best.dialect.delimiter == '\t';
  if (candidates.size() > 1 && header.cells > 1 && !is_named && candidates[1].rank() == best.rank()) {
    return bad_line(input.line(), "the delimiter may be {} or {}; choose with --delimiter",
                    delimiter_name(best.dialect.delimiter), delimiter_name(candidates[1].dialect.delimiter));
  }
  if (!options.header_line && best.has_likelier_header_below())
    return bad_line(input.line(),
                    "it may be the header or a title; say where the header is with --header-line");
  if (best.index > 0) {
    const auto is_full = [&](const Sample& row) { return row.filled >= header.filled; };
    if (std::count_if(best.samples.begin(), best.samples.begin() + best.index, is_full) > kMostFullTitles ||
        best.has_likelier_header_above()) {
      return bad_line(input.line(),
                      "it names the key, but looks like a row, or the lines above do; give --key a column's "
                      "name, or say where the header is with --header-line");
    }
    notes.push_back(
        fmt::format("the header is on line {}, and the text from line {} up to it is skipped; --header-line "
                    "names another",
                    input.line(), first_line));
  }

  Dialect dialect = best.dialect;
  dialect.is_spaced = !options.delimiter && best.is_spaced();
  if (dialect.is_spaced) {
    notes.push_back(
        fmt::format("a space follows each {0}, and is no part of the cells; --delimiter {0} keeps it",
                    delimiter_name(dialect.delimiter)));
  }
  return dialect;
}

bool can_begin_header(std::string_view name) {
  if (name.empty() || name.starts_with(kKeyColumn)) return false;
  const auto first = static_cast<unsigned char>(name.front());
  const auto is_odd = [](char c) { return static_cast<unsigned char>(c) < 0x20 || c == '='; };
  return (std::isalpha(first) != 0 || first == '_' || first == '#' || first >= 0x80) &&
         std::none_of(name.begin(), name.end(), is_odd);
}

std::string delimiter_name(char delimiter) { return delimiter == '\t' ? "tab" : shown({&delimiter, 1}); }

}  // namespace regrow::transfer
