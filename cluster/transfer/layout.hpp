#pragma once

#include "cluster/transfer/reader.hpp"
#include "cluster/transfer/record.hpp"

namespace regrow::transfer {

// Finds the delimiter and the header of a CSV or TSV file from its first rows, and consumes what stands above
// the header. What it assumes goes into `notes`. Where it finds no better header it takes the first row, so
// that the reader's checks say what is wrong.
Result<Dialect> find_layout(TextInput& input, const ReadOptions& options, std::vector<std::string>& notes);

// Whether a header that begins with this name is sure to be taken for one, without any flag.
bool can_begin_header(std::string_view name);

// As --delimiter takes it.
std::string delimiter_name(char delimiter);

}  // namespace regrow::transfer
