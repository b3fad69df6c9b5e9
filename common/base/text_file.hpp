#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/base/encoding.hpp"
#include "common/base/error.hpp"

// Small files that people edit: settings, keys and allow lists.
namespace regrow {

// A file of up to 1 MiB, with what it takes to save it again as its editor did.
struct TextFile {
  // Bytes that are no text are no error here: see `verdict`.
  static Result<TextFile> read(const std::string& path);
  // As save_text does.
  Status save(const std::string& path) const;

  // The text with \n between its lines.
  std::string lines() const;

  std::string text;  // In UTF-8, with the file's own line ends.
  Encoding encoding;
  bool has_end_mark = false;  // Ctrl-Z, with which old DOS programs end a file.
  Status verdict;             // Names the first bytes that are no text. `text` has ? for such bytes.
};

// The lines() of a file that is all text.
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
