#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>

#include "common/net/frame_meter.hpp"

namespace regrow {

// Flows measure time in ticks, so a daemon that was stopped does not blame its callers.
inline constexpr std::chrono::milliseconds kFlowTick{250};

// What the flows of one listening socket hold together.
struct FlowTotals {
  std::atomic<std::size_t> unsent = 0;
  std::mutex mutex;  // Guards the next two, and each flow.
  std::size_t incoming = 0;
  std::size_t crowded_out = 0;  // The flows that wait for others to make room.
};

// The memory that one accepted connection takes inside ZeroMQ, in both directions, and the rules that bound
// it. Safe from any thread.
//
// A connection is read only while there is room for all of its next frame, so a busy daemon slows its
// callers and fails none. A connection that holds room which others need, and does not get on, is cut off.
class Flow {
 public:
  enum class Turn : std::uint8_t { read, wait, end };

  Flow(std::shared_ptr<FlowTotals> totals, bool is_encrypted);
  Flow(const Flow&) = delete;
  Flow& operator=(const Flow&) = delete;
  ~Flow() { end(); }

  Turn before_read();
  // False if the connection must end.
  bool on_read(ByteView bytes);
  // ZeroMQ has handed on a frame with a body of this size.
  void on_delivered(std::size_t bytes);

  bool has_room_to_send() const;
  void on_queued(std::size_t bytes);
  // ZeroMQ has let go of a queued body. `lease` is kept for as long as ZeroMQ has an encrypted copy.
  void on_dequeued(std::size_t bytes, std::shared_ptr<const void> lease);
  void on_written(std::size_t bytes);

  // Gives the reason if the connection should be cut off. `in_kernel` counts the bytes that have been written
  // and that the caller has not taken; it may add the kernel's overhead.
  std::optional<std::string_view> on_tick(const std::function<std::size_t()>& in_kernel);
  // Nothing more is read, and what has been no longer counts.
  void end();

 private:
  // Counts the ticks in which one direction has had work, and has hardly moved.
  struct Stall {
    int on_tick(bool has_work);

    std::size_t moved_bytes = 0;
    int ticks = 0;
  };

  // The large body that ZeroMQ has encrypted and is writing.
  struct Copy {
    std::size_t bytes = 0;
    std::size_t unwritten = 0;
    std::shared_ptr<const void> lease;
  };

  enum class Wait : std::uint8_t { none, for_itself, for_others };

  void forget_unsent(std::size_t bytes);
  // The rest is called under the mutex.
  Wait needed_wait() const;
  void set_wait(Wait wait);
  void count_incoming();
  void drop_copy();
  int count_untaken_ticks(const std::function<std::size_t()>& in_kernel);

  const std::shared_ptr<FlowTotals> totals_;
  const bool is_encrypted_;
  std::atomic<std::size_t> unsent_ = 0;
  std::atomic<bool> has_sent_all_ = false;  // At some time since the last tick.
  FrameMeter meter_;
  std::size_t incoming_ = 0;  // Its part of the total.
  Wait wait_ = Wait::none;
  Copy copy_;
  Stall reading_;
  Stall writing_;
  // What the kernel had at the last tick and has been given since, and the ticks in which none has left.
  std::size_t untaken_ = 0;
  int untaken_ticks_ = 0;
  bool has_delivered_ = false;
  bool has_ended_ = false;
};

}  // namespace regrow
