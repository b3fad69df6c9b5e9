#pragma once

// The body of a mark record:
//
//   varint  the UTC time
//   sized   the name
//
// The mark that begins a log has another body, and names no point.

#include <optional>

#include "common/base/bytes.hpp"

namespace regrow {

inline constexpr std::size_t kMaxMarkNameBytes = 128;

struct MarkInfo {
  std::uint64_t unix_us = 0;  // Never below an earlier commit's or mark's.
  ByteView name;              // 1 to kMaxMarkNameBytes.
};

inline void append_mark_info(Bytes& out, const MarkInfo& info) {
  append_varint(out, info.unix_us);
  append_sized(out, info.name);
}

// The name points into `body`.
inline std::optional<MarkInfo> decode_mark_info(ByteView body) {
  ByteReader in(body);
  const MarkInfo info{in.varint(), in.sized()};
  if (!in.ok() || !in.at_end() || info.name.empty() || info.name.size() > kMaxMarkNameBytes)
    return std::nullopt;
  return info;
}

}  // namespace regrow
