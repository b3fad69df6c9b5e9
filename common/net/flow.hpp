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

// Flows count time in ticks and not by the clock. So a daemon that was itself stopped for a while does not
// take its callers for stalled.
inline constexpr std::chrono::milliseconds kFlowTick{250};

// What the flows of one listening socket hold together.
struct FlowTotals {
  std::atomic<std::size_t> unsent = 0;
  std::mutex mutex;  // Guards `incoming`, `crowded_out`, and each flow's own state.
  std::size_t incoming = 0;
  std::size_t crowded_out = 0;  // How many flows wait for other flows to free memory.
};

// The memory that one accepted connection takes inside ZeroMQ, in both directions, and the rules that bound
// that memory. The socket's tap, its Acceptor and its queued frames share a flow. Safe from any thread.
//
// A connection is read only while there is room for all of its next frame. So a busy daemon slows its callers
// down, and fails none. A connection is cut off if it holds memory that others need, and makes no progress.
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
  // Nothing more is read, and the bytes that were read no longer count towards the totals.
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
  // The calls below need the totals' mutex.
  Wait needed_wait() const;
  void set_wait(Wait wait);
  void count_incoming();
  void drop_copy();
  int count_untaken_ticks(const std::function<std::size_t()>& in_kernel);

  const std::shared_ptr<FlowTotals> totals_;
  const bool is_encrypted_;
  std::atomic<std::size_t> unsent_ = 0;
  std::atomic<bool> has_sent_all_ = false;  // `unsent_` was 0 at some time since the last tick.
  FrameMeter meter_;
  std::size_t incoming_ = 0;  // This flow's part of FlowTotals::incoming.
  Wait wait_ = Wait::none;
  Copy copy_;
  Stall reading_;
  Stall writing_;
  // The bytes that the kernel held at the last tick plus those written since, and the number of ticks in
  // which the caller has taken none of them.
  std::size_t untaken_ = 0;
  int untaken_ticks_ = 0;
  bool has_delivered_ = false;
  bool has_ended_ = false;
};

}  // namespace regrow
