#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/error.hpp"

// Small files that people edit: settings, keys and allow lists.
namespace regrow {

// Up to 1 MiB, as UTF-8 with \n between lines, also from the forms that Windows saves: a byte-order mark,
// UTF-16, Windows-1252 and \r\n.
Result<std::string> load_text(const std::string& path);

// Replaces the file atomically and durably, keeping its mode and, where that is allowed, its owner.
Status save_text(const std::string& path, std::string_view text);

struct TextLine {
  std::size_t number = 0;  // From 1.
  std::string_view text;   // Without spaces at its ends.
};

// The lines that are neither empty nor comments, which begin with #. They point into `text`.
std::vector<TextLine> content_lines(std::string_view text);

}  // namespace regrow
