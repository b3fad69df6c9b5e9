#include "cluster/shell/words.hpp"

#include "cluster/terminal/escape.hpp"

namespace regrow::cli {
namespace {

constexpr std::string_view kSpaces = " \t";

bool is_one_of(char character, std::string_view characters) {
  return characters.find(character) != characters.npos;
}

bool starts_with_one_of(std::string_view text, std::string_view characters) {
  return !text.empty() && is_one_of(text.front(), characters);
}

bool at_word_end(std::string_view text) { return text.empty() || starts_with_one_of(text, kSpaces); }

std::string_view take(std::string_view& text, std::size_t count) {
  const std::string_view front = text.substr(0, count);
  text.remove_prefix(front.size());
  return front;
}

Failure unclosed(char opening) {
  return fail(Errc::invalid_argument, "a {} is not closed; close it, or put the whole word in {} quotes",
              opening, opening == '"' ? "single" : "double");
}

// `text` begins with a quote. Takes the quoted part off `text`, and returns it without the two quotes.
Result<std::string> take_quoted(std::string_view& text) {
  const char quote = take(text, 1).front();
  std::string word;
  while (!text.starts_with(quote)) {
    if (text.empty()) return unclosed(quote);
    const std::string_view piece = take(text, text.front() == '\\' ? 2 : 1);
    word += piece.back() == quote ? piece.substr(1) : piece;
  }
  take(text, 1);
  return word;
}

// A quote opens a string only where a tuple's element may begin, so that (it's) is one complete word.
Status skip_parentheses(std::string_view& text) {
  int depth = 0;
  bool at_element = false;
  do {
    if (text.empty()) return unclosed('(');
    if (at_element && starts_with_one_of(text, "\"'")) {
      REGROW_TRY(take_quoted(text));
      at_element = false;
      continue;
    }
    const char character = take(text, 1).front();
    if (character == '(') ++depth;
    if (character == ')') --depth;
    at_element = is_one_of(character, "(,") || (at_element && is_one_of(character, " b"));
  } while (depth > 0);
  return {};
}

// The backslash of a JSON escape must be doubled, like any other backslash. A single \n or \\ would be
// unescaped before it is stored, and the stored value would be invalid JSON.
Status skip_json_string(std::string_view& text) {
  take(text, 1);
  while (!text.starts_with('"')) {
    if (text.empty()) return unclosed('"');
    if (text.front() != '\\' || text.starts_with(R"(\x)")) {
      take(text, 1);
    } else if (text.starts_with(R"(\\\\)")) {
      take(text, 4);
    } else if (text.starts_with(R"(\\)") && starts_with_one_of(text.substr(2), "\"/bfnrtu")) {
      take(text, 3);
    } else {
      return fail(
          Errc::invalid_argument,
          R"(double each backslash in JSON, as in \\n, \\" and \\\\; or, if this is not JSON, quote it)");
    }
  }
  take(text, 1);
  return {};
}

Status skip_json(std::string_view& text) {
  const char opening = text.front();
  int depth = 0;
  do {
    if (text.empty()) return unclosed(opening);
    if (text.front() == '"') {
      REGROW_TRY(skip_json_string(text));
      continue;
    }
    const char character = take(text, 1).front();
    if (is_one_of(character, "{[")) ++depth;
    if (is_one_of(character, "}]")) --depth;
  } while (depth > 0);
  return {};
}

Result<std::string> take_word(std::string_view& text) {
  std::string word;
  if (const std::size_t end = text.find_first_of("= \t");
      text.starts_with("--") && end != text.npos && text[end] == '=') {
    word = take(text, end + 1);
  }
  if (starts_with_one_of(text, "\"'")) {
    const char quote = text.front();
    REGROW_LET(quoted, take_quoted(text));
    if (at_word_end(text)) return word + quoted;
    return fail(Errc::invalid_argument, R"(a word goes on after its closing {0}; inside quotes, write \{0})",
                quote);
  }

  const std::string_view start = text;
  if (text.starts_with(R"(\()")) take(text, 1);
  if (text.starts_with('(')) {
    REGROW_TRY(skip_parentheses(text));
  } else if (starts_with_one_of(text, "{[")) {
    REGROW_TRY(skip_json(text));
  }
  take(text, text.find_first_of(kSpaces));
  return word.append(start.substr(0, start.size() - text.size()));
}

}  // namespace

Result<Words> split_words(std::string_view line) {
  if (!is_printable(line)) {
    return fail(Errc::invalid_argument,
                R"(this is not printable UTF-8; save the script as UTF-8 with LF or CRLF between its lines, )"
                R"(and write other bytes as \xNN)");
  }
  Words words;
  while (true) {
    take(line, line.find_first_not_of(kSpaces));
    if (line.empty() || (line.front() == '#' && (words.empty() || at_word_end(line.substr(1))))) return words;
    REGROW_LET(word, take_word(line));
    words.push_back(std::move(word));
  }
}

std::string as_one_word(std::string_view word) {
  const Result<Words> bare = split_words(word);
  if (bare && bare->size() == 1 && bare->front() == word) return std::string(word);
  std::string quoted = "\"";
  for (const char character : word) {
    if (character == '"') quoted += '\\';
    quoted += character;
  }
  return quoted + '"';
}

}  // namespace regrow::cli
