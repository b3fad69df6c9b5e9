#pragma once

#include "cluster/transfer/reader.hpp"
#include "cluster/transfer/record.hpp"

namespace regrow::transfer {

struct Layout {
  Dialect dialect;
  // The places before the header's first name under which there are cells, such as pandas' and R's row
  // labels.
  std::vector<std::size_t> indexes;
  bool has_counting_index = false;  // The only one of those has nothing but numbers.
  bool has_comments = false;        // Above the header.
  bool is_found_by_key = false;     // Without --key, another line might be taken for the header.
  std::uint64_t first_line = 0;     // Of what is skipped above the header. 0 if nothing is.
};

// Finds the delimiter and the header of a CSV or TSV file from its first rows, and consumes what stands above
// the header, or with --columns above the first row. Where it finds no better header it takes the first row,
// so that the reader's checks say what is wrong.
Result<Layout> find_layout(TextInput& input, const ReadOptions& options);

}  // namespace regrow::transfer
