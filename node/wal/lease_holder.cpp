#include "node/wal/lease_holder.hpp"

#include <algorithm>

#include "common/format/checksum.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "common/telemetry/log.hpp"
#include "node/base/tuning.hpp"

namespace regrow::node {
namespace {

using std::chrono::milliseconds;

// After a change, requests follow each other quickly, and then slow down to the usual rate.
constexpr Duration kShortestInterval = milliseconds(4);
constexpr Duration kLongestInterval = milliseconds(200);
constexpr int kRenewalsPerLease = 10;
constexpr std::size_t kMostUnanswered = 256;
// A daemon or a standby that has been silent for this long counts as away.
constexpr milliseconds kSilenceLimit{1000};
constexpr Duration kSaveRetry = milliseconds(200);
constexpr std::array kRoles{DaemonRole::archiver, DaemonRole::backupd};

DaemonRole other_than(DaemonRole role) {
  return role == DaemonRole::archiver ? DaemonRole::backupd : DaemonRole::archiver;
}

std::uint32_t ms_of(Duration time) { return static_cast<std::uint32_t>(time / milliseconds(1)); }

struct LeaseReply {
  std::uint64_t id = 0;
  Result<Standing> standing;
};

template <class Reply>
LeaseReply read_reply(Reply reply) {
  if (const Error* error = reply.error()) return {reply.id, Failure(*error)};
  if (reply.standing) return {reply.id, std::move(*reply.standing)};
  return {reply.id, fail(Errc::malformed, "the reply does not fit the request; check the daemon's address")};
}

}  // namespace

LeaseHolder::LeaseHolder(Start start, Instant now)
    : start_(std::move(start)), next_save_(now), last_call_(now) {}

void LeaseHolder::on(const WantLeases& order) {
  wanted_ = order;
  if (order.is_wanted) is_armed_ = true;
  // Without the record, no daemon has been asked to arm leases.
  if (!order.is_wanted && !is_recorded_) is_armed_ = false;
}

void LeaseHolder::on(const ReleaseLease& order) {
  if (!released_) released_ = order;
}

void LeaseHolder::on(ResumeLease) { released_.reset(); }

void LeaseHolder::leave(DaemonRole daemon, Instant now) {
  ++link(daemon).leavers;
  link(daemon).leaving_since = link(daemon).due = link(other_than(daemon)).due = now;
}

Result<bool> LeaseHolder::has_left(DaemonRole daemon, Instant now) const {
  const auto is_disarmed = [](const Link& each) {
    return each.round.mode == Mode::disarm && each.round.is_confirmed;
  };
  const Link& left = link(daemon);
  const Link& other = link(other_than(daemon));
  if (!is_armed_ || !is_recorded_ || is_disarmed(left)) return true;
  // A daemon whose disk takes no writes answers, but can never disarm.
  const Duration waited = now - left.leaving_since;
  if (answers(left, now) && waited < 2 * start_.length) return false;
  // R14: a takeover needs two daemons that are armed, and that have the same pair.
  if (answers(other, now) && (is_disarmed(other) || other.standing.pair == pair())) return true;
  if (waited < 2 * kSilenceLimit) return false;
  return fail(
      Errc::unavailable,
      "neither the archiver nor backupd confirms the move, so a standby could still take over at the old "
      "addresses. Start either, or else make sure that both stay down, and restart the node");
}

// The address of a daemon that is being left is no part of it.
std::uint64_t LeaseHolder::pair() const {
  const auto address = [&](std::size_t role) {
    return links_[role].leavers > 0 ? ByteView() : start_.addresses[role];
  };
  return checksum(address(0), checksum(address(1), 0));
}

void LeaseHolder::on_moved(DaemonRole daemon, std::string address) {
  start_.addresses.at(static_cast<std::size_t>(daemon)) = std::move(address);
}

void LeaseHolder::rejoin(DaemonRole daemon) {
  Link& joined = link(daemon);
  REGROW_ASSERT(joined.leavers > 0);
  joined = {.leavers = joined.leavers - 1};
}

void LeaseHolder::on_saved(const Status& outcome, Instant now) {
  REGROW_ASSERT(saving_.has_value());
  // A record that could not be cleared does no harm: the next start disarms again.
  if (!*std::exchange(saving_, std::nullopt)) return;
  is_recorded_ = outcome.has_value();
  save_failure_ = outcome ? std::nullopt : std::optional(outcome.error());
  if (!outcome) next_save_ = now + kSaveRetry;
}

std::optional<bool> LeaseHolder::take_save(Instant now) {
  if (saving_ || is_armed_ == is_recorded_ || now < next_save_) return std::nullopt;
  is_recorded_ = false;
  return saving_ = is_armed_;
}

bool LeaseHolder::answers(const Link& link, Instant now) const {
  return link.heard && now - *link.heard < kSilenceLimit;
}

void LeaseHolder::on_reply(DaemonRole from, const Bytes& message, Lsn log_end, Instant now) {
  LeaseReply reply = from == DaemonRole::archiver ? read_reply(archiver::decode_reply(message))
                                                  : read_reply(backupd::decode_reply(message));
  Link& daemon = link(from);
  Round& round = daemon.round;
  const auto request = std::ranges::find(round.sent, reply.id, [](const auto& each) { return each.first; });
  if (request == round.sent.end()) return;
  const Instant sent = request->second;
  const bool was_deaf = is_deaf_to(daemon, now);
  round.sent.erase(round.sent.begin(), request + 1);
  if (!reply.standing) {
    daemon.refusal = reply.standing.error();
    return;
  }
  // The shipper and the BackupLink find out that the node has been replaced.
  if (reply.standing->epoch != start_.identity.epoch) return;
  daemon.refusal.reset();
  daemon.heard = now;
  daemon.standing = std::move(*reply.standing);
  daemon.has_more_log =
      daemon.standing.log_epoch == start_.identity.epoch && daemon.standing.log.end > log_end;
  note_seat(daemon, reply.id, now);

  if (was_deaf) daemon.due = now;
  if (round.mode == Mode::renew) return on_renewed(from, reply.id, sent, log_end, now);
  round.is_confirmed = round.mode == Mode::release || daemon.standing.length_ms == 0;
  // A takeover that has its fence already no longer asks backupd whether leases are armed.
  if (round.mode == Mode::disarm && round.is_confirmed && !daemon.standing.is_fenced && !wanted_.is_wanted &&
      std::exchange(is_armed_, false))
    log::info("leases are disarmed");
}

void LeaseHolder::on_renewed(DaemonRole role, std::uint64_t id, Instant sent, Lsn log_end, Instant now) {
  const auto hurry = [now](Link& each) {
    each.due = now;
    each.interval = {};
  };
  Link& daemon = link(role);
  Link& other = link(other_than(role));
  Round& round = daemon.round;
  const Standing& standing = daemon.standing;

  // R14: the daemon counts the lease from when it got the request, which was no earlier than `sent`. A daemon
  // that has more of this epoch's log than the node shows that the node has lost commits, and must not
  // answer.
  if (standing.is_granted && !daemon.has_more_log)
    round.until = std::max(round.until, sent + start_.length * (100 - kLeaseDriftPercent) / 100);

  const std::uint64_t fence = standing.is_fenced ? standing.attempt : 0;
  if (standing.probation != round.obstacle.probation || fence != round.obstacle.fence) {
    if (fence != 0 && fence != round.obstacle.fence)
      log::warning("another node has begun a takeover, which this node tries to call off");
    round.obstacle = {standing.probation, fence, last_id_, log_end};
    if (standing.probation != 0 || fence != 0) hurry(other);
  }

  if (!standing.is_accepted) return;
  const bool had_evidence = has_evidence(other_than(role));
  round.accepted_id = id;
  round.accepted_end = standing.log.end;
  if (!had_evidence && has_evidence(other_than(role))) hurry(other);
}

bool LeaseHolder::has_other_seat(const Link& link) const {
  return link.standing.seat != 0 && link.standing.seat != start_.seat;
}

bool LeaseHolder::is_patience_over(Instant now) const {
  return patient_since_ && now - *patient_since_ >= start_.length;
}

void LeaseHolder::note_seat(Link& link, std::uint64_t id, Instant now) {
  if (!patient_since_ || (has_other_seat(link) && link.standing.is_held)) patient_since_ = now;
  if (link.standing.seat == start_.seat && !link.seated_id) link.seated_id = last_id_;
  if (!has_other_seat(link)) return;
  // The daemon may have served an earlier request before the one that moved the seat.
  if (link.seated_id && id > *link.seated_id) {
    halt_reason_ = {
        Errc::wrong_identity,
        "another node, which runs on a copy of this node's folders, has taken the lease, so this one "
        "stops. For a standby, use empty folders"};
  }
  if (!link.seated_id && !link.was_followed && !link.standing.is_held && may_follow(now)) link.due = now;
}

// R14: two nodes that start at once could each get the seat at one daemon. Neither is then admitted.
void LeaseHolder::review_seats(Instant now) {
  // A daemon that has just restarted only presumes that a lease is out, and names no node.
  const bool has_rival = std::ranges::any_of(links_, [&](const Link& each) {
    return answers(each, now) && has_other_seat(each) && each.standing.is_held && each.standing.node;
  });
  if (!std::exchange(has_rival_, has_rival) && has_rival && is_armed_)
    log::info(
        "the node waits for a lease to lapse that was granted to an earlier run, or to a copy of its "
        "folders");
  const auto is_seated = [](const Link& each) { return each.seated_id.has_value(); };
  const auto suffices = [&](const Link& each) {
    return is_seated(each) && (!each.was_followed || is_patience_over(now));
  };
  if (!has_rival_ && (std::ranges::all_of(links_, is_seated) || std::ranges::any_of(links_, suffices)))
    is_admitted_ = true;
}

// A copy must not take a seat that is free only because the serving node cannot reach that daemon.
bool LeaseHolder::may_follow(Instant now) const {
  const auto is_free = [&](const Link& each) {
    return each.heard && !(has_other_seat(each) && each.standing.is_held);
  };
  if (std::ranges::any_of(links_, &Link::has_more_log)) return false;
  return is_admitted_ || is_patience_over(now) || std::ranges::all_of(links_, is_free);
}

// The archiver voids every takeover under way when it accepts a request, so backupd's fence can then go. A
// daemon on probation has forgotten its fence and its epoch, and the other daemon vouches for both.
bool LeaseHolder::has_evidence(DaemonRole role) const {
  const Obstacle& obstacle = link(role).round.obstacle;
  const Round& witness = link(other_than(role)).round;
  if ((obstacle.probation == 0 && obstacle.fence == 0) || witness.accepted_id <= obstacle.last_id)
    return false;
  // R15: backupd may have forgotten a stand-in log. That no longer matters once the archiver has all of it.
  return role == DaemonRole::archiver || obstacle.probation == 0 || witness.accepted_end >= obstacle.log_end;
}

LeaseHolder::Mode LeaseHolder::mode_for(const Link& link) const {
  if (!wanted_.is_wanted || link.leavers > 0) return Mode::disarm;
  if (!is_recorded_) return Mode::idle;
  return released_ || gives_way_ ? Mode::release : Mode::renew;
}

// A node whose requests arrive, but that gets no replies, can answer no client. If it went on renewing, the
// daemon would keep every standby waiting for ever. So the node asks for no lease until it hears again.
bool LeaseHolder::is_deaf_to(const Link& link, Instant now) const {
  if (link.round.sent.empty()) return false;
  return now - std::max(link.round.sent.front().second, link.heard.value_or(Instant())) > start_.length / 2;
}

void LeaseHolder::ask(DaemonRole role, Instant now, std::vector<Bytes>& requests) {
  Link& daemon = link(role);
  Round& round = daemon.round;
  const auto send = [&](const auto& body) {
    ++last_id_;
    requests.push_back(role == DaemonRole::archiver
                           ? archiver::encode_request({last_id_, start_.identity, body})
                           : backupd::encode_request({last_id_, start_.identity, body}));
  };

  if (round.mode == Mode::idle) return;
  if (daemon.holder == 0) daemon.holder = ++last_holder_;
  LeaseRequest lease{.holder = daemon.holder, .node = start_.node, .seat = start_.seat};
  if (round.mode == Mode::release) {
    const ReleaseLease how = released_.value_or(ReleaseLease{});
    send(Release{daemon.holder, ms_of(how.grace), how.successor});
  } else if (round.mode == Mode::disarm) {
    // A daemon disarms only once no lease is left, so the release saves waiting for that. A lease from
    // before a restart of either side still has to run out, and the grace time keeps standbys off meanwhile.
    if (!round.is_confirmed && (is_armed_ || daemon.standing.length_ms != 0))
      send(Release{daemon.holder, ms_of(2 * start_.length)});
    send(Renew{lease});
  } else if (is_deaf_to(daemon, now) || has_rival_ || halt_reason_) {
    send(StandingQuery{});
  } else {
    lease.length_ms = ms_of(start_.length);
    lease.pair = pair();
    if (has_other_seat(daemon) && !daemon.seated_id && may_follow(now)) {
      lease.follows = daemon.standing.seat;
      daemon.was_followed = true;
    }
    if (has_evidence(role)) {
      lease.lift_fence = round.obstacle.fence;
      lease.end_probation = round.obstacle.probation;
      if (role == DaemonRole::archiver) lease.must_reach = round.obstacle.log_end;
    }
    send(Renew{lease});
  }
  round.sent.emplace_back(last_id_, now);
  if (round.sent.size() > kMostUnanswered) round.sent.pop_front();
}

// Only time in which this actor itself ran counts, so that a process which was stopped does not blame its
// disk.
void LeaseHolder::watch_pulse(Instant now) {
  without_pulse_ += std::min(now - std::exchange(last_call_, now), kLongestInterval);
  const bool gives_way =
      without_pulse_ > kDeviceAnswerLimit && std::ranges::any_of(standbys(now), &LeaseState::Standby::is_up);
  if (gives_way && !gives_way_ && is_armed_)
    log::error(
        "the node gives its lease up to a standby: it hangs, its log's disk hangs, or no folder can hold its "
        "data file");
  gives_way_ = gives_way;
}

LeaseHolder::Requests LeaseHolder::take_requests(Instant now) {
  watch_pulse(now);
  review_seats(now);
  Requests requests{.save_armed = take_save(now)};
  const Duration usual = std::min(start_.length / kRenewalsPerLease, kLongestInterval);
  for (const DaemonRole role : kRoles) {
    Link& daemon = link(role);
    if (const Mode mode = mode_for(daemon); mode != daemon.round.mode) {
      daemon.round = {mode};
      daemon.due = now;
      daemon.interval = {};
      // A daemon grants nothing more to a holder that has released.
      if (mode == Mode::renew) daemon.holder = 0;
    }
    if (now < daemon.due) continue;
    daemon.interval = std::clamp(daemon.interval * 3 / 2, std::min(kShortestInterval, usual), usual);
    daemon.due = now + daemon.interval;
    ask(role, now, role == DaemonRole::archiver ? requests.to_archiver : requests.to_backupd);
  }
  return requests;
}

Instant LeaseHolder::until() const {
  if (!is_armed_) return kNoLeaseNeeded;
  if (!is_admitted_ || has_rival_ || halt_reason_) return Instant::min();
  return std::max(links_[0].round.until, links_[1].round.until);
}

std::vector<LeaseState::Standby> LeaseHolder::standbys(Instant now) const {
  const auto has_just_heard = [&](const Link& daemon, const std::string& name) {
    const auto found = std::ranges::find(daemon.standing.standbys, name, &Member::name);
    return found != daemon.standing.standbys.end() && milliseconds(found->silent_ms) < kSilenceLimit;
  };
  std::vector<LeaseState::Standby> all;
  for (const Link& daemon : links_) {
    if (!answers(daemon, now)) continue;
    for (const Member& standby : daemon.standing.standbys) {
      // A standby that has just taken over is still listed under the name that this node now has.
      if (standby.name == start_.node.name && standby.address == start_.node.address) continue;
      if (std::ranges::find(all, standby.name, &LeaseState::Standby::name) != all.end()) continue;
      const auto agrees = [&](const Link& each) {
        return !answers(each, now) || has_just_heard(each, standby.name);
      };
      all.push_back({standby.name, standby.address, std::ranges::all_of(links_, agrees)});
    }
  }
  std::ranges::sort(all, {}, &LeaseState::Standby::name);
  return all;
}

LeaseState LeaseHolder::state(Instant now) const {
  const auto knows_of_release = [&](const Link& daemon) {
    return daemon.round.mode != Mode::renew &&
           (daemon.round.mode == Mode::idle || daemon.round.is_confirmed || !answers(daemon, now));
  };
  LeaseState state{.until = until(),
                   .order = wanted_.order,
                   .is_wanted = wanted_.is_wanted,
                   .is_given_up = released_ || gives_way_,
                   .is_released = released_ && std::ranges::all_of(links_, knows_of_release),
                   .save_failure = is_armed_ ? save_failure_ : std::nullopt,
                   .standbys = standbys(now),
                   .has_rival = has_rival_};
  for (std::size_t i = 0; i < links_.size(); ++i) {
    const Standing& standing = links_[i].standing;
    state.daemons[i] = {answers(links_[i], now), standing.is_copy,
                        standing.probation != 0, standing.is_fenced,
                        links_[i].refusal,       has_other_seat(links_[i]) || standing.pair != pair()};
  }
  return state;
}

}  // namespace regrow::node
