#include "cluster/terminal/escape.hpp"
#include "cluster/terminal/key_text.hpp"
#include "cluster/transfer/formats/key_columns.hpp"
#include "cluster/transfer/formats/reader.hpp"
#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {
namespace {

using Kind = JsonObject::Kind;
using Member = JsonObject::Member;

bool is_array_of_objects(const Member& member) {
  return member.kind == Kind::other && member.text.starts_with('[') &&
         trimmed(member.text.substr(1)).starts_with('{');
}

std::string advice_on_nested(std::string_view name) {
  std::string path = ".";
  append_json_string(path, name);
  return fmt::format("for the objects in {}, import the output of `jq {} FILE`", shown(name),
                     as_argument(path));
}

// Turns each JSON object of a file into a key and a value, and passes the row to the visitor.
class ObjectReader {
 public:
  ObjectReader(const ReadOptions& options, const RowVisitor& visit, ReadSummary& summary)
      : options_(options), visit_(visit), summary_(summary) {}

  // Visits the row that the object in `text` makes. `advice` ends the error for text that is not an object.
  Status read(std::string_view text, std::uint64_t line, std::string_view advice) {
    const Result<NumberedRow> row = make_row(text, advice);
    return row ? visit_({row->key, row->value, line}) : bad_line(line, "{}", row.error().message);
  }

  // Call after the last object. Many services wrap all their rows in a single object, which deserves a note.
  void finish() {
    if (objects_ != 1 || nested_rows_.empty()) return;
    summary_.notes.push_back("the file is one object, and so one row; " + advice_on_nested(nested_rows_));
  }

 private:
  Result<NumberedRow> make_row(std::string_view line, std::string_view advice) {
    if (const Status parsed = object_.parse(line); !parsed)
      return fail(Errc::invalid_argument, "{}; {}", parsed.error().message, advice);
    if (++objects_ == 1) {
      for (const Member& member : object_.members()) {
        if (is_array_of_objects(member)) nested_rows_ = member.name;
      }
    }
    REGROW_LET(escaped_key, find_string(kKeyColumn));
    REGROW_LET(escaped_value, find_string(kValueColumn));
    if (escaped_value != nullptr && (escaped_key == nullptr || object_.members().size() != 2))
      return fail(Errc::invalid_argument, "{} is the whole value, so give it with {} alone", kValueColumn,
                  kKeyColumn);
    if (escaped_key == nullptr) {
      if (!options_.number_rows) REGROW_TRY(read_key());
      return NumberedRow{key_, line};
    }

    if (escaped_value != nullptr) {
      REGROW_LET(value, cli::unescape(escaped_value->text));
      value_ = std::move(value);
    } else {
      object_.copy_without(*escaped_key, value_);
      if (!options_.key.empty() && folded(options_.key) != folded(kKeyColumn)) {
        const Status read = read_key();
        if (read) return NumberedRow{key_, value_};
        if (!key_columns_.parts().empty() && !key_columns_.is_plain()) return Failure(read.error());
      }
    }
    REGROW_LET(key, cli::parse_key(escaped_key->text));
    key_ = std::move(key);
    return NumberedRow{key_, value_};
  }

  Result<const Member*> find_once(std::string_view name) const {
    if (object_.count(name) <= 1) return object_.find(name);
    return fail(Errc::invalid_argument, "the object has {} twice; remove one", shown(name));
  }

  Result<const Member*> find_string(std::string_view name) const {
    REGROW_LET(member, find_once(name));
    if (member == nullptr || member->kind == Kind::string) return member;
    return fail(Errc::invalid_argument, "{} must be a string, as `regrow export` writes it", name);
  }

  Failure bad_key(std::string_view fault) const {
    return fail(Errc::invalid_argument, "{}; repair it, {}", fault, summary_.key_advice);
  }

  Status choose_key_columns() {
    Cells names;
    for (const Member& member : object_.members()) names.push_back(member.name);
    if (names.empty()) return bad_key("the object is empty, so it has no key");
    Result<KeyColumns> chosen = options_.key.empty() ? KeyColumns({.name = std::string(names[0])})
                                                     : KeyColumns::choose(names, options_.key);
    if (!chosen && chosen.error().code == Errc::not_found) {
      return fail(Errc::invalid_argument, "{}; for the first, give --key {}", chosen.error().message,
                  as_argument(names[0]));
    }
    REGROW_TRY(chosen);
    key_columns_ = std::move(*chosen);
    summary_.key_columns = key_columns_.description();
    return {};
  }

  Status read_key() {
    if (key_columns_.parts().empty()) REGROW_TRY(choose_key_columns());
    cells_.clear();
    for (const KeyColumns::Part& part : key_columns_.parts()) {
      REGROW_LET(member, find_once(part.name));
      if (member == nullptr) return bad_key(fmt::format("the key {} is missing", shown(part.name)));
      if (member->kind == Kind::other) {
        return bad_key(
            fmt::format("the key {} is {}, not text or a number{}", shown(part.name), shown(member->text),
                        is_array_of_objects(*member) ? " (" + advice_on_nested(part.name) + ")" : ""));
      }
      cells_.push_back(member->text);
    }
    Status built = key_columns_.build(cells_, key_);
    return built || built.error().code != Errc::not_found ? built : bad_key(built.error().message);
  }

  const ReadOptions& options_;
  const RowVisitor& visit_;
  ReadSummary& summary_;
  KeyColumns key_columns_;  // Chosen at the first row that needs a key column, in that row's spelling.
  std::uint64_t objects_ = 0;
  std::string nested_rows_;  // A member of the first object that holds an array of objects.
  JsonObject object_;
  Cells cells_;
  Bytes key_;
  Bytes value_;
};

Status read_json_lines(TextInput& input, ObjectReader& reader) {
  constexpr std::string_view kOnePerLine = "each line must be one JSON object";
  constexpr std::string_view kSpread = "if objects may take several lines, or share one, give --format json";
  for (;;) {
    REGROW_LET(size, input.await_line(kMaxEscapedRowBytes));
    if (size == 0) return {};
    if (const std::string_view line = trimmed(input.text().substr(0, size)); !line.empty()) {
      const bool may_go_on = line.ends_with('{') || line.ends_with('[') || line.ends_with(',');
      REGROW_TRY(reader.read(line, input.line(), may_go_on ? kSpread : kOnePerLine));
    }
    input.consume(size);
  }
}

// Takes JSON objects off a stream one at a time, however they are spread over lines. It only finds where each
// object ends, and leaves the checking to JsonObject.
class ObjectSplitter {
 public:
  explicit ObjectSplitter(TextInput& input) : input_(input) {}

  // Skips white space, and returns the next character. Nothing at the stream's end.
  Result<std::optional<char>> peek() {
    for (;;) {
      const std::string_view text = input_.text();
      const std::size_t first = text.find_first_not_of(" \t\r\n");
      if (first != text.npos || input_.is_complete()) {
        input_.consume(std::min(first, text.size()));
        return first == text.npos ? std::nullopt : std::optional(text[first]);
      }
      input_.consume(text.size() - (text.ends_with('\r') ? 1 : 0));
      REGROW_TRY(input_.extend());
    }
  }

  Result<bool> skip(char mark) {
    REGROW_LET(next, peek());
    if (next == mark) input_.consume(1);
    return next == mark;
  }

  Failure expected(std::string_view what) const {
    const std::string_view line = input_.text().substr(0, input_.text().find_first_of("\r\n"));
    return bad_line(input_.line(), "expected {}, but found {}; repair the file", what,
                    line.empty() ? "the end of the file" : shown(line));
  }

  // The next object, without the white space between its tokens. The view is valid until the next call.
  Result<std::string_view> take() {
    if (!input_.text().starts_with('{')) return expected("an object, which begins with {");
    for (;;) {
      const std::size_t size = compact(input_.text());
      if (size > 0 || input_.is_complete()) {
        input_.consume(size > 0 ? size : input_.text().size());
        return compact_;
      }
      if (input_.text().size() > kMaxEscapedRowBytes)
        return bad_line(input_.line(), "the object is longer than the limit of {} MiB",
                        kMaxEscapedRowBytes / kMiB);
      REGROW_TRY(input_.extend());
    }
  }

 private:
  // Fills compact_. Returns the offset at which the object ends or is plainly broken, or 0 if more text is
  // needed.
  std::size_t compact(std::string_view text) {
    const auto is_mark = [](char c) {
      return c == '{' || c == '}' || c == '[' || c == ']' || c == ':' || c == ',';
    };
    compact_.clear();
    std::size_t depth = 0;
    bool is_in_string = false;
    bool is_escaped = false;
    bool follows_space = false;
    for (std::size_t at = 0; at < text.size(); ++at) {
      const char c = text[at];
      if (is_in_string) {
        if (c == '\n' || c == '\r') return at;
        is_in_string = is_escaped || c != '"';
        is_escaped = !is_escaped && c == '\\';
      } else if (c == ' ' || c == '\t' || c == '\r' || c == '\n') {
        follows_space = true;
        continue;
      } else {
        // The broken "1 2" must not become 12.
        if (std::exchange(follows_space, false) && !is_mark(c) && !is_mark(compact_.back())) compact_ += ' ';
        is_in_string = c == '"';
        if (c == '{' || c == '[') ++depth;
        if (c == '}' || c == ']') --depth;
      }
      compact_ += c;
      if (depth == 0) return at + 1;
    }
    return 0;
  }

  TextInput& input_;
  std::string compact_;
};

Status read_next_object(TextInput& input, ObjectSplitter& splitter, ObjectReader& reader) {
  REGROW_TRY(splitter.peek());
  const std::uint64_t line = input.line();
  REGROW_LET(text, splitter.take());
  return reader.read(text, line, "repair the object that begins on this line");
}

Status read_json_array(TextInput& input, ObjectSplitter& splitter, ObjectReader& reader) {
  REGROW_LET(is_empty, splitter.skip(']'));
  for (bool has_more = !is_empty; has_more;) {
    REGROW_TRY(read_next_object(input, splitter, reader));
    REGROW_LET(has_comma, splitter.skip(','));
    has_more = has_comma;
  }
  REGROW_LET(is_closed, is_empty ? true : splitter.skip(']'));
  return is_closed ? Status() : splitter.expected("a comma or ]");
}

Status read_objects(TextInput& input, const ReadOptions& options, ObjectReader& reader) {
  ObjectSplitter splitter(input);
  REGROW_LET(first, splitter.peek());
  if (first != '[' && options.format != Format::json) return read_json_lines(input, reader);
  // Several arrays may follow each other, as when the pages of an answer are joined.
  for (;;) {
    REGROW_LET(is_array, splitter.skip('['));
    if (!is_array && input.text().empty()) return {};
    if (!is_array && first == '[') return splitter.expected("the end of the file");
    REGROW_TRY((is_array ? read_json_array : read_next_object)(input, splitter, reader));
    // Objects that were cut out of an array still have their commas.
    if (first != '[') REGROW_TRY(splitter.skip(','));
  }
}

}  // namespace

Status read_json(TextInput& input, const ReadOptions& options, const RowVisitor& visit,
                 ReadSummary& summary) {
  ObjectReader reader(options, visit, summary);
  REGROW_TRY(read_objects(input, options, reader));
  reader.finish();
  return {};
}

}  // namespace regrow::transfer
