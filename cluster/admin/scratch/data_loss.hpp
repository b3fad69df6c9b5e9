#pragma once

#include <cstdint>
#include <string>

#include "common/base/error.hpp"

namespace regrow::cli {

enum class Loss : std::uint8_t { remove, truncate, overwrite };

// Destroys a file from outside its owner, as a dying disk would. `overwrite` fills it with random bytes.
Status destroy_file(const std::string& file, Loss loss);

}  // namespace regrow::cli
