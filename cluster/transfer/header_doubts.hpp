#pragma once

#include <span>

#include "cluster/transfer/candidate.hpp"

namespace regrow::transfer {

// Refuses a file if the header of its likeliest reading, the first of `candidates`, may well be a row, a
// title or a comment. Storing the file then would lose a row or misname the columns, in silence. The message
// ends with the flags for what the file most likely is. `input` is where the candidates were taken.
Status check_header(const TextInput& input, std::span<const Candidate> candidates,
                    const ReadOptions& options);

}  // namespace regrow::transfer
