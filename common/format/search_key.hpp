#pragma once

#include <algorithm>

#include "common/base/bytes.hpp"

namespace regrow {

// A key's head: its first eight bytes, padded with zeroes, as a number. Keys whose heads differ sort as their
// heads do.
inline std::uint64_t head_of(ByteView key) {
  const std::size_t size = key.size();
  if (size >= 8) return __builtin_bswap64(load<std::uint64_t>(key.data()));
  std::uint64_t word = 0;
  if (size >= 4) {
    word = load<std::uint32_t>(key.data()) | std::uint64_t{load<std::uint32_t>(key.data() + size - 4)}
                                                 << 8 * (size - 4);
  } else {
    for (std::size_t at = 0; at < size; ++at)
      word |= std::uint64_t{static_cast<std::uint8_t>(key[at])} << 8 * at;
  }
  return __builtin_bswap64(word);
}

// A key with its head worked out once, to be compared with many others. It borrows the bytes.
struct SearchKey {
  SearchKey() = default;
  SearchKey(ByteView key) : bytes(key), head(head_of(key)) {}

  ByteView bytes;
  std::uint64_t head = 0;
};

}  // namespace regrow
