#pragma once

#include <vector>

#include "common/base/bytes.hpp"

// A bundle is a frame that holds several Cap'n Proto messages, one after the other. ZeroMQ writes small
// frames to its connection 8 KiB at a time, and wakes a thread for each, but takes a large one in two system
// calls.
namespace regrow {

inline constexpr std::size_t kMaxBundleMessages = 1024;
// A sender adds no more to a bundle of this size, and leaves a larger message alone.
inline constexpr std::size_t kFullBundleBytes = 128 * kKiB;

// At least one piece. Whatever is no whole message, or lies past the limit on their number, is the last
// piece.
std::vector<Bytes> split_bundle(Bytes frame);

}  // namespace regrow
