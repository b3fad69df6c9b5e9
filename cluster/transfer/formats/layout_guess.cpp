#include "cluster/transfer/formats/layout_guess.hpp"

#include <algorithm>
#include <cctype>
#include <map>

#include "cluster/transfer/formats/key_columns.hpp"
#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {

SampleRow::SampleRow(const Record& record, std::size_t row_offset, const std::string& key)
    : offset(row_offset),
      cells(record.size()),
      extent(record.extent()),
      has_stray_quote(record.fault() != Record::Fault::none) {
  for (std::size_t i = 0; i < extent; ++i) {
    const std::string_view cell = record[i];
    const std::string_view text = trimmed_cells.emplace_back(trimmed(cell));
    if (text.empty()) continue;
    ++filled;
    const bool is_spaced = i > 0 && cell.starts_with(' ');
    spaced += is_spaced ? 1 : 0;
    has_only_names &= can_begin_header(text);
    // pandas calls a column without a name "Unnamed: 0".
    has_remark |= text.ends_with(':') ||
                  (i == 0 && text.find(": ") != text.npos && !text.starts_with("Unnamed")) ||
                  (is_spaced && text.find_first_of(kDecimalDigits) != text.npos);
    has_stray_quote |= cell.find('"') != cell.npos;
    has_other_space |= cell.ends_with(' ') || (i == 0 && cell.starts_with(' '));
  }
  if (key.empty()) return;
  const Result<KeyColumns> chosen = KeyColumns::choose(texts(), key);
  has_key = chosen || chosen.error().code != Errc::not_found;
}

LayoutGuess::LayoutGuess(const TextInput& input, const Dialect& tried, const ReadOptions& options)
    : dialect(tried) {
  take_samples(input, options);
  if (samples.empty()) samples.emplace_back();
  if (const std::size_t names = options.columns.size(); names > 0) {
    is_confirmed_ = names > 1 && header().extent <= names && names <= header().cells;
    return;
  }
  if (!options.header_line) index = header_by_key().value_or(header_by_shape());
  is_confirmed_ = header().has_key || (comment && comment->has_key && comment->cells == header().cells);
}

void LayoutGuess::take_samples(const TextInput& input, const ReadOptions& options) {
  const std::string key = options.columns.empty() ? options.key : "";
  Record record;
  bool follows_blank = false;
  for (std::size_t offset = 0, size = 0; samples.size() < kSampleRows; offset += size) {
    const std::string_view text = input.text().substr(offset);
    const bool is_named_header = offset == 0 && options.header_line && options.columns.empty();
    if (!is_named_header && (options.skip_comments ? may_be_comment(text) : is_comment(text))) {
      // A quote in a comment does not open a quoted cell.
      size = record.split(text, input.is_complete(), {.delimiter = dialect.delimiter, .has_quotes = false});
      if (size == 0) break;
      if (!samples.empty()) continue;
      comment = SampleRow(record, offset, key);
      follows_blank = false;
      continue;
    }
    size = record.split(text, input.is_complete(), dialect);
    if (size == 0) break;
    const bool is_blank_row = record.extent() == 0;
    if (!is_blank_row) samples.emplace_back(record, offset, key).follows_blank = follows_blank;
    follows_blank = is_blank_row;
  }
}

std::size_t LayoutGuess::usual(std::size_t SampleRow::*measure) const {
  std::map<std::size_t, std::size_t> counts;
  std::pair<std::size_t, std::size_t> best;
  for (const SampleRow& sample : samples) best = std::max(best, {++counts[sample.*measure], sample.*measure});
  return best.second;
}

// The header is the first row that names the key. But a title may name the key too, so a later row wins if it
// names the key and has more filled cells than every row above it.
std::optional<std::size_t> LayoutGuess::header_by_key() const {
  std::optional<std::size_t> found;
  std::size_t fullest = 0;
  for (std::size_t i = 0; i < samples.size(); ++i) {
    if (samples[i].has_key && (!found || samples[i].filled > fullest)) found = i;
    fullest = std::max(fullest, samples[i].filled);
  }
  return found;
}

// The header is the first row of the usual width, if the rows above it look like titles. Otherwise it is the
// very first row. Rows look like titles if a blank line follows them, or if each has a single filled cell and
// is either padded to the full width or stands above a table whose rows are all equally wide. A single column
// of values such as "Doe, Jo" does not count as such a table.
std::size_t LayoutGuess::header_by_shape() const {
  const std::size_t width = usual(&SampleRow::extent);
  const auto full =
      std::find_if(samples.begin(), samples.end(), [&](const SampleRow& row) { return row.extent >= width; });
  const auto is_as_wide = [&](const SampleRow& row) { return row.cells == full->cells; };
  const bool is_even =
      full->spaced == 0 && full + 1 != samples.end() && std::all_of(full, samples.end(), is_as_wide);
  const auto is_title = [&](const SampleRow& row) {
    return row.filled == 1 && (row.cells >= width || is_even);
  };
  return full->follows_blank || std::all_of(samples.begin(), full, is_title) ? full - samples.begin() : 0;
}

LayoutGuess::Rank LayoutGuess::rank() const {
  const bool splits_header = header().cells > 1;
  const bool all_fit = std::all_of(rows().begin(), rows().end(),
                                   [&](const SampleRow& row) { return row.cells == header().cells; });
  // A single column that names the key needs no delimiter. Any other single cell may be a title above rows
  // that are split.
  const bool splits_rows = !header().has_key && usual(&SampleRow::cells) > 1;
  const bool is_title = !rows().empty() && rows()[0].follows_blank && rows()[0].cells < header().cells;
  return {!is_confirmed_,
          !splits_header,
          !splits_header && !splits_rows,
          is_title,
          header().offset,
          splits_header && header().has_stray_quote,
          splits_header && !all_fit};
}

RowComparison LayoutGuess::compare_with_later(std::size_t sample) const {
  std::vector<Cells> below;
  for (const SampleRow& row : std::span(samples).subspan(sample + 1)) below.push_back(row.texts());
  return {samples[sample].texts(), below};
}

bool LayoutGuess::is_spaced() const {
  const SampleRow& names = header();
  if (dialect.delimiter == '\t' || names.spaced == 0 || names.spaced + 1 != names.filled ||
      names.has_other_space)
    return false;
  std::size_t spaced = 0;
  std::size_t filled = 0;
  for (const SampleRow& row : rows()) {
    spaced += row.spaced;
    filled += row.filled - 1;
  }
  return 2 * spaced >= filled;
}

bool can_begin_header(std::string_view name) {
  if (name.empty() || name.starts_with(kKeyColumn) || is_comment(std::string(name) + ',')) return false;
  const auto first = static_cast<unsigned char>(name.front());
  const auto is_odd = [](char c) { return static_cast<unsigned char>(c) < 0x20 || c == '='; };
  return (std::isalpha(first) != 0 || first == '_' || first == '#' || first >= 0x80) &&
         std::none_of(name.begin(), name.end(), is_odd);
}

}  // namespace regrow::transfer
