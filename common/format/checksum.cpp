#include "common/format/checksum.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#define REGROW_HAS_XXH3_DISPATCH
// This entry point chooses the widest vectors that the processor has. Its header does not go with
// XXH_INLINE_ALL.
extern "C" std::uint64_t XXH3_64bits_withSeed_dispatch(const void*, std::size_t, std::uint64_t);
#endif

namespace regrow {

std::uint64_t checksum(ByteView bytes, std::uint64_t seed) {
#ifdef REGROW_HAS_XXH3_DISPATCH
  if (bytes.size() >= kKiB) return XXH3_64bits_withSeed_dispatch(bytes.data(), bytes.size(), seed);
#endif
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace regrow
