#pragma once

// The contents of an image's block (common/format/block.hpp) are a whole page (common/format/page.hpp), so
// that a miss reads and decompresses nothing else. It names its own id and LSN. Its checksum field means
// nothing: the block's checksum covers it.

#include "common/base/limits.hpp"
#include "common/format/block.hpp"

namespace regrow {

inline constexpr std::uint32_t kImageBlockPages = 1;

}  // namespace regrow
