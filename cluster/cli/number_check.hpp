#pragma once

#include <CLI/Validators.hpp>
#include <cstdlib>

#include "common/base/error.hpp"

namespace regrow::cli {

// Unlike CLI::Range, it refuses "nan", and gives the bounds as people write them.
inline CLI::Validator between(double least, double most) {
  const auto check = [least, most](const std::string& text) {
    char* end = nullptr;
    const double number = std::strtod(text.c_str(), &end);
    if (!text.empty() && *end == '\0' && number >= least && number <= most) return std::string();
    return fmt::format("{} is not a number from {} to {}", quoted_text(text), least, most);
  };
  return {check, ""};
}

}  // namespace regrow::cli
