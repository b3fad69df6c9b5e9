#pragma once

#include <bit>
#include <concepts>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <variant>
#include <vector>

// Keys made of several integers, strings and bytes, which sort element by element.
//
// A key is its elements, one after the other. No element is a prefix of another, so the keys that begin with
// pack(a, b) are exactly the tuples that begin with a and b. Bytes sort before strings, and those before
// integers.
//
//   bytes      0x01, the bytes, 0x00. Among the bytes, 0x00 is written 0x01 0x01, and 0x01 is 0x01 0x02.
//   string     0x02, and then its UTF-8 in the same way.
//   0          0x14.
//   positive   0x14 + n, and the number in the fewest bytes, n, big-endian.
//   negative   0x14 - n, and its magnitude in the fewest bytes, n, big-endian, with each bit inverted.
//
// Integers are signed, and have 64 bits.
namespace regrow::tuple {

// An element that is not text.
struct Binary {
  std::string bytes;

  bool operator==(const Binary&) const = default;
  bool operator<(const Binary& other) const { return bytes < other.bytes; }
};

// Two Tuples compare as their keys do.
using Element = std::variant<Binary, std::string, std::int64_t>;
using Tuple = std::vector<Element>;

namespace detail {

inline constexpr char kBinary = 0x01;
inline constexpr char kString = 0x02;
inline constexpr int kZero = 0x14;
inline constexpr char kEnd = 0x00;
inline constexpr char kEscape = 0x01;

template <class T, class... Others>
concept OneOf = (std::same_as<T, Others> || ...);

template <class T>
concept Integer = std::integral<T> && !OneOf<T, bool, char, wchar_t, char8_t, char16_t, char32_t>;

inline void append_terminated(std::string& key, char tag, std::string_view bytes) {
  key.push_back(tag);
  for (const char byte : bytes) {
    const bool special = byte == kEnd || byte == kEscape;
    if (special) key.push_back(kEscape);
    key.push_back(special ? static_cast<char>(byte + 1) : byte);
  }
  key.push_back(kEnd);
}

inline std::optional<std::string> take_terminated(std::string_view& key) {
  std::string bytes;
  for (std::size_t at = 1; at < key.size(); ++at) {
    if (key[at] == kEnd) {
      key.remove_prefix(at + 1);
      return bytes;
    }
    if (key[at] != kEscape) {
      bytes.push_back(key[at]);
    } else if (++at < key.size() && (key[at] == kEnd + 1 || key[at] == kEscape + 1)) {
      bytes.push_back(static_cast<char>(key[at] - 1));
    } else {
      break;
    }
  }
  return std::nullopt;
}

inline int bytes_in(std::uint64_t magnitude) { return static_cast<int>((std::bit_width(magnitude) + 7) / 8); }

inline std::optional<std::int64_t> take_integer(std::string_view& key) {
  const int distance = static_cast<unsigned char>(key.front()) - kZero;
  const bool negative = distance < 0;
  const int size = negative ? -distance : distance;
  if (size > 8 || std::cmp_less_equal(key.size(), size)) return std::nullopt;
  std::uint64_t magnitude = 0;
  for (const char byte : key.substr(1, size)) {
    magnitude = magnitude << 8 | static_cast<unsigned char>(negative ? ~byte : byte);
  }
  const auto number = static_cast<std::int64_t>(negative ? 0 - magnitude : magnitude);
  if (bytes_in(magnitude) != size || (number < 0) != negative) return std::nullopt;
  key.remove_prefix(1 + size);
  return number;
}

}  // namespace detail

// Throws std::out_of_range for an unsigned number of 2^63 or more.
template <detail::Integer T>
void append(std::string& key, T number) {
  if (!std::in_range<std::int64_t>(number)) {
    throw std::out_of_range("an integer in a tuple must be below 2^63; store a larger one as bytes");
  }
  const bool negative = std::cmp_less(number, 0);
  const auto bits = static_cast<std::uint64_t>(static_cast<std::int64_t>(number));
  const std::uint64_t magnitude = negative ? 0 - bits : bits;
  const int size = detail::bytes_in(magnitude);
  key.push_back(static_cast<char>(detail::kZero + (negative ? -size : size)));
  for (int shift = 8 * (size - 1); shift >= 0; shift -= 8) {
    key.push_back(static_cast<char>((negative ? ~magnitude : magnitude) >> shift));
  }
}

inline void append(std::string& key, std::string_view text) {
  detail::append_terminated(key, detail::kString, text);
}

inline void append(std::string& key, const Binary& binary) {
  detail::append_terminated(key, detail::kBinary, binary.bytes);
}

template <std::same_as<Element> T>
void append(std::string& key, const T& element) {
  std::visit([&](const auto& value) { append(key, value); }, element);
}

template <std::same_as<Tuple> T>
void append(std::string& key, const T& tuple) {
  for (const Element& element : tuple) append(key, element);
}

// The key of these elements, as in pack(42, "blue"), or of a Tuple.
template <class... Elements>
std::string pack(const Elements&... elements) {
  std::string key;
  (append(key, elements), ...);
  return key;
}

// Removes the first element from `key`. Nothing, with `key` unchanged, if it does not begin with one.
inline std::optional<Element> take(std::string_view& key) {
  if (key.empty()) return std::nullopt;
  const char tag = key.front();
  if (tag != detail::kBinary && tag != detail::kString) return detail::take_integer(key);
  auto bytes = detail::take_terminated(key);
  if (!bytes) return std::nullopt;
  if (tag == detail::kBinary) return Binary{std::move(*bytes)};
  return std::move(*bytes);
}

// Nothing, unless pack makes exactly these bytes. Strings are not checked for being UTF-8.
inline std::optional<Tuple> unpack(std::string_view key) {
  Tuple tuple;
  while (auto element = take(key)) tuple.push_back(std::move(*element));
  if (!key.empty()) return std::nullopt;
  return tuple;
}

// The elements by their types, as in unpack<std::int64_t, std::string>(key). Nothing, unless the key has
// exactly these.
template <detail::OneOf<Binary, std::string, std::int64_t>... Types>
requires(sizeof...(Types) > 0) std::optional<std::tuple<Types...>> unpack(std::string_view key) {
  std::optional<Tuple> tuple = unpack(key);
  if (!tuple || tuple->size() != sizeof...(Types)) return std::nullopt;
  auto next = tuple->begin();
  if (!(std::holds_alternative<Types>(*next++) && ...)) return std::nullopt;
  next = tuple->begin();
  return std::tuple<Types...>{std::get<Types>(std::move(*next++))...};
}

}  // namespace regrow::tuple
