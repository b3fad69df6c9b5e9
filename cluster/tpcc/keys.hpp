#pragma once

#include <regrow/tuple.hpp>
#include <tuple>

#include "cluster/tpcc/columns.hpp"

// A key is a struct of columns and shorter keys, which it lists in `kParts`. It is stored as the tuple of
// those columns.
namespace regrow::tpcc {

template <class Key, class Use>
void for_each_column(Key& key, const Use& use) {
  if constexpr (requires { Key::kParts; }) {
    std::apply([&](auto... part) { (for_each_column(key.*part, use), ...); }, Key::kParts);
  } else {
    use(key);
  }
}

template <std::integral T>
void append_column(Bytes& key, T number) {
  tuple::append(key, number);
}

template <class T>
void append_column(Bytes& key, Number<T> number) {
  tuple::append(key, number.get());
}

template <std::size_t width>
void append_column(Bytes& key, const Text<width>& text) {
  tuple::append(key, text.view());
}

template <std::integral T>
bool set_column(T& column, const tuple::Element& element) {
  const auto* number = std::get_if<std::int64_t>(&element);
  if (number == nullptr || !std::in_range<T>(*number)) return false;
  column = static_cast<T>(*number);
  return true;
}

template <class T>
bool set_column(Number<T>& column, const tuple::Element& element) {
  T number = 0;
  if (!set_column(number, element)) return false;
  column = number;
  return true;
}

template <std::size_t width>
bool set_column(Text<width>& column, const tuple::Element& element) {
  const auto* text = std::get_if<std::string>(&element);
  if (text == nullptr) return false;
  column = Text<width>(*text);
  return column.view() == *text;
}

template <class Key>
Bytes pack_key(const Key& key) {
  Bytes packed;
  for_each_column(key, [&](const auto& column) { append_column(packed, column); });
  return packed;
}

// False if the bytes are not such a key.
template <class Key>
[[nodiscard]] bool unpack_key(ByteView packed, Key& into) {
  bool sound = true;
  for_each_column(into, [&](auto& column) {
    const auto element = tuple::take(packed);
    sound = sound && element && set_column(column, *element);
  });
  return sound && packed.empty();
}

}  // namespace regrow::tpcc
