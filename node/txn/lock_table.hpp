#pragma once

#include <boost/container/small_vector.hpp>
#include <functional>
#include <list>
#include <map>
#include <optional>
#include <vector>

#include "common/base/ids.hpp"
#include "node/txn/key_locks.hpp"

namespace regrow::node {

// The keys in [low, high), or from `low` on. They need not exist.
struct KeyRange {
  ByteView low;
  std::optional<ByteView> high;
};

// Strict two-phase locks on tables, keys and key ranges. A range lock covers exactly the keys asked for,
// present or not, so there are no phantoms and no conflicts over a neighbouring key. Transactions owns the
// lock table.
//
// Each try_lock gives true if the owner has the lock. Otherwise the owner now waits, in order of arrival,
// until the listener hears that the wait has ended. Then the owner asks again. An owner with many locks in a
// table trades them for one lock on the whole table.
//
// No two owners hold locks that conflict. An owner waits for at most one lock. There is never a cycle of
// waits: the wait that would close a cycle ends the wait of the cycle's youngest owner.
class LockTable {
 public:
  // Is told the id of an owner whose wait has ended: with the lock, or as the youngest in a deadlock. The
  // listener must not call the lock table.
  using Listener = std::function<void(std::uint64_t owner, bool granted)>;

  enum class Scope : std::uint8_t { table, key, range };

  // What an owner waits for. The keys are views that last as long as the wait.
  struct Awaited {
    PageId table;
    Scope scope;
    KeyRange keys;  // A single key is `low`.
    bool is_held;   // Otherwise only earlier waiters are in the way.
  };

  explicit LockTable(Listener listener) : listener_(std::move(listener)) {}

  // Announces locks on keys or ranges, and keeps the table from being dropped. try_lock_key and
  // try_lock_range take the intent lock themselves.
  bool try_lock_intent(LockOwner& owner, PageId table, Access access);
  bool try_lock_table(LockOwner& owner, PageId table, Access access);
  bool try_lock_key(LockOwner& owner, PageId table, ByteView key, Access access);
  bool try_lock_range(LockOwner& owner, PageId table, KeyRange range, Access access);
  // A read lock that lasts only until release_brief.
  bool try_lock_briefly(LockOwner& owner, PageId table, KeyRange range);
  // Whether no other owner's lock on a key or a range, held or awaited, would make a write lock on this key
  // wait.
  bool is_free(LockOwner& owner, PageId table, ByteView key);

  void release_brief(LockOwner& owner, PageId table);
  void stop_waiting(LockOwner& owner);
  // Must be called before an owner is destroyed.
  void release_all(LockOwner& owner);

  // The owner must be waiting.
  static Awaited awaited_by(const LockOwner& owner);
  // The ids of the owners that stand in a waiting owner's way, holders first.
  static std::vector<std::uint64_t> blockers_of(const LockOwner& owner, std::size_t most);

 private:
  friend class LockOwner;

  // Modes of a table lock, as bits.
  using Modes = std::uint8_t;
  static constexpr Modes kReadIntent = 1, kWriteIntent = 2, kRead = 4, kWrite = 8;

  // The first 8 bytes of a range's two ends, as numbers. Most pairs of ranges are told apart by these alone.
  struct Heads {
    static Heads of(KeyRange range) {
      return {head_of(range.low), range.high ? head_of(*range.high) : UINT64_MAX};
    }
    bool may_meet(Heads other) const { return low <= other.high && other.low <= high; }

    std::uint64_t low = 0;
    std::uint64_t high = UINT64_MAX;
  };

  struct RangeLock {
    Heads heads;
    LockOwner* holder;
    Bytes low;
    std::optional<Bytes> high;
    Access access;
    bool brief;
    KeyRange range() const { return {low, high ? std::optional<ByteView>(*high) : std::nullopt}; }
  };

  struct Table {
    explicit Table(PageId table) : id(table) {}
    PageId id;
    std::vector<std::pair<LockOwner*, Modes>> holders;
    std::size_t whole_holders = 0;  // How many holders have kRead or kWrite.
    KeyLocks keys;
    std::vector<RangeLock> ranges;
    std::list<LockOwner*> waiters;
  };

  // One owner's locks in one table.
  struct HeldLocks {
    PageId id;
    Table* table;
    std::size_t place;  // The owner's index in Table::holders.
    Modes modes = 0;
    std::vector<KeyLock*> keys;
    bool has_ranges = false;
    std::size_t weight = 0;  // Roughly the bytes of memory that these locks take.
    std::size_t next_escalation = 0;
  };

  // A lock that is asked for. Its views point to the caller's bytes, or to the copies in a Wait.
  struct Request {
    Table* table;
    Scope scope;
    Modes mode = 0;
    Access access = Access::read;
    KeyRange keys;
    Heads heads;
    std::size_t hash = 0;  // Of a single key.
    bool brief = false;
  };

  struct Wait {
    Request request;
    Bytes low;
    Bytes high;
    // Someone in the queue waits for this owner, so standing behind would deadlock.
    bool jumps_queue = false;
    // One of the owners in the way. The wait cannot end before that owner lets go of something.
    const LockOwner* blocker = nullptr;
  };

  HeldLocks& locks_of(LockOwner& owner, PageId table);
  bool try_lock_modes(LockOwner& owner, HeldLocks& held, Modes mode);
  bool try_lock_finer(LockOwner& owner, PageId table, Request& request);
  bool try_acquire(LockOwner& owner, const Request& request);
  void grant(LockOwner& owner, const Request& request);
  void grant_range(LockOwner& owner, HeldLocks& held, const Request& request);
  void add_weight(HeldLocks& held, std::size_t weight);
  void release_finer(LockOwner& owner, HeldLocks& held);
  void grant_waiters(Table& table, const LockOwner& leaver);
  void break_deadlocks(LockOwner& waiter);

  static bool conflict(const Request& a, const Request& b);
  // These two call `visit` with each owner that stands in the request's way, until it gives true. any_holder
  // visits only holders; any_blocker also visits earlier waiters.
  template <class Visit>
  static bool any_holder(const LockOwner& owner, const Request& request, Visit visit);
  template <class Visit>
  static bool any_blocker(const LockOwner& owner, const Request& request, bool jumps_queue, Visit visit);
  static const LockOwner* find_blocker(const LockOwner& owner, const Request& request, bool jumps_queue);
  // Like find_blocker, for a request that has just come. It sets `jumps_queue` as a Wait needs it.
  static const LockOwner* first_blocker(const LockOwner& owner, const Request& request, bool& jumps_queue);
  static bool holds_up(const LockOwner& holder, const LockOwner& waiter);

  Listener listener_;
  std::map<PageId, Table> tables_;
  std::size_t weight_ = 0;
  std::uint64_t searches_ = 0;
};

// A transaction, as the lock table sees it. The lock table points to the owner, so an owner cannot move. A
// higher id is younger.
class LockOwner {
 public:
  explicit LockOwner(std::uint64_t id) : id_(id) {}
  LockOwner(const LockOwner&) = delete;
  LockOwner& operator=(const LockOwner&) = delete;

  std::uint64_t id() const { return id_; }
  bool is_waiting() const { return wait_.has_value(); }

 private:
  friend class LockTable;

  std::uint64_t id_;
  boost::container::small_vector<LockTable::HeldLocks, 10> held_;
  std::optional<LockTable::Wait> wait_;
  std::uint64_t seen_in_search_ = 0;
};

}  // namespace regrow::node
