#pragma once

#include <regrow/tuple.hpp>
#include <tuple>

#include "cluster/tpcc/tables/columns.hpp"

// A key is a struct whose members are columns or shorter keys. The struct lists its members in `kParts`. A
// key is stored as the tuple of all its columns.
namespace regrow::tpcc {

template <class Key, class Use>
void for_each_column(Key& key, const Use& use) {
  if constexpr (requires { Key::kParts; }) {
    std::apply([&](auto... part) { (for_each_column(key.*part, use), ...); }, Key::kParts);
  } else {
    use(key);
  }
}

template <class Column>
void append_column(Bytes& key, const Column& column) {
  if constexpr (requires { column.view(); }) {
    tuple::append(key, column.view());
  } else {
    tuple::append(key, number_in(column));
  }
}

// False if the element does not fit the column.
template <class Column>
bool set_column(Column& column, const tuple::Element& element) {
  if constexpr (requires { column.view(); }) {
    const auto* text = std::get_if<std::string>(&element);
    if (text != nullptr) column = Column(*text);
    return text != nullptr && column.view() == *text;
  } else {
    using Integer = decltype(number_in(column));
    const auto* number = std::get_if<std::int64_t>(&element);
    if (number != nullptr) column = static_cast<Integer>(*number);
    return number != nullptr && std::in_range<Integer>(*number);
  }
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
