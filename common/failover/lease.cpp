#include "common/failover/lease.hpp"

#include <algorithm>

namespace regrow {
namespace {

using std::chrono::milliseconds;

constexpr std::size_t kMaxGrants = 16;
constexpr std::size_t kMaxReleasedHolders = 16;
constexpr std::size_t kMaxStandbys = 64;
// A winner must sync several files before it can ask for a lease. If rivals waited only one lease, two nodes
// on a slow disk could replace each other for ever.
constexpr int kLeasesForWinnersStart = 4;
constexpr Duration kStandbyMemory = std::chrono::seconds(10);

// Rounded up, and 0 for a time that has passed.
std::uint32_t whole_ms(Duration time) {
  return static_cast<std::uint32_t>(
      std::clamp<std::int64_t>(std::chrono::ceil<milliseconds>(time).count(), 0, UINT32_MAX));
}

bool fits(const Member& member) {
  return member.name.size() <= kMaxMemberNameBytes && member.address.size() <= kMaxMemberAddressBytes;
}

// Not 0, with room to count up, and exact as a number in JSON.
std::uint64_t first_id(std::uint64_t random) { return (random >> 16) + 1; }

Failure ended_epoch(Epoch current, Epoch asked) {
  return fail(Errc::wrong_identity,
              "backupd has the database in epoch {}, so epoch {} is of no use: another node has taken over",
              current.value, asked.value);
}

}  // namespace

// A daemon that has forgotten its attempts goes on from a random number, so that a message about a forgotten
// fence, which may still be on its way, matches no new fence.
Lease::Lease(std::optional<LeaseRecord> saved, Save save, Instant started, std::uint64_t random)
    : record_(saved.value_or(LeaseRecord{.attempt = first_id(random)})),
      save_(std::move(save)),
      started_(started),
      probation_id_(first_id(random)),
      lapse_id_(first_id(random)),
      // R14: the last run may have granted a lease at its very end.
      grants_{{0, started + milliseconds(record_.length_ms)}},
      grace_until_(started + milliseconds(record_.grace_ms)) {}

Status Lease::change(const LeaseRecord& next) {
  sure_length_ms_ = next.seat == record_.seat ? std::min(sure_length_ms_, next.length_ms) : 0;
  is_probation_sure_ = is_probation_sure_ && next.is_on_probation;
  REGROW_TRY(save_(next));
  record_ = next;
  sure_length_ms_ = next.length_ms;
  is_probation_sure_ = next.is_on_probation;
  return {};
}

Standing Lease::renew(const LeaseRequest& request, Lsn log_end, Instant now) {
  if (request.length_ms > 0 && !may_have_seat(request, now)) return standing({}, now);
  if (request.node && fits(*request.node)) node_ = {*request.node, now};
  const Instant until = now + milliseconds(request.length_ms);
  const bool asks = request.length_ms > 0 && !is_released(request.holder);

  LeaseRecord next = record_;
  // R14: the record's length covers every lease that is out. So a shorter length, or 0, has to wait for the
  // longer leases to run down. That also makes a late copy of an earlier node's request harmless.
  if ((asks || request.length_ms == 0) && (request.length_ms > next.length_ms || granted_until() <= until))
    next.length_ms = request.length_ms;
  if (asks && next.is_fenced && request.lift_fence == next.attempt) {
    next.is_fenced = false;
    next.takeover_id = 0;
  }
  if (asks && !next.is_fenced) {
    next.grace_ms = 0;
    next.pair = request.pair;
    next.seat = request.seat;
    if (request.end_probation == probation_id_ && log_end >= request.must_reach) next.is_on_probation = false;
  }
  // If the save fails, the old record decides, and the standing shows that. The node will ask again.
  if (next != record_ || sure_length_ms_ < next.length_ms) static_cast<void>(change(next));

  const bool is_accepted = asks && !record_.is_fenced;
  const bool is_granted = is_accepted && !record_.is_on_probation && sure_length_ms_ >= request.length_ms &&
                          record_.pair == request.pair && record_.seat == request.seat;
  if (is_accepted) {
    void_attempts();
    grace_until_ = precedence_.until = {};
  }
  if (is_granted) grant({request.holder, until}, now);
  Standing answer = standing({}, now);
  answer.is_accepted = is_accepted;
  answer.is_granted = is_granted;
  return answer;
}

// R14: a node that was started on a copy of the serving node's folders has the same epoch, but another seat.
bool Lease::may_have_seat(const LeaseRequest& request, Instant now) const {
  if (record_.seat == 0 || record_.seat == request.seat) return true;
  return record_.seat == request.follows && granted_until() <= now;
}

void Lease::grant(const Grant& granted, Instant now) {
  std::erase_if(grants_, [&](const Grant& each) { return each.until <= now; });
  if (grants_.size() >= kMaxGrants) grants_ = {{0, granted_until()}};
  const auto own = std::ranges::find(grants_, granted.holder, &Grant::holder);
  if (own == grants_.end()) return grants_.push_back(granted);
  own->until = std::max(own->until, granted.until);
}

bool Lease::is_released(std::uint64_t holder) const { return std::ranges::count(released_, holder) > 0; }

void Lease::release(const Release& request, Instant now) {
  // A repeat changes nothing, so that a successor that never comes holds the others up only once.
  if (request.holder == 0 || is_released(request.holder)) return;
  released_.push_back(request.holder);
  if (released_.size() > kMaxReleasedHolders) released_.pop_front();
  // R14: only this holder has promised to answer no more. Its node may have gone on as another holder.
  std::erase_if(grants_, [&](const Grant& each) { return each.holder == request.holder; });
  if (!request.successor.empty()) {
    const milliseconds length(record_.length_ms);
    precedence_ = {request.successor.substr(0, kMaxMemberNameBytes), length, now + length};
  }
  if (request.grace_ms == 0) return;
  grace_until_ = now + milliseconds(request.grace_ms);
  LeaseRecord next = record_;
  next.grace_ms = request.grace_ms;
  // A grace time that a restart forgets costs at most a needless failover.
  static_cast<void>(change(next));
}

Instant Lease::granted_until() const {
  Instant until;
  for (const Grant& each : grants_) until = std::max(until, each.until);
  return until;
}

Instant Lease::lapses_at(const Taker& taker) const {
  Instant at = granted_until();
  // R14: a daemon on probation may have forgotten how long a lease it granted before its start.
  if (record_.is_on_probation) at = std::max(at, started_ + milliseconds(taker.lease_ms));
  if (taker.is_automatic) at = std::max(at, grace_until_);
  if (taker.name != precedence_.name) at = std::max(at, precedence_.until);
  return at;
}

Standing Lease::standing(const Taker& taker, Instant now) const {
  return {.epoch = record_.epoch,
          .length_ms = record_.length_ms,
          .wait_ms = whole_ms(lapses_at(taker) - now),
          .probation = record_.is_on_probation ? probation_id_ : 0,
          .is_copy = !record_.is_on_probation && !record_.is_fenced,  // R15
          .lapse_id = lapse_id_,
          .attempt = record_.attempt,
          .is_fenced = record_.is_fenced,
          .pair = record_.pair,
          .seat = record_.seat,
          .is_held = now < granted_until()};
}

Status Lease::note_standby(const Member& standby, Instant now) {
  if (!fits(standby)) {
    return fail(Errc::too_large, "a standby's name may have {} bytes, and its address {}; shorten them",
                kMaxMemberNameBytes, kMaxMemberAddressBytes);
  }
  std::erase_if(standbys_, [&](const Heard& each) {
    return each.member.name == standby.name || now - each.at > kStandbyMemory;
  });
  // A standby that is left out of the list can take over all the same.
  if (standbys_.size() < kMaxStandbys) standbys_.push_back({standby, now});
  return {};
}

void Lease::add_members(Standing& standing, Instant now) const {
  const auto member_of = [&](const Heard& heard) {
    return Member{heard.member.name, heard.member.address, whole_ms(now - heard.at)};
  };
  if (node_) standing.node = member_of(*node_);
  for (const Heard& each : standbys_) {
    const bool has_taken_over = node_ && node_->member.name == each.member.name && node_->at >= each.at;
    if (!has_taken_over && now - each.at <= kStandbyMemory) standing.standbys.push_back(member_of(each));
  }
  std::ranges::sort(standing.standbys, {}, &Member::name);
}

Status Lease::begin_probation() {
  // Evidence that was gathered before this loss must not end the probation.
  ++probation_id_;
  record_.is_on_probation = true;
  return is_probation_sure_ ? Status() : change(record_);
}

Status Lease::check_lapsed(const Taker& taker, Instant now) const {
  if (taker.is_automatic && record_.length_ms == 0) {
    return fail(Errc::unavailable,
                "the database has no leases, so its node may still be serving; if it is not, use --takeover");
  }
  // R15: this daemon may have lost the second copy of a commit.
  if (taker.is_automatic && record_.is_on_probation) {
    return fail(
        Errc::unavailable,
        "this daemon is on probation, so commits may be missing; start the old node, or use --takeover");
  }
  // R14: the old node may still be answering.
  if (const Instant lapse = lapses_at(taker); now < lapse) {
    return fail(Errc::busy, "another node may hold the lease for {} ms more; stop that node, or wait",
                whole_ms(lapse - now));
  }
  return {};
}

// R14, R15: suppose that a taker fences backupd and pauses. The old node reaches the archiver, lifts the
// fence, and later commits at backupd alone. The archiver's lease has lapsed again when the taker wakes, but
// ending the epoch now would lose those commits, and leave the old node a lease. The lapse id has changed,
// though, which refuses the taker. It is random at each start, so nothing needs saving.
Status Lease::check_attempt(std::uint64_t lapse_id, const Taker& taker, Instant now) const {
  if (lapse_id == 0 && record_.length_ms > 0) {
    return fail(Errc::invalid_argument,
                "the database has leases, so a takeover must first fence backupd; upgrade regrow-node");
  }
  if (lapse_id != 0 && lapse_id != lapse_id_) {
    return fail(
        Errc::condition_failed,
        "a node has been heard from, or the archiver has restarted, since this takeover began; try again");
  }
  return check_lapsed(taker, now);
}

void Lease::void_attempts() { ++lapse_id_; }

Status Lease::admit(Epoch epoch) {
  if (epoch < record_.epoch) return ended_epoch(record_.epoch, epoch);
  if (epoch == record_.epoch) return {};
  LeaseRecord next = record_;
  next.epoch = epoch;
  return change(next);
}

Status Lease::fence(Epoch epoch, std::uint64_t attempt, std::uint64_t takeover_id, const Taker& taker,
                    Instant now) {
  if (takeover_id == 0)
    return fail(Errc::invalid_argument, "a takeover's claim is never 0; send a random one");
  if (epoch <= record_.epoch) return ended_epoch(record_.epoch, epoch);
  const bool is_repeat =
      record_.is_fenced && attempt == record_.attempt && takeover_id == record_.takeover_id;
  if (!is_repeat && attempt != record_.attempt + 1)
    return fail(Errc::condition_failed, "another attempt to take over has come between; try again");
  // A repeat waits too. Its fence may be one whose save seemed to fail, so that the last run went on
  // granting.
  REGROW_TRY(check_lapsed(taker, now));
  if (!is_repeat) {
    LeaseRecord next = record_;
    next.attempt = attempt;
    next.takeover_id = takeover_id;
    next.is_fenced = true;
    REGROW_TRY(change(next));
  }
  const milliseconds length(std::max(record_.length_ms, taker.lease_ms));
  precedence_ = {taker.name.substr(0, kMaxMemberNameBytes), length, now + length};
  return {};
}

// R14: if another fence has taken this one's place, its taker may be ending this very epoch at the archiver.
// If the fence was lifted, the old node serves on, with an archiver that has forgotten the new epoch.
Status Lease::open(Epoch epoch, std::uint64_t attempt, std::uint64_t takeover_id, Instant now) {
  if (takeover_id == 0 || attempt != record_.attempt || takeover_id != record_.takeover_id)
    return fail(Errc::condition_failed, "the fence of this takeover no longer stands; try again");
  if (!record_.is_fenced) return epoch == record_.epoch ? Status() : ended_epoch(record_.epoch, epoch);
  if (epoch <= record_.epoch) return ended_epoch(record_.epoch, epoch);
  LeaseRecord next = record_;
  next.epoch = epoch;
  next.is_fenced = false;
  REGROW_TRY(change(next));
  precedence_.until = now + kLeasesForWinnersStart * precedence_.length;
  return {};
}

Status Lease::save_stand_in_files(Range<std::uint64_t> serials) {
  LeaseRecord next = record_;
  next.stand_in_files = serials;
  return change(next);
}

}  // namespace regrow
