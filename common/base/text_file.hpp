#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/base/encoding.hpp"
#include "common/base/error.hpp"

// Small files that people edit: settings, keys and allow lists.
namespace regrow {

// The text of a file of up to 1 MiB. It remembers the encoding and the line ends, so that saving leaves the
// file in the form that its editor chose.
struct TextFile {
  // Bytes that are not valid text do not make this fail: see `verdict`.
  static Result<TextFile> read(const std::string& path);
  // Replaces the file as save_text does.
  Status save(const std::string& path) const;

  // The text with \n between its lines.
  std::string lines() const;

  std::string text;  // In UTF-8, with the file's own line ends.
  Encoding encoding;
  bool has_end_mark = false;  // Ctrl-Z, with which old DOS programs end a file.
  Status verdict;             // Fails at the first invalid bytes, for which `text` has a ?.
};

// The lines() of a file. Fails if any of its bytes are not valid text.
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
