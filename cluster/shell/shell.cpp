#include "cluster/shell/shell.hpp"

#include <unistd.h>

#include <csignal>
#include <cstring>

#include "cluster/shell/grammar.hpp"
#include "cluster/shell/history.hpp"
#include "cluster/shell/line_editor.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/escape.hpp"
#include "common/base/limits.hpp"

namespace regrow::cli {
namespace {

using State = ShellSession::State;

// Room for the largest value with each byte written as \xNN, and for the rest of the command.
constexpr std::size_t kLongestLineBytes = 4 * kMaxValueBytes + kMiB;

// Set by Ctrl-C at a terminal. A script is simply ended by the signal, and the node then rolls back its
// transaction.
std::atomic<bool> interrupted = false;

// Returns nothing at the end of input.
Result<std::optional<std::string>> read_script_line() {
  std::string line;
  for (int byte = 0; (byte = getc_unlocked(stdin)) != '\n'; line += static_cast<char>(byte)) {
    if (byte == EOF && std::ferror(stdin) != 0)
      return fail(Errc::invalid_argument, "cannot read standard input: {}", std::strerror(errno));
    if (byte == EOF) return line.empty() ? std::nullopt : std::optional(std::move(line));
    if (line.size() == kLongestLineBytes) {
      return fail(Errc::invalid_argument, "it is over the limit of {} MiB; split the value over keys",
                  kLongestLineBytes / kMiB);
    }
  }
  return line;
}

// The loop that reads lines, from a script or a terminal, and runs them.
class Shell {
 public:
  Shell(const Cluster& cluster, const ShellGrammar& grammar)
      : grammar_(grammar), session_(cluster, interrupted) {}

  Outcome run_script() {
    for (std::size_t number = 1; !session_.is_leaving(); ++number) {
      const Outcome outcome = run_script_line(number == 1);
      if (outcome == Exit::done) continue;
      const Error error = outcome ? Error{Errc::internal, "the command failed"} : outcome.error();
      note("regrow: line {}: {}", number, one_line(error.message));
      roll_back_if_open();
      return outcome ? *outcome : exit_for(error.code);
    }
    if (!roll_back_if_open()) return Exit::done;
    return fail(Errc::invalid_argument, "the script ends without `commit` or `rollback`");
  }

  Outcome run_terminal() {
    std::signal(SIGINT, [](int) { interrupted = true; });
    LineEditor editor([this](std::string_view before_cursor) { return complete(before_cursor); });
    for (const std::string& line : load_history(history_)) editor.remember(line);
    note("This is the shell of {}. `help` lists its commands, and Ctrl-D leaves.",
         one_line(session_.cluster().paths.location()));

    while (!session_.is_leaving()) {
      const std::optional<std::string> line = editor.read(prompt());
      if (!line) break;
      remember(editor, *line);
      interrupted = false;
      const Outcome outcome = run(*line);
      // The terminal has echoed ^C.
      if (interrupted) write_error_stream("\n");
      if (!outcome) note("error: {}", one_line(outcome.error().message));
      if (outcome == Exit::interrupted) note("interrupted");
      std::clearerr(stdout);
    }
    roll_back_if_open();
    return Exit::done;
  }

 private:
  Outcome run_script_line(bool is_first) {
    constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
    REGROW_LET(line, read_script_line());
    if (!line) return session_.leave();
    std::string_view text = *line;
    if (is_first && text.starts_with(kByteOrderMark)) text.remove_prefix(kByteOrderMark.size());
    if (text.ends_with('\r')) text.remove_suffix(1);
    return run(text);
  }

  // Flushes the output after each line, so that a program that drives the shell through pipes sees each
  // answer.
  Outcome run(std::string_view line) {
    REGROW_LET(words, split_words(line));
    if (words.empty()) return Exit::done;
    REGROW_LET(statement, grammar_.parse(words));
    Outcome outcome = statement(session_);
    const Status flushed = flush_output();
    if (!outcome) return Failure(session_.cluster().with_advice(outcome.error()));
    REGROW_TRY(flushed);
    return outcome;
  }

  bool roll_back_if_open() {
    if (session_.state() != State::open || !session_.rollback()) return false;
    note("The open transaction is rolled back.");
    return true;
  }

  const char* prompt() const {
    if (session_.state() == State::idle) return "regrow> ";
    return session_.state() == State::open ? "regrow (transaction)> " : "regrow (failed)> ";
  }

  // A leading space keeps a secret out of the history.
  void remember(LineEditor& editor, const std::string& line) {
    if (line.empty() || line.starts_with(' ')) return;
    editor.remember(line);
    if (history_.empty()) return;
    if (const Status saved = append_history(history_, line); !saved) {
      note("warning: the history is not saved: {}", one_line(saved.error().message));
      history_.clear();
    }
  }

  LineEditor::Completions complete(std::string_view text) {
    // The word at the cursor begins after the last space, unless that space is inside an open quote.
    std::size_t start = text.rfind(' ') + 1;
    Result<Words> before = split_words(text.substr(0, start));
    if (!before) {
      start = text.find_last_of("\"'");
      if (start == text.npos || !(before = split_words(text.substr(0, start)))) return {};
    }
    std::string_view typed = text.substr(start);
    if (typed.starts_with('"') || typed.starts_with('\'')) typed.remove_prefix(1);

    Words words = grammar_.complete(*before, typed, [this] { return session_.tables(); });
    std::erase_if(words, [](const std::string& word) { return !is_printable(word); });
    for (std::string& word : words) word = as_one_word(word);
    return {text.size() - start, std::move(words)};
  }

  ShellGrammar grammar_;
  ShellSession session_;
  std::filesystem::path history_ = history_file();  // Empty if no history is saved.
};

}  // namespace

Outcome shell(const Cluster& cluster, const ShellGrammar& grammar) {
  Shell shell(cluster, grammar);
  return isatty(STDIN_FILENO) == 1 ? shell.run_terminal() : shell.run_script();
}

}  // namespace regrow::cli
