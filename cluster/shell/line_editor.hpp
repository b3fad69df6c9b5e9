#pragma once

#include <cstdio>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

struct editline;
struct history;

namespace regrow::cli {

// Reads lines of UTF-8 from the terminal on standard input, with libedit. It reads the user's ~/.editrc.
class LineEditor {
 public:
  struct Completions {
    std::size_t typed_bytes = 0;  // How much of the text before the cursor one of them replaces.
    std::vector<std::string> words;
  };
  using Complete = std::function<Completions(std::string_view before_cursor)>;

  explicit LineEditor(Complete complete);
  LineEditor(const LineEditor&) = delete;
  LineEditor& operator=(const LineEditor&) = delete;

  // Nothing at the end of input. Ctrl-C drops the line, and so gives an empty one.
  std::optional<std::string> read(std::string prompt);
  // Lets the arrow keys and Ctrl-R find it.
  void remember(const std::string& line);

 private:
  static LineEditor& of(editline* editor);
  unsigned char complete_word();
  void list(const std::vector<std::string>& words) const;

  Complete complete_;
  std::FILE* screen_;
  std::unique_ptr<struct history, void (*)(struct history*)> history_;
  std::unique_ptr<editline, void (*)(editline*)> editor_;
  std::string prompt_;
  bool is_dropped_ = false;
};

}  // namespace regrow::cli
