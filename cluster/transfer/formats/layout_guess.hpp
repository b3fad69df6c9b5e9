#pragma once

#include <optional>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "cluster/transfer/formats/reader.hpp"
#include "cluster/transfer/formats/record.hpp"
#include "cluster/transfer/formats/row_comparison.hpp"

// A guess at how a CSV or TSV file is laid out. find_layout makes a guess for each possible delimiter, and
// takes the likeliest.
namespace regrow::transfer {

inline constexpr std::size_t kSampleRows = 50;

// One of the file's first rows that is not blank, with the facts that help to tell a header from a title or
// from data.
struct SampleRow {
  SampleRow() = default;
  SampleRow(const Record& record, std::size_t row_offset, const std::string& key);

  // The trimmed cells. The views point into this object.
  Cells texts() const { return {trimmed_cells.begin(), trimmed_cells.end()}; }

  std::vector<std::string> trimmed_cells;
  std::size_t offset = 0;
  std::size_t cells = 0;
  std::size_t extent = 0;
  std::size_t filled = 0;
  std::size_t spaced = 0;  // How many cells after the first begin with a space.
  bool has_key = false;
  bool has_only_names = true;
  bool has_remark = false;  // A cell such as "Exported:", "Source: us" or " March 2025".
  bool has_stray_quote = false;
  bool has_other_space = false;
  bool follows_blank = false;
};

// The file's first rows as one delimiter splits them, and which of those rows is then the header. It copies
// the rows, and does not consume the input.
struct LayoutGuess {
  LayoutGuess(const TextInput& input, const Dialect& tried, const ReadOptions& options);

  // With --columns the file has no header, and this is its first row.
  const SampleRow& header() const { return samples[index]; }
  std::span<const SampleRow> titles() const { return std::span(samples).first(index); }
  std::span<const SampleRow> rows() const { return std::span(samples).subspan(index + 1); }

  // Guesses are sorted by rank, and a lower rank is likelier.
  using Rank = std::tuple<bool, bool, bool, bool, std::size_t, bool, bool>;
  Rank rank() const;

  // The commonest value of this member among the samples. The larger value wins a tie.
  std::size_t usual(std::size_t SampleRow::*measure) const;
  // Compares one sample with all the samples below it.
  RowComparison compare_with_later(std::size_t sample) const;
  // Whether a space follows each delimiter, as in "id, name", in the header and in most cells.
  bool is_spaced() const;

  Dialect dialect;
  // Never empty: an empty file gives one empty sample. Comments are left out.
  std::vector<SampleRow> samples;
  std::size_t index = 0;
  std::optional<SampleRow> comment;  // The last comment above the samples.

 private:
  void take_samples(const TextInput& input, const ReadOptions& options);
  std::optional<std::size_t> header_by_key() const;
  std::size_t header_by_shape() const;

  bool is_confirmed_ = false;  // Whether --key, or the number of --columns, fits this guess.
};

// Whether a row that begins with this name can be recognized as a header.
bool can_begin_header(std::string_view name);

}  // namespace regrow::transfer
