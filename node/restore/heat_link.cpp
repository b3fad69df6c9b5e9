#include "node/restore/heat_link.hpp"

namespace regrow::node {
namespace {

// The BackupLink shares the socket, and counts its ids up from 1.
constexpr std::uint64_t kHeatRequestId = UINT64_MAX;
constexpr std::uint64_t kHeatQueryTicks = ticks_in(std::chrono::milliseconds(500));
constexpr std::uint64_t kHeatSummaryTicks = ticks_in(std::chrono::seconds(2));

}  // namespace

void HeatLink::send(backupd::Request::Body body) {
  work_.to_backupd.push_back(backupd::encode_request({kHeatRequestId, identity_, std::move(body)}));
}

void HeatLink::on_tick() {
  if (clock_.ticks < next_tick_) return;
  if (!has_answer_) {
    send(backupd::HeatQuery{});
    next_tick_ = clock_.ticks + kHeatQueryTicks;
  } else if (periods_sent_ < heat_.busy_periods()) {
    periods_sent_ = heat_.busy_periods();
    send(heat_.summary());
    next_tick_ = clock_.ticks + kHeatSummaryTicks;
  }
}

bool HeatLink::on_reply(const Bytes& message) {
  if (backupd::reply_id(message) != kHeatRequestId) return false;
  const backupd::Reply reply = backupd::decode_reply(message);
  if (has_answer_ || (reply.error() != nullptr && is_transient(*reply.error()))) return true;
  has_answer_ = true;
  if (const auto* summary = std::get_if<backupd::HeatSummary>(&reply.body))
    heat_.seed(*summary, index_.page_count());
  return true;
}

}  // namespace regrow::node
