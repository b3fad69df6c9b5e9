#include "common/net/flow.hpp"

#include <algorithm>
#include <utility>

#include "common/base/limits.hpp"

namespace regrow {
namespace {

// A connection may hold this much in each direction whatever others hold, so small requests always pass.
constexpr std::size_t kAssuredFlowBytes = 64 * kKiB;
// Moving less than this does not count as progress. Otherwise a trickle of bytes could hold memory for ever.
constexpr std::size_t kProgressBytes = 64 * kKiB;
constexpr auto kCrowdedStallTicks = std::chrono::seconds(1) / kFlowTick;
constexpr auto kStallTicks = kSilentConnectionLimit / kFlowTick;

}  // namespace

int Flow::Stall::on_tick(bool has_work) {
  if (has_work && moved_bytes < kProgressBytes) return ++ticks;
  *this = {};
  return 0;
}

Flow::Flow(std::shared_ptr<FlowTotals> totals, bool is_encrypted)
    : totals_(std::move(totals)), is_encrypted_(is_encrypted), meter_(is_encrypted) {}

Flow::Turn Flow::before_read() {
  const std::lock_guard lock(totals_->mutex);
  if (has_ended_) return Turn::end;
  set_wait(needed_wait());
  if (wait_ != Wait::none) return Turn::wait;
  meter_.admit();
  count_incoming();
  return Turn::read;
}

Flow::Wait Flow::needed_wait() const {
  const std::size_t more = meter_.announced();
  if ((more == 0 && meter_.is_within_frame()) || incoming_ + more <= kAssuredFlowBytes) return Wait::none;
  if (incoming_ + more > kMaxQueuedRequestBytes) return Wait::for_itself;
  // Until its first message has come through, the caller may have no valid key. Such callers may take only
  // half of the room.
  const std::size_t room = kConnectionShares * kMaxQueuedRequestBytes / (has_delivered_ ? 1 : 2);
  return totals_->incoming + more > room ? Wait::for_others : Wait::none;
}

bool Flow::on_read(ByteView bytes) {
  const std::lock_guard lock(totals_->mutex);
  if (has_ended_ || !meter_.add(bytes)) return false;
  reading_.moved_bytes += bytes.size();
  count_incoming();
  return true;
}

void Flow::on_delivered(std::size_t bytes) {
  const std::lock_guard lock(totals_->mutex);
  has_delivered_ = true;
  reading_ = {};
  meter_.take(bytes);
  count_incoming();
}

bool Flow::has_room_to_send() const {
  const bool is_full = totals_->unsent >= kConnectionShares * kMaxHeldAnswerBytes;
  return unsent_ < (is_full ? kAssuredFlowBytes : kMaxHeldAnswerBytes);
}

void Flow::on_queued(std::size_t bytes) {
  unsent_ += bytes;
  totals_->unsent += bytes;
}

void Flow::on_dequeued(std::size_t bytes, std::shared_ptr<const void> lease) {
  if (!is_encrypted_ || bytes <= kAssuredFlowBytes) return forget_unsent(bytes);
  const std::lock_guard lock(totals_->mutex);
  drop_copy();
  copy_ = {bytes, bytes, std::move(lease)};
  if (has_ended_) drop_copy();
}

void Flow::on_written(std::size_t bytes) {
  const std::lock_guard lock(totals_->mutex);
  writing_.moved_bytes += bytes;
  untaken_ += bytes;
  copy_.unwritten -= std::min(bytes, copy_.unwritten);
  if (copy_.bytes > 0 && copy_.unwritten == 0) drop_copy();
}

std::optional<std::string_view> Flow::on_tick(const std::function<std::size_t()>& in_kernel) {
  const std::lock_guard lock(totals_->mutex);
  const int unread_ticks = writing_.on_tick(!has_sent_all_.exchange(false) && unsent_ > 0);
  // Once all unsent answers together pass one connection's limit, the node holds back large answers. So a
  // slow reader then delays others, and is given less time.
  const bool is_in_the_way = unsent_ > kAssuredFlowBytes && totals_->unsent > kMaxHeldAnswerBytes;
  if (count_untaken_ticks(in_kernel) >= kStallTicks ||
      unread_ticks >= (is_in_the_way ? kCrowdedStallTicks : kStallTicks))
    return "it does not read its answers";
  const int unfinished_ticks = reading_.on_tick(incoming_ > kAssuredFlowBytes);
  if (unfinished_ticks >= kCrowdedStallTicks && (wait_ != Wait::none || totals_->crowded_out > 0))
    return "it holds memory for a message that it does not finish";
  return std::nullopt;
}

void Flow::end() {
  const std::lock_guard lock(totals_->mutex);
  has_ended_ = true;
  set_wait(Wait::none);
  meter_ = FrameMeter(is_encrypted_);
  count_incoming();
  drop_copy();
}

void Flow::forget_unsent(std::size_t bytes) {
  if ((unsent_ -= bytes) == 0) has_sent_all_ = true;
  totals_->unsent -= bytes;
}

void Flow::set_wait(Wait wait) {
  if (std::exchange(wait_, wait) == Wait::for_others) --totals_->crowded_out;
  if (wait == Wait::for_others) ++totals_->crowded_out;
}

void Flow::count_incoming() {
  REGROW_ASSERT(totals_->incoming >= incoming_);
  totals_->incoming -= std::exchange(incoming_, meter_.held());
  totals_->incoming += incoming_;
}

// Answers that fit into the kernel's buffers take no memory here, but their caller may hold locks.
int Flow::count_untaken_ticks(const std::function<std::size_t()>& in_kernel) {
  if (untaken_ == 0) return 0;
  const std::size_t if_none_left = std::exchange(untaken_, in_kernel());
  untaken_ticks_ = untaken_ < if_none_left ? 0 : untaken_ticks_ + 1;
  return untaken_ticks_;
}

void Flow::drop_copy() { forget_unsent(std::exchange(copy_, {}).bytes); }

}  // namespace regrow
