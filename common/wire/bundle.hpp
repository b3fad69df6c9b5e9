#pragma once

#include <vector>

#include "common/base/bytes.hpp"

// A bundle is a frame that holds several Cap'n Proto messages, one after the other. Bundles save system calls
// and wake-ups: ZeroMQ writes small frames to its connection 8 KiB at a time, and wakes a thread for each
// frame, but writes a large frame in two calls.
namespace regrow {

inline constexpr std::size_t kMaxBundleMessages = 1024;
// A sender adds no more messages to a bundle that has reached this size. A message that is itself this large
// goes in a frame of its own.
inline constexpr std::size_t kFullBundleBytes = 128 * kKiB;

// The messages of a frame. There is always at least one piece. Bytes that are not a whole message, or that
// lie past kMaxBundleMessages, become the last piece.
std::vector<Bytes> split_bundle(Bytes frame);

}  // namespace regrow
