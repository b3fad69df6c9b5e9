#include "cluster/transfer/formats/key_columns.hpp"

#include <algorithm>
#include <charconv>
#include <regrow/tuple.hpp>

#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {
namespace {

constexpr std::string_view kIntegerType = ":int";

// The index of the name that equals `wanted`, or else of the only name that equals it after `folded`.
Result<std::size_t> choose_column(const Cells& names, std::string_view wanted) {
  constexpr std::size_t kMostListed = 12;
  if (const auto same = std::find(names.begin(), names.end(), wanted); same != names.end() && !same->empty())
    return same - names.begin();
  const auto is_like = [like = folded(wanted)](std::string_view name) {
    // A header may be written as a comment, as in "# x,y".
    return !name.empty() &&
           (folded(name) == like || (name.starts_with('#') && folded(name.substr(1)) == like));
  };
  const auto first = std::find_if(names.begin(), names.end(), is_like);
  if (first == names.end())
    return fail(Errc::not_found, "there is no column {}, only {}", shown(wanted),
                shown_list(names, kMostListed));
  const auto second = std::find_if(first + 1, names.end(), is_like);
  if (second == names.end()) return first - names.begin();
  return fail(Errc::invalid_argument, "--key {} may mean {} or {}; for the first, give --key {}",
              shown(wanted), shown(*first), shown(*second), as_argument(*first));
}

Result<KeyColumns::Part> choose_part(const Cells& names, std::string_view wanted) {
  Result<std::size_t> place = choose_column(names, wanted);
  const bool is_integer = !place && trimmed(wanted).ends_with(kIntegerType);
  if (is_integer) place = choose_column(names, wanted.substr(0, wanted.rfind(kIntegerType)));
  REGROW_TRY(place);
  return KeyColumns::Part{std::string(names[*place]), *place, is_integer};
}

std::optional<std::int64_t> parse_integer(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

}  // namespace

Result<KeyColumns> KeyColumns::choose(const Cells& names, std::string_view wanted) {
  const Result<Part> whole = choose_part(names, wanted);
  if (whole) return KeyColumns(*whole);
  if (whole.error().code != Errc::not_found) return Failure(whole.error());
  KeyColumns key;
  for (std::size_t begin = 0, end = 0; begin <= wanted.size(); begin = end + 1) {
    end = std::min(wanted.find(',', begin), wanted.size());
    REGROW_LET(part, choose_part(names, wanted.substr(begin, end - begin)));
    key.parts_.push_back(std::move(part));
  }
  return key;
}

std::string KeyColumns::description() const {
  std::string text;
  for (const Part& part : parts_)
    text += (text.empty() ? "" : " and ") + shown(part.name) + (part.is_integer ? " as a number" : "");
  return text;
}

Status KeyColumns::build(const Cells& cells, Bytes& key) const {
  REGROW_ASSERT(cells.size() == parts_.size());
  key.clear();
  for (std::size_t i = 0; i < parts_.size(); ++i) {
    const Part& part = parts_[i];
    if (is_blank(cells[i])) return fail(Errc::not_found, "the key, in column {}, is empty", shown(part.name));
    if (is_plain()) {
      key = cells[i];
    } else if (!part.is_integer) {
      tuple::append(key, cells[i]);
    } else if (const std::optional<std::int64_t> number = parse_integer(trimmed(cells[i]))) {
      tuple::append(key, *number);
    } else {
      return fail(Errc::invalid_argument,
                  "the key {}, in column {}, is not a whole number of 64 bits; repair it, or give --key {}",
                  shown(cells[i]), shown(part.name), as_argument(without_type_of(part)));
    }
  }
  return {};
}

std::string KeyColumns::without_type_of(const Part& untyped) const {
  std::string text;
  for (const Part& part : parts_) {
    text += (text.empty() ? "" : ",") + part.name;
    if (part.is_integer && &part != &untyped) text += kIntegerType;
  }
  return text;
}

}  // namespace regrow::transfer
