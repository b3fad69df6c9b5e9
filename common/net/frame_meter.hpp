#pragma once

#include <deque>

#include "common/base/bytes.hpp"

namespace regrow {

// Follows the bytes that a caller sends, to know how much memory ZeroMQ holds for frames that it has not
// handed on. ZeroMQ's own bounds count neither bytes, nor the frames of a message that has not ended. A Flow
// owns the meter, and uses it under its mutex.
//
//   stream  a greeting of 64 bytes, one frame of handshake (two with CURVE), then the frames of messages
//   frame   a byte of flags, the body's size (8 bytes, big-endian, if flag 2 is set; else 1), the body
//
// CURVE hides which frame ends a message, but not the sizes.
class FrameMeter {
 public:
  explicit FrameMeter(bool is_encrypted);

  // The bytes of one read. False if they announce a frame that is too large.
  bool add(ByteView bytes);
  // ZeroMQ has handed on a frame with a body of this size.
  void take(std::size_t body_bytes);

  std::size_t held() const { return total_ - announced_; }
  // The bytes still to come of a frame that has begun. They count as held once `admit` is called, which must
  // be before the next read.
  std::size_t announced() const { return announced_; }
  void admit() { announced_ = 0; }
  bool is_within_frame() const { return rest_ > 0; }

 private:
  struct Frame {
    std::size_t size;
    std::size_t cost;
  };

  std::size_t overhead_;
  int handshake_frames_;  // Handshake frames that have yet to begin.
  std::size_t rest_;      // The bytes left of the greeting, or of the current frame's body.
  Bytes header_;
  std::deque<Frame> frames_;
  std::size_t total_ = 0;  // The sum of the frames' costs.
  std::size_t announced_ = 0;
};

}  // namespace regrow
