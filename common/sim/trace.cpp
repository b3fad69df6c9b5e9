#include "common/sim/trace.hpp"

#include "common/format/checksum.hpp"

namespace regrow::sim {

void Trace::add(ByteView bytes) { hash_ = checksum(bytes, hash_); }

void Trace::add(std::uint64_t number) {
  add(ByteView(reinterpret_cast<const char*>(&number), sizeof number));
}

}  // namespace regrow::sim
