#include "node/server/switchover.hpp"

#include "common/telemetry/log.hpp"
#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

constexpr Duration kTimeToFinish = std::chrono::milliseconds(30);
constexpr Duration kTimeToShip = std::chrono::seconds(2);
// Other standbys leave the chosen standby one lease, and a failed attempt holds them off for another.
constexpr int kLeasesToTakeOver = 3;

}  // namespace

Result<std::string> Switchover::choose_standby(ByteView name) const {
  const LeaseState& lease = parts_.lease;
  if (is_under_way()) return fail(Errc::unavailable, "a switchover is under way already");
  if (!lease.is_armed() || !lease.is_wanted)
    return fail(Errc::invalid_argument,
                "a switchover needs node.durability = remote, since a standby needs leases");
  const auto is_chosen = [&](const LeaseState::Standby& each) {
    return name.empty() ? each.is_up : each.name == name;
  };
  const auto chosen = std::ranges::find_if(lease.standbys, is_chosen);
  if (chosen == lease.standbys.end() && !name.empty())
    return fail(Errc::not_found, "there is no standby {}; see `regrow standby list`", quoted_text(name));
  if (chosen == lease.standbys.end() || !chosen->is_up)
    return fail(Errc::unavailable, "no standby is ready to take over; see `regrow standby list`");
  if (lease.is_lapsed(parts_.clock.now) ||
      !std::ranges::all_of(lease.daemons, &LeaseState::Daemon::allows_takeover) || parts_.archive.problem ||
      parts_.archive.is_standing_in)
    return fail(Errc::unavailable,
                "a switchover needs both the archiver and backupd in order; see `regrow status`");
  return chosen->name;
}

void Switchover::begin(const ReplyTo& request, ByteView standby) {
  const Result<std::string> chosen = choose_standby(standby);
  if (!chosen) return parts_.work.ungated_replies.push_back(encode_reply(request, chosen.error()));
  log::info("switching over to {}", quoted_text(*chosen));
  request_ = request;
  standby_ = *chosen;
  enter(Phase::finishing, kTimeToFinish);
}

void Switchover::enter(Phase phase, Duration limit) {
  phase_ = phase;
  deadline_ = parts_.clock.now + limit;
}

bool Switchover::intercept(Request& request) {
  if (phase_ == Phase::idle) return false;
  if (!has_left() && request.is<Heartbeat, GetStatus, SwitchOver>()) return false;
  if (phase_ == Phase::finishing && request.batch().step > 0) return false;
  const std::uint64_t deadline = deadline_of(request, parts_.clock.ticks);
  held_.push_back({std::move(request), deadline});
  return true;
}

void Switchover::advance() {
  if (phase_ == Phase::finishing && (parts_.sessions.is_empty() || is_late())) {
    parts_.sessions.abort_all(
        {Errc::transaction_lost, "the transaction was rolled back for a switchover; run it again"});
    parts_.settler.fail_all({Errc::unavailable, "the node is switching over; ask the next one"});
    last_work_ = parts_.log.end();
    parts_.log.want_durable(last_work_);
    parts_.log.want_archived();
    enter(Phase::shipping, kTimeToShip);
  }
  if (phase_ == Phase::shipping) {
    const bool is_shipped =
        parts_.archive.durable >= std::max(last_work_, parts_.transactions.commit_point().local);
    if (is_shipped && parts_.sessions.is_empty() && parts_.commits.size() == 0) {
      parts_.work.lease_orders.emplace_back(ReleaseLease{{}, standby_});
      enter(Phase::released, kLeasesToTakeOver * parts_.settings.node.lease + kTimeToShip);
    } else if (is_late()) {
      finish(Error{Errc::unavailable,
                   "the last commits did not reach the archiver in time, so this node goes on"});
    }
  } else if (phase_ == Phase::released && is_late()) {
    parts_.work.lease_orders.emplace_back(ResumeLease{});
    finish(fail(Errc::timeout,
                "the standby {} did not take over, so this node goes on; see the standby's log",
                quoted_text(standby_))
               .value());
  }
  has_left() ? turn_away_held() : expire_held();
}

void Switchover::on_replaced() {
  // Before the release, the takeover was no part of the switchover, and may lack `local` commits.
  if (phase_ != Phase::released) return;
  finish(Done{});
  phase_ = Phase::replaced;
}

void Switchover::finish(const Answer& answer) {
  if (const auto* error = std::get_if<Error>(&answer))
    log::warning("the switchover failed: {}", error->message);
  parts_.work.ungated_replies.push_back(encode_reply(request_, answer));
  turn_away_held();
  phase_ = Phase::idle;
}

// R12: the shipping may take seconds, and a request waits no longer than its deadline.
void Switchover::expire_held() {
  std::erase_if(held_, [this](const Held& held) {
    if (parts_.clock.ticks < held.deadline) return false;
    reply(parts_.work, held.request,
          Error{Errc::timeout, "the deadline passed while the node was switching over; try again"});
    return true;
  });
}

void Switchover::turn_away_held() {
  if (held_.empty()) return;
  const StandbyState standby{parts_.settings, parts_.identity,
                             "it is switching over to " + quoted_text(standby_)};
  for (const Held& held : std::exchange(held_, {}))
    parts_.work.ungated_replies.push_back(reply_as_standby(standby, held.request));
}

}  // namespace regrow::node
