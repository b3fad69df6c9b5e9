#pragma once

#include <string>

#include "common/base/error.hpp"

namespace regrow::bench {

// The number at a JSON pointer, such as "/runs/0/p50_ms", in a JSON object. True and false are 1 and 0.
Result<double> json_number(const std::string& json, const std::string& pointer);

}  // namespace regrow::bench
