#include "cluster/cli/escape.hpp"
#include "cluster/cli/key_text.hpp"
#include "cluster/transfer/columns.hpp"
#include "cluster/transfer/reader.hpp"
#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
namespace {

using Kind = JsonObject::Kind;
using Member = JsonObject::Member;

// Its errors lack the line.
class LineReader {
 public:
  explicit LineReader(const std::string& wanted_key) : wanted_key_(wanted_key) {}

  Result<NumberedRow> read(std::string_view line) {
    if (const Status parsed = object_.parse(line); !parsed) {
      const bool is_spread = line.starts_with('[') || line == "{";
      return fail(Errc::invalid_argument, "{}; {}", parsed.error().message,
                  is_spread
                      ? "`jq -c` puts each object on a line of its own, and `jq -c '.[]'` each of an array's"
                      : "each line must be one JSON object");
    }
    REGROW_LET(escaped_key, find_string(kKeyColumn));
    REGROW_LET(escaped_value, find_string(kValueColumn));
    if (escaped_value != nullptr && (escaped_key == nullptr || object_.members().size() != 2))
      return fail(Errc::invalid_argument, "{} is the whole value, so give it with {} alone", kValueColumn,
                  kKeyColumn);
    if (escaped_key == nullptr)
      return key_in_column().map([&](ByteView key) { return NumberedRow{key, line}; });

    if (escaped_value != nullptr) {
      REGROW_LET(value, cli::unescape(escaped_value->text));
      value_ = std::move(value);
    } else {
      object_.copy_without(*escaped_key, value_);
      if (!wanted_key_.empty() && folded(wanted_key_) != folded(kKeyColumn)) {
        if (const Result<ByteView> key = key_in_column()) return NumberedRow{*key, value_};
      }
    }
    REGROW_LET(key, cli::parse_key(escaped_key->text));
    key_ = std::move(key);
    return NumberedRow{key_, value_};
  }

  std::string key_column() const { return key_column_.value_or(""); }

 private:
  Result<const Member*> find_once(std::string_view name) const {
    if (object_.count(name) <= 1) return object_.find(name);
    return fail(Errc::invalid_argument, "the object has {} twice; remove one", shown(name));
  }

  Result<const Member*> find_string(std::string_view name) const {
    REGROW_LET(member, find_once(name));
    if (member == nullptr || member->kind == Kind::string) return member;
    return fail(Errc::invalid_argument, "{} must be a string, as `regrow export` writes it", name);
  }

  Status choose_key_column() {
    Cells names;
    for (const Member& member : object_.members()) names.push_back(member.name);
    if (names.empty())
      return fail(Errc::invalid_argument, "the object is empty, so it has no key; remove it");
    const Result<std::size_t> chosen = wanted_key_.empty() ? 0 : choose_column(names, wanted_key_);
    if (!chosen && chosen.error().code == Errc::not_found)
      return fail(Errc::invalid_argument, "{}; name the key's with --key", chosen.error().message);
    REGROW_TRY(chosen);
    key_column_ = names[*chosen];
    return {};
  }

  Result<ByteView> key_in_column() {
    if (!key_column_) REGROW_TRY(choose_key_column());
    const std::string name = key_column();
    REGROW_LET(member, find_once(name));
    if (member != nullptr && member->kind != Kind::other && !is_blank(member->text)) return member->text;
    const std::string fault = member == nullptr        ? "missing"
                              : is_blank(member->text) ? "empty"
                                                       : shown(member->text) + ", not text or a number";
    return fail(Errc::invalid_argument, "the key {} is {}; fill it in, or choose another with --key",
                shown(name), fault);
  }

  const std::string& wanted_key_;
  std::optional<std::string> key_column_;  // As the first row that needed one spells it.
  JsonObject object_;
  Bytes key_;
  Bytes value_;
};

}  // namespace

Result<Reading> read_json_lines(TextInput& input, const ReadOptions& options, const RowVisitor& visit) {
  LineReader reader(options.key);
  for (;;) {
    REGROW_LET(size, input.await_line(kMaxEscapedRowBytes));
    if (size == 0) return Reading{reader.key_column()};
    if (const std::string_view line = trimmed(input.text().substr(0, size)); !line.empty()) {
      Result<NumberedRow> row = reader.read(line);
      if (!row) return bad_line(input.line(), "{}", row.error().message);
      row->line = input.line();
      REGROW_TRY(visit(*row));
    }
    input.consume(size);
  }
}

}  // namespace regrow::transfer
