#pragma once

#include <fmt/core.h>

#include "common/base/bytes.hpp"

namespace regrow {

// The receipt of a committing request, as schemas/client.capnp lays it out.
inline std::string make_receipt(ByteView ticket, std::uint64_t request, std::uint32_t timeout_ms) {
  Bytes bytes(ticket);
  append_fixed(bytes, request);
  append_fixed(bytes, timeout_ms);
  std::uint32_t crc = UINT32_MAX;
  for (const char byte : bytes) {
    crc ^= static_cast<std::uint8_t>(byte);
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) != 0 ? 0xedb88320 : 0);
  }
  append_fixed(bytes, ~crc);
  return to_hex(bytes);
}

}  // namespace regrow
