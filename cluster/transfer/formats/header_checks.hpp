#pragma once

#include <span>

#include "cluster/transfer/formats/layout_guess.hpp"

namespace regrow::transfer {

// Refuses a file if the line that the likeliest guess, `guesses[0]`, takes for the header may well be a row,
// a title or a comment. Importing such a file could silently lose a row or misname the columns. The message
// ends with the flags for the likeliest meaning of the file. `input` must still be where the guesses were
// made.
Status check_header(const TextInput& input, std::span<const LayoutGuess> guesses, const ReadOptions& options);

}  // namespace regrow::transfer
