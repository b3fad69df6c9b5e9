#include "node/txn/lock_table.hpp"

#include <algorithm>
#include <utility>

namespace regrow::node {
namespace {

constexpr std::size_t kKeyWeight = 192;
// Every key lock is compared with every range lock, so those weigh more than their memory.
constexpr std::size_t kRangeWeight = 8 * kKiB;
// From this weight in one table on, an owner takes the whole table if nobody is in the way.
constexpr std::size_t kEagerEscalationWeight = 2 * kMiB;
// From this weight on, the owner waits for the whole table.
constexpr std::size_t kForcedEscalationWeight = 8 * kMiB;
// Once all owners' locks together weigh kCrowdedWeight, an owner waits for the whole table much sooner.
constexpr std::size_t kCrowdedWeight = 32 * kMiB;
constexpr std::size_t kCrowdedEscalationWeight = 32 * kKiB;

bool clash(Access a, Access b) { return a == Access::write || b == Access::write; }
bool contains(KeyRange range, ByteView key) { return range.low <= key && (!range.high || key < *range.high); }
bool overlap(KeyRange a, KeyRange b) { return (!b.high || a.low < *b.high) && (!a.high || b.low < *a.high); }
bool touch(KeyRange a, KeyRange b) { return (!b.high || a.low <= *b.high) && (!a.high || b.low <= *a.high); }

}  // namespace

inline bool LockTable::conflict(const Request& a, const Request& b) {
  if (!a.heads.may_meet(b.heads)) return false;
  if (a.scope == Scope::table || b.scope == Scope::table) {
    const auto one_way = [](Modes x, Modes y) {
      return ((x & kWrite) != 0 && y != 0) || ((x & kRead) != 0 && (y & kWriteIntent) != 0);
    };
    return one_way(a.mode, b.mode) || one_way(b.mode, a.mode);
  }
  if (!clash(a.access, b.access)) return false;
  if (a.scope == Scope::key)
    return b.scope == Scope::key ? a.keys.low == b.keys.low : contains(b.keys, a.keys.low);
  return b.scope == Scope::key ? contains(a.keys, b.keys.low) : overlap(a.keys, b.keys);
}

template <class Visit>
bool LockTable::any_holder(const LockOwner& owner, const Request& request, Visit visit) {
  Table& table = *request.table;
  const auto visit_other = [&](LockOwner* holder) { return holder != &owner && visit(*holder); };
  if (request.scope == Scope::table) {
    if (table.whole_holders == 0 && request.mode < kRead) return false;
    return std::any_of(table.holders.begin(), table.holders.end(), [&](const auto& held) {
      return conflict(request, {request.table, Scope::table, held.second}) && visit_other(held.first);
    });
  }
  for (const RangeLock& lock : table.ranges) {
    if (request.heads.may_meet(lock.heads) &&
        conflict(request, {request.table, Scope::range, 0, lock.access, lock.range()}) &&
        visit_other(lock.holder)) {
      return true;
    }
  }
  const auto visit_holders = [&](const KeyLock& lock) {
    return clash(request.access, lock.access) &&
           std::any_of(lock.holders.begin(), lock.holders.end(), visit_other);
  };
  if (request.scope == Scope::key) {
    const KeyLock* lock = table.keys.find(request.keys.low, request.hash);
    return lock != nullptr && visit_holders(*lock);
  }
  for (const KeyLock* lock = table.keys.first_from(request.keys.low);
       lock != nullptr && contains(request.keys, lock->key); lock = table.keys.after(*lock)) {
    if (visit_holders(*lock)) return true;
  }
  return false;
}

template <class Visit>
bool LockTable::any_blocker(const LockOwner& owner, const Request& request, bool jumps_queue, Visit visit) {
  if (any_holder(owner, request, visit)) return true;
  if (jumps_queue) return false;
  for (LockOwner* ahead : request.table->waiters) {
    if (ahead == &owner) break;
    if (conflict(request, ahead->wait_->request) && visit(*ahead)) return true;
  }
  return false;
}

const LockOwner* LockTable::find_blocker(const LockOwner& owner, const Request& request, bool jumps_queue) {
  const LockOwner* blocker = nullptr;
  any_blocker(owner, request, jumps_queue, [&](const LockOwner& each) {
    blocker = &each;
    return true;
  });
  return blocker;
}

bool LockTable::holds_up(const LockOwner& holder, const LockOwner& waiter) {
  return any_holder(waiter, waiter.wait_->request, [&](const LockOwner& each) { return &each == &holder; });
}

LockTable::Awaited LockTable::awaited_by(const LockOwner& owner) {
  REGROW_ASSERT(owner.is_waiting());
  const Request& request = owner.wait_->request;
  return {request.table->id, request.scope, request.keys,
          any_holder(owner, request, [](const LockOwner&) { return true; })};
}

std::vector<std::uint64_t> LockTable::blockers_of(const LockOwner& owner, std::size_t most) {
  std::vector<std::uint64_t> ids;
  if (!owner.wait_) return ids;
  any_blocker(owner, owner.wait_->request, owner.wait_->jumps_queue, [&](const LockOwner& each) {
    if (std::find(ids.begin(), ids.end(), each.id()) == ids.end()) ids.push_back(each.id());
    return ids.size() >= most;
  });
  return ids;
}

LockTable::HeldLocks& LockTable::locks_of(LockOwner& owner, PageId table) {
  for (HeldLocks& held : owner.held_) {
    if (held.id == table) return held;
  }
  Table& entry = tables_.try_emplace(table, table).first->second;
  entry.holders.emplace_back(&owner, 0);
  return owner.held_.emplace_back(HeldLocks{.id = table,
                                            .table = &entry,
                                            .place = entry.holders.size() - 1,
                                            .next_escalation = kEagerEscalationWeight});
}

bool LockTable::try_lock_modes(LockOwner& owner, HeldLocks& held, Modes mode) {
  const bool has_it = (held.modes & (mode | kWrite)) != 0 || (mode == kReadIntent && held.modes != 0);
  return has_it || try_acquire(owner, {held.table, Scope::table, mode});
}

bool LockTable::try_lock_intent(LockOwner& owner, PageId table, Access access) {
  return try_lock_modes(owner, locks_of(owner, table), access == Access::read ? kReadIntent : kWriteIntent);
}

bool LockTable::try_lock_table(LockOwner& owner, PageId table, Access access) {
  return try_lock_modes(owner, locks_of(owner, table), access == Access::read ? kRead : kWrite);
}

bool LockTable::try_lock_key(LockOwner& owner, PageId table, ByteView key, Access access) {
  const std::uint64_t head = head_of(key);
  Request request{nullptr, Scope::key, 0, access, {key, {}}, {head, head}, KeyLocks::hash_of(key)};
  return try_lock_finer(owner, table, request);
}

bool LockTable::try_lock_range(LockOwner& owner, PageId table, KeyRange range, Access access) {
  Request request{nullptr, Scope::range, 0, access, range, Heads::of(range)};
  return try_lock_finer(owner, table, request);
}

bool LockTable::try_lock_briefly(LockOwner& owner, PageId table, KeyRange range) {
  Request request{nullptr, Scope::range, 0, Access::read, range, Heads::of(range), 0, true};
  return try_lock_finer(owner, table, request);
}

bool LockTable::try_lock_finer(LockOwner& owner, PageId table, Request& request) {
  HeldLocks& held = locks_of(owner, table);
  request.table = held.table;
  const bool reads = request.access == Access::read;
  if ((held.modes & (reads ? kRead | kWrite : kWrite)) != 0) return true;
  if (!try_lock_modes(owner, held, reads ? kReadIntent : kWriteIntent)) return false;

  const bool is_crowded = weight_ >= kCrowdedWeight && held.weight >= kCrowdedEscalationWeight;
  if ((held.weight >= held.next_escalation || is_crowded) && !request.brief) {
    const Request whole{held.table, Scope::table, (held.modes & kWriteIntent) != 0 ? kWrite : kRead};
    if (held.weight >= kForcedEscalationWeight || is_crowded ||
        find_blocker(owner, whole, false) == nullptr) {
      return try_acquire(owner, whole);
    }
    held.next_escalation = held.weight + kEagerEscalationWeight / 8;
  }
  return try_acquire(owner, request);
}

const LockOwner* LockTable::first_blocker(const LockOwner& owner, const Request& request, bool& jumps_queue) {
  const std::list<LockOwner*>& waiters = request.table->waiters;
  bool has_queue = false;
  jumps_queue = std::any_of(waiters.begin(), waiters.end(), [&](const LockOwner* waiter) {
    if (!conflict(request, waiter->wait_->request)) return false;
    has_queue = true;
    return holds_up(owner, *waiter);
  });
  return find_blocker(owner, request, jumps_queue || !has_queue);
}

bool LockTable::is_free(LockOwner& owner, PageId table, ByteView key) {
  const HeldLocks& held = locks_of(owner, table);
  const std::uint64_t head = head_of(key);
  const Request request{
      held.table, Scope::key, 0, Access::write, {key, {}}, {head, head}, KeyLocks::hash_of(key)};
  bool jumps_queue = false;
  return (held.modes & kWrite) != 0 || first_blocker(owner, request, jumps_queue) == nullptr;
}

bool LockTable::try_acquire(LockOwner& owner, const Request& request) {
  if (owner.wait_) return false;
  bool jumps_queue = false;
  const LockOwner* blocker = first_blocker(owner, request, jumps_queue);
  if (blocker == nullptr) {
    grant(owner, request);
    return true;
  }
  Wait& wait = owner.wait_.emplace(Wait{request, Bytes(request.keys.low),
                                        Bytes(request.keys.high.value_or(ByteView())), jumps_queue, blocker});
  wait.request.keys.low = wait.low;
  if (request.keys.high) wait.request.keys.high = wait.high;
  request.table->waiters.push_back(&owner);
  break_deadlocks(owner);
  return false;
}

void LockTable::add_weight(HeldLocks& held, std::size_t weight) {
  held.weight += weight;
  weight_ += weight;
}

void LockTable::grant(LockOwner& owner, const Request& request) {
  Table& table = *request.table;
  HeldLocks& held = locks_of(owner, table.id);
  if (request.scope == Scope::range) return grant_range(owner, held, request);
  if (request.scope == Scope::table) {
    if (held.modes < kRead && request.mode >= kRead) ++table.whole_holders;
    REGROW_ASSERT(table.holders[held.place].first == &owner);
    REGROW_ASSERT(request.mode != kWrite || table.whole_holders == 1);
    held.modes |= request.mode;
    table.holders[held.place].second = held.modes;
    if ((held.modes & kWrite) != 0 || (held.modes & (kRead | kWriteIntent)) == kRead)
      release_finer(owner, held);
    return;
  }
  KeyLock* const found = table.keys.find(request.keys.low, request.hash);
  KeyLock& lock = found != nullptr ? *found : table.keys.add(request.keys.low, request.hash);
  // Only readers share a key.
  REGROW_ASSERT(!clash(lock.access, request.access) || lock.holders.empty() ||
                (lock.holders.size() == 1 && lock.holders[0] == &owner));
  lock.access = std::max(lock.access, request.access);
  if (std::find(lock.holders.begin(), lock.holders.end(), &owner) != lock.holders.end()) return;
  lock.holders.push_back(&owner);
  if (held.keys.empty()) held.keys.reserve(16);
  held.keys.push_back(&lock);
  add_weight(held, kKeyWeight + request.keys.low.size());
}

void LockTable::grant_range(LockOwner& owner, HeldLocks& held, const Request& request) {
  const KeyRange keys = request.keys;
  held.has_ranges = true;
  for (RangeLock& lock : held.table->ranges) {
    if (lock.holder != &owner || lock.access != request.access || lock.brief != request.brief ||
        !touch(lock.range(), keys)) {
      continue;
    }
    if (keys.low < lock.low) lock.low = keys.low;
    if (lock.high && (!keys.high || *keys.high > *lock.high)) lock.high = keys.high;
    lock.heads = Heads::of(lock.range());
    return;
  }
  held.table->ranges.push_back({request.heads, &owner, Bytes(keys.low), std::optional<Bytes>(keys.high),
                                request.access, request.brief});
  if (!request.brief) add_weight(held, kRangeWeight);
}

void LockTable::release_finer(LockOwner& owner, HeldLocks& held) {
  for (KeyLock* lock : held.keys) {
    auto& holders = lock->holders;
    holders.erase(std::find(holders.begin(), holders.end(), &owner));
    if (holders.empty()) held.table->keys.erase(*lock);
  }
  held.keys = {};
  if (std::exchange(held.has_ranges, false)) {
    std::erase_if(held.table->ranges, [&](const RangeLock& lock) { return lock.holder == &owner; });
  }
  REGROW_ASSERT(weight_ >= held.weight);
  weight_ -= std::exchange(held.weight, 0);
}

void LockTable::release_brief(LockOwner& owner, PageId table) {
  Table& entry = *locks_of(owner, table).table;
  std::erase_if(entry.ranges, [&](const RangeLock& lock) { return lock.holder == &owner && lock.brief; });
  grant_waiters(entry, owner);
}

void LockTable::stop_waiting(LockOwner& owner) {
  if (!owner.wait_) return;
  Table& table = *owner.wait_->request.table;
  table.waiters.remove(&owner);
  owner.wait_.reset();
  grant_waiters(table, owner);
}

void LockTable::release_all(LockOwner& owner) {
  // Enough idle tables are kept that a busy one is not made anew for each transaction.
  constexpr std::size_t kMostIdleTables = 1024;
  stop_waiting(owner);
  for (HeldLocks& held : owner.held_) {
    Table& table = *held.table;
    release_finer(owner, held);
    REGROW_ASSERT(table.holders[held.place].first == &owner &&
                  (held.modes < kRead || table.whole_holders > 0));
    if (held.modes >= kRead) --table.whole_holders;
    locks_of(*table.holders.back().first, held.id).place = held.place;
    table.holders[held.place] = table.holders.back();
    table.holders.pop_back();
    grant_waiters(table, owner);
    REGROW_ASSERT(!table.holders.empty() || (table.waiters.empty() && table.ranges.empty()));
    if (table.holders.empty() && tables_.size() > kMostIdleTables) tables_.erase(PageId(table.id));
  }
  owner.held_.clear();
}

void LockTable::grant_waiters(Table& table, const LockOwner& leaver) {
  for (auto next = table.waiters.begin(); next != table.waiters.end();) {
    LockOwner& waiter = **next;
    Wait& wait = *waiter.wait_;
    if (wait.blocker == &leaver) wait.blocker = find_blocker(waiter, wait.request, wait.jumps_queue);
    if (wait.blocker != nullptr) {
      ++next;
      continue;
    }
    next = table.waiters.erase(next);
    grant(waiter, wait.request);
    waiter.wait_.reset();
    listener_(waiter.id_, true);
  }
}

// A cycle can only be closed by a new wait, so every cycle goes through the newest waiter.
void LockTable::break_deadlocks(LockOwner& waiter) {
  const auto is_awaited = [&] {
    return std::any_of(waiter.held_.begin(), waiter.held_.end(), [&](const HeldLocks& held) {
      return std::any_of(held.table->waiters.begin(), held.table->waiters.end(),
                         [&](const LockOwner* other) { return holds_up(waiter, *other); });
    });
  };
  struct Visit {
    LockOwner* owner;
    LockOwner* youngest;  // The youngest owner on the path from the waiter to `owner`.
  };
  while (waiter.wait_ && is_awaited()) {
    ++searches_;
    LockOwner* victim = nullptr;
    std::vector<Visit> visits{{&waiter, &waiter}};
    for (std::size_t i = 0; i < visits.size() && victim == nullptr; ++i) {
      const Visit from = visits[i];
      any_blocker(
          *from.owner, from.owner->wait_->request, from.owner->wait_->jumps_queue, [&](LockOwner& blocker) {
            if (&blocker == &waiter) victim = from.youngest;
            if (blocker.wait_ && std::exchange(blocker.seen_in_search_, searches_) != searches_) {
              visits.push_back({&blocker, blocker.id_ > from.youngest->id_ ? &blocker : from.youngest});
            }
            return victim != nullptr;
          });
    }
    if (victim == nullptr) return;
    listener_(victim->id_, false);
    stop_waiting(*victim);
  }
}

}  // namespace regrow::node
