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

// Reads lines of UTF-8 from the terminal on standard input, with libedit and the user's ~/.editrc. The shell
// owns it, on the main thread. It cannot move, because libedit's callbacks hold its address.
class LineEditor {
 public:
  struct Completions {
    std::size_t typed_bytes = 0;  // How many bytes before the cursor a completion replaces.
    std::vector<std::string> words;
  };
  using Complete = std::function<Completions(std::string_view before_cursor)>;

  explicit LineEditor(Complete complete);
  LineEditor(const LineEditor&) = delete;
  LineEditor& operator=(const LineEditor&) = delete;

  // Returns nothing at the end of input. Ctrl-C drops the line, and so gives an empty string.
  std::optional<std::string> read(std::string prompt);
  // Adds the line to those that the arrow keys and Ctrl-R find.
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
