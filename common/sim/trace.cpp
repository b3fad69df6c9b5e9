#include "common/sim/trace.hpp"

#include <xxhash.h>

namespace regrow::sim {

void Trace::add(ByteView bytes) { hash_ = XXH3_64bits_withSeed(bytes.data(), bytes.size(), hash_); }

void Trace::add(std::uint64_t number) { hash_ = XXH3_64bits_withSeed(&number, sizeof number, hash_); }

}  // namespace regrow::sim
