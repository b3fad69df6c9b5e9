#include "common/net/frame_meter.hpp"

#include <algorithm>
#include <utility>

#include "common/base/limits.hpp"
#include "common/wire/zmq_setup.hpp"

namespace regrow {
namespace {

constexpr std::size_t kGreetingBytes = 64;
constexpr unsigned kLongSizeFlag = 2;
constexpr std::size_t kMaxHandshakeFrameBytes = 8 * kKiB;
// A frame's place in ZeroMQ's queue and in the meter's.
constexpr std::size_t kFrameEntryBytes = 128;
// A small frame stays in the buffer that it was read into, and keeps all of that buffer.
constexpr std::size_t kReadBufferBytes = 20 * kKiB;

}  // namespace

FrameMeter::FrameMeter(bool is_encrypted)
    : overhead_(is_encrypted ? kCurveOverheadBytes : 0),
      handshake_frames_(is_encrypted ? 2 : 1),
      rest_(kGreetingBytes) {}

bool FrameMeter::add(ByteView bytes) {
  bool has_new_frame = false;
  while (!bytes.empty()) {
    if (const std::size_t count = std::min(rest_, bytes.size()); count > 0) {
      rest_ -= count;
      bytes.remove_prefix(count);
      continue;
    }
    header_.push_back(bytes.front());
    bytes.remove_prefix(1);
    const std::size_t size_bytes = (static_cast<unsigned char>(header_[0]) & kLongSizeFlag) != 0 ? 8 : 1;
    if (header_.size() <= size_bytes) continue;
    for (const char byte : ByteView(header_).substr(1))
      rest_ = rest_ << 8U | static_cast<unsigned char>(byte);
    header_.clear();

    if (rest_ > (handshake_frames_ > 0 ? kMaxHandshakeFrameBytes : kMaxMessageBytes + overhead_))
      return false;
    if (handshake_frames_ > 0) {
      --handshake_frames_;
      continue;
    }
    const std::size_t buffer_bytes = std::exchange(has_new_frame, true) ? 0 : kReadBufferBytes;
    frames_.push_back({rest_, rest_ + kFrameEntryBytes + buffer_bytes});
    total_ += frames_.back().cost;
  }
  if (has_new_frame) announced_ = rest_;
  return true;
}

// Any frames before the one that was handed on were ZeroMQ's own, such as pings, and ZeroMQ has dropped them.
void FrameMeter::take(std::size_t body_bytes) {
  const auto whole_end = frames_.end() - (announced_ > 0 ? 1 : 0);
  const auto taken = std::find_if(frames_.begin(), whole_end,
                                  [&](const Frame& frame) { return frame.size == body_bytes + overhead_; });
  if (taken == whole_end) return;
  for (auto count = taken - frames_.begin() + 1; count > 0; --count, frames_.pop_front())
    total_ -= frames_.front().cost;
}

}  // namespace regrow
