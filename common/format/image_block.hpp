#pragma once

// The contents of an image's block (common/format/block.hpp) are a whole page (common/format/page.hpp), so
// that a miss reads and decompresses nothing else. The page has its own id and LSN. The page's checksum field
// is not used, since the block's checksum covers the page.

#include "common/base/limits.hpp"
#include "common/format/block.hpp"

namespace regrow {

inline constexpr std::uint32_t kImageBlockPages = 1;

}  // namespace regrow
