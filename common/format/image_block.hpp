#pragma once

// The contents of an image's block (common/format/block.hpp) are one or two whole pages
// (common/format/page.hpp). Each names its own id and LSN. Their checksum fields mean nothing: the block's
// checksum covers them.

#include "common/format/block.hpp"
#include "common/limits.hpp"

namespace regrow {

inline constexpr std::uint32_t kImageBlockPages = kBlockTargetBytes / kPageBytes;

}  // namespace regrow
