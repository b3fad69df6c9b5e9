#pragma once

#include "common/base/bytes.hpp"

namespace regrow {

// XXH3, 64 bits. The seed binds the bytes to their owner, such as a database id.
std::uint64_t checksum(ByteView bytes, std::uint64_t seed);

}  // namespace regrow
