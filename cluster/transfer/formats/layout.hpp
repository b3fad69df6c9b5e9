#pragma once

#include "cluster/transfer/formats/reader.hpp"
#include "cluster/transfer/formats/record.hpp"

namespace regrow::transfer {

// How a CSV or TSV file is laid out, as find_layout has found it.
struct Layout {
  Dialect dialect;
  // The unnamed places before the header's first name that have cells in the rows, such as the row labels of
  // pandas and R.
  std::vector<std::size_t> indexes;
  bool has_counting_index = false;  // There is exactly one such place, and it holds only numbers.
  bool has_comments = false;        // There are comments above the header.
  bool is_found_by_key = false;     // Without --key, another line might be taken for the header.
  std::uint64_t first_line = 0;     // The first line that is skipped above the header, or 0.
};

// Finds the delimiter and the header of a CSV or TSV file from its first rows. Consumes the text above the
// header, or with --columns the text above the first row. If no row looks like a header, the first row is
// taken, so that the reader's checks say what is wrong.
Result<Layout> find_layout(TextInput& input, const ReadOptions& options);

}  // namespace regrow::transfer
