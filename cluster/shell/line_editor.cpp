#include "cluster/shell/line_editor.hpp"

#include <histedit.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <clocale>
#include <csignal>

#include "cluster/shell/history.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::cli {
namespace {

std::string narrow(const wchar_t* begin, const wchar_t* end) {
  std::string text;
  std::array<char, MB_LEN_MAX> bytes{};
  std::mbstate_t state{};
  for (; begin != end; ++begin) {
    const std::size_t count = std::wcrtomb(bytes.data(), *begin, &state);
    if (count <= bytes.size()) text.append(bytes.data(), count);
  }
  return text;
}

bool continues_character(char byte) { return (static_cast<unsigned char>(byte) & 0xc0U) == 0x80; }

int characters_in(std::string_view text) {
  return static_cast<int>(text.size() - std::count_if(text.begin(), text.end(), continues_character));
}

// The longest prefix that all the words share, without a part of a character at its end.
std::string common_start(const std::vector<std::string>& words) {
  const std::string& first = words.front();
  auto end = first.end();
  for (const std::string& word : words)
    end = std::mismatch(first.begin(), end, word.begin(), word.end()).first;
  while (end != first.begin() && end != first.end() && continues_character(*end)) --end;
  return {first.begin(), end};
}

// Prompts stay out of a standard output that goes to a file.
std::FILE* screen() { return isatty(STDOUT_FILENO) == 1 ? stdout : stderr; }

EditLine* open_editor() {
  // Keys and values are UTF-8 whatever the user's locale is. libedit reads the locale in el_init, so set it
  // first.
  if (std::setlocale(LC_CTYPE, "C.UTF-8") == nullptr) std::setlocale(LC_CTYPE, "");
  EditLine* const editor = el_init("regrow", stdin, screen(), stderr);
  REGROW_ASSERT(editor != nullptr);
  return editor;
}

unsigned char suspend(EditLine* editor, int) {
  el_set(editor, EL_PREP_TERM, 0);
  kill(0, SIGTSTP);
  el_set(editor, EL_PREP_TERM, 1);
  return CC_REFRESH;
}

void bind(EditLine* editor, const char* key, const char* name, unsigned char (*action)(EditLine*, int)) {
  el_set(editor, EL_ADDFN, name, name, action);
  el_set(editor, EL_BIND, key, name, nullptr);
  el_set(editor, EL_BIND, "-a", key, name, nullptr);
}

}  // namespace

LineEditor::LineEditor(Complete complete)
    : complete_(std::move(complete)),
      screen_(screen()),
      history_(history_init(), history_end),
      editor_(open_editor(), el_end) {
  REGROW_ASSERT(history_);
  HistEvent event{};
  ::history(history_.get(), &event, H_SETSIZE, static_cast<int>(kHistoryLines));
  ::history(history_.get(), &event, H_SETUNIQUE, 1);

  EditLine* const editor = editor_.get();
  el_set(editor, EL_CLIENTDATA, this);
  el_set(editor, EL_EDITOR, "emacs");
  el_set(editor, EL_SIGNAL, 1);
  el_set(editor, EL_HIST, ::history, history_.get());
  el_set(
      editor, EL_PROMPT, +[](EditLine* asking) { return of(asking).prompt_.data(); });
  el_set(editor, EL_BIND, "^R", "em-inc-search-prev", nullptr);
  el_set(editor, EL_BIND, "^W", "ed-delete-prev-word", nullptr);
  el_set(editor, EL_BIND, "\\e[3~", "ed-delete-next-char", nullptr);
  el_source(editor, nullptr);

  // While a line is edited, Ctrl-C is a key. As a signal it would be missed between two reads.
  el_set(editor, EL_SETTY, "-d", "-isig", nullptr);
  bind(editor, "^C", "drop-line", [](EditLine* asking, int) -> unsigned char {
    of(asking).is_dropped_ = true;
    el_cursor(asking, static_cast<int>(el_wline(asking)->lastchar - el_wline(asking)->cursor));
    el_insertstr(asking, "^C");
    el_push(asking, "\n");
    return CC_REFRESH;
  });
  bind(editor, "^Z", "suspend", suspend);
  bind(editor, "^I", "complete", [](EditLine* asking, int) { return of(asking).complete_word(); });
}

LineEditor& LineEditor::of(EditLine* editor) {
  void* self = nullptr;
  el_get(editor, EL_CLIENTDATA, &self);
  return *static_cast<LineEditor*>(self);
}

std::optional<std::string> LineEditor::read(std::string prompt) {
  prompt_ = std::move(prompt);
  is_dropped_ = false;
  // Enter raw mode before the prompt shows, so that whatever is typed at the prompt is read as keys.
  el_set(editor_.get(), EL_PREP_TERM, 1);
  int count = 0;
  const wchar_t* const wide = el_wgets(editor_.get(), &count);
  if (wide == nullptr) {
    const bool was_signalled = count < 0 && errno == EINTR;
    std::fputc('\n', screen_);
    return was_signalled ? std::optional<std::string>("") : std::nullopt;
  }
  std::string line = is_dropped_ ? "" : narrow(wide, wide + count);
  if (line.ends_with('\n')) line.pop_back();
  return line;
}

void LineEditor::remember(const std::string& line) {
  HistEvent event{};
  ::history(history_.get(), &event, H_ENTER, line.c_str());
}

unsigned char LineEditor::complete_word() {
  const LineInfoW* const line = el_wline(editor_.get());
  const std::string before = narrow(line->buffer, line->cursor);
  const auto [typed_bytes, words] = complete_(before);
  if (words.empty()) return CC_ERROR;

  const std::string typed = before.substr(before.size() - typed_bytes);
  const std::string longer = words.size() == 1 ? words.front() + ' ' : common_start(words);
  if (longer.size() <= typed.size()) {
    list(words);
    el_set(editor_.get(), EL_REFRESH);
    return CC_NORM;
  }
  el_deletestr(editor_.get(), characters_in(typed));
  el_insertstr(editor_.get(), longer.c_str());
  return CC_REFRESH;
}

void LineEditor::list(const std::vector<std::string>& words) const {
  constexpr std::size_t kMostListed = 200;
  const std::size_t columns = terminal_columns(screen_);
  std::string text;
  std::size_t used = columns;
  for (std::size_t i = 0; i < std::min(words.size(), kMostListed); ++i) {
    const std::size_t width = characters_in(words[i]) + 2;
    const bool fits = used + width <= columns;
    text += (fits ? "  " : "\n") + words[i];
    used = (fits ? used : 0) + width;
  }
  if (words.size() > kMostListed)
    text += fmt::format("\nand {} more", format_count(words.size() - kMostListed));
  std::fputs((text + '\n').c_str(), screen_);
}

}  // namespace regrow::cli
