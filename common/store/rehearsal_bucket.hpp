#pragma once

#include <memory>

#include "common/io/bucket.hpp"

namespace regrow {

// Shows `real` as it would be after the caller's writes and removals, none of which reaches it. So a comeback
// can be rehearsed with the real code, beside the cluster that owns the prefix. The writes are held in
// memory: past kMaxRehearsalBytes, a write gives no_space.
std::shared_ptr<Bucket> make_rehearsal_bucket(std::shared_ptr<Bucket> real);

inline constexpr std::uint64_t kMaxRehearsalBytes = 256 * kMiB;

}  // namespace regrow
