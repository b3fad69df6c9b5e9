#pragma once

#include <optional>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "cluster/transfer/likeness.hpp"
#include "cluster/transfer/reader.hpp"
#include "cluster/transfer/record.hpp"

// The first rows of a CSV or TSV file, as one delimiter splits them. layout.hpp chooses among such readings.
namespace regrow::transfer {

inline constexpr std::size_t kSampleRows = 50;

// A row that is not blank.
struct Sample {
  Sample() = default;
  Sample(const Record& record, std::size_t row_offset, const std::string& key);

  // They are trimmed, and point into the sample.
  Cells texts() const { return {kept.begin(), kept.end()}; }

  std::vector<std::string> kept;
  std::size_t offset = 0;
  std::size_t cells = 0;
  std::size_t extent = 0;
  std::size_t filled = 0;
  std::size_t spaced = 0;  // Cells after the first that begin with a space.
  bool has_key = false;
  bool has_only_names = true;
  bool has_remark = false;  // A cell such as "Exported:", "Source: us" or " March 2025".
  bool has_stray_quote = false;
  bool has_other_space = false;
  bool follows_blank = false;
};

struct Candidate {
  Candidate(const TextInput& input, const Dialect& tried, const ReadOptions& options);

  // With --columns, this is the first row.
  const Sample& header() const { return samples[index]; }
  std::span<const Sample> titles() const { return std::span(samples).first(index); }
  std::span<const Sample> rows() const { return std::span(samples).subspan(index + 1); }

  // Lower is likelier.
  using Rank = std::tuple<bool, bool, bool, bool, std::size_t, bool, bool>;
  Rank rank() const;

  // The commonest, and of those the largest.
  std::size_t usual(std::size_t Sample::*measure) const;
  // Of a sample to the later ones.
  Likeness likeness(std::size_t sample) const;
  // As in "id, name", if most cells agree.
  bool is_spaced() const;

  Dialect dialect;
  std::vector<Sample> samples;  // Without comments. There is at least one, which is empty if the file is.
  std::size_t index = 0;
  std::optional<Sample> comment;  // The last one above the samples.

 private:
  void take_samples(const TextInput& input, const ReadOptions& options);
  std::optional<std::size_t> header_by_key() const;
  std::size_t header_by_shape() const;

  bool is_confirmed_ = false;  // By --key, or by the number of --columns.
};

// Whether a header that begins with this name may be taken for one.
bool can_begin_header(std::string_view name);

}  // namespace regrow::transfer
