#include "node/server/durability_switch.hpp"

#include "common/telemetry/log.hpp"
#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kPatienceTicks = 3 * kTicksPerSecond;
constexpr std::size_t kMostWaiters = 64;

}  // namespace

void DurabilitySwitch::answer(const ReplyTo& request, const Answer& answer) {
  parts_.work.ungated_replies.push_back(encode_reply(request, answer));
}

void DurabilitySwitch::change(const ReplyTo& request, Durability durability) {
  if (waiters_.size() >= kMostWaiters)
    return answer(request, Error{Errc::busy, "node.durability is being changed already; try again later"});
  is_going_local_ = durability == Durability::local;
  parts_.work.lease_orders.emplace_back(WantLeases{!is_going_local_, ++last_order_});
  if (is_going_local_) return waiters_.push_back({request, parts_.clock.ticks + kPatienceTicks});
  for (const Waiter& waiter : std::exchange(waiters_, {}))
    answer(waiter.request, Error{Errc::unavailable, "another request has set node.durability to remote"});
  apply(Durability::remote);
  answer(request, Done{});
}

void DurabilitySwitch::apply(Durability durability) {
  const char* name = durability == Durability::local ? "local" : "remote";
  log::info("durability is now {}", name);
  parts_.settings->note_applied("node.durability", name);
  parts_.commits.set_durability(durability);
}

void DurabilitySwitch::on(LeaseState state) {
  lease_ = std::move(state);
  if (!is_going_local_ || lease_.order != last_order_ || lease_.is_armed()) return;
  is_going_local_ = false;
  apply(Durability::local);
  for (const Waiter& waiter : std::exchange(waiters_, {})) answer(waiter.request, Done{});
}

void DurabilitySwitch::on_tick() {
  for (; !waiters_.empty() && waiters_.front().deadline <= parts_.clock.ticks; waiters_.pop_front()) {
    answer(waiters_.front().request,
           Error{Errc::unavailable,
                 "the node goes local as soon as the archiver or backupd confirms that no standby can take "
                 "over; start either, or name another with `regrow set archiver.address=ADDRESS` and restart "
                 "the node"});
  }
}

}  // namespace regrow::node
