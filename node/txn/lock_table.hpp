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
// present or not, so there are no phantoms and no conflicts over a neighbouring key.
//
// Each try_lock returns true if the owner has the lock. If not, the owner now waits, in order of arrival,
// until the listener hears that it no longer does. Then it asks again. An owner with many
// locks in a table trades them for one on the whole table.
class LockTable {
 public:
  // Told the id of an owner whose wait has ended: with the lock, or as the youngest in a deadlock. It must
  // not call the lock table.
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

  // Announces finer locks, and keeps the table from being dropped. The finer calls take it themselves.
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
  // Due before an owner is destroyed.
  void release_all(LockOwner& owner);

  // The owner must be waiting.
  static Awaited awaited_by(const LockOwner& owner);
  // The ids of those who stand in a waiting owner's way, holders first.
  static std::vector<std::uint64_t> blockers_of(const LockOwner& owner, std::size_t most);

 private:
  friend class LockOwner;

  // Modes of a table lock, as bits.
  using Modes = std::uint8_t;
  static constexpr Modes kReadIntent = 1, kWriteIntent = 2, kRead = 4, kWrite = 8;

  // The heads of a range's two ends. Most pairs of ranges are told apart by these alone.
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
    std::size_t whole_holders = 0;  // Of kRead or kWrite.
    KeyLocks keys;
    std::vector<RangeLock> ranges;
    std::list<LockOwner*> waiters;
  };

  // One owner's locks in one table.
  struct Holding {
    PageId id;
    Table* table;
    std::size_t place;  // Among the table's holders.
    Modes modes = 0;
    std::vector<KeyLock*> keys;
    bool has_ranges = false;
    std::size_t weight = 0;  // Roughly the bytes of memory that they take.
    std::size_t next_escalation = 0;
  };

  // Its views point to the caller's bytes, or to a Wait's.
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
    // One of those in its way. The wait cannot end before that one lets go of something.
    const LockOwner* blocker = nullptr;
  };

  Holding& holding(LockOwner& owner, PageId table);
  bool try_lock_modes(LockOwner& owner, Holding& held, Modes mode);
  bool try_lock_finer(LockOwner& owner, PageId table, Request& request);
  bool try_acquire(LockOwner& owner, const Request& request);
  void grant(LockOwner& owner, const Request& request);
  void grant_range(LockOwner& owner, Holding& held, const Request& request);
  void add_weight(Holding& held, std::size_t weight);
  void release_finer(LockOwner& owner, Holding& held);
  void grant_waiters(Table& table, const LockOwner& leaver);
  void break_deadlocks(LockOwner& waiter);

  static bool conflict(const Request& a, const Request& b);
  // Each calls `visit` with those who stand in the request's way, until it returns true.
  template <class Visit>
  static bool any_holder(const LockOwner& owner, const Request& request, Visit visit);
  template <class Visit>
  static bool any_blocker(const LockOwner& owner, const Request& request, bool jumps_queue, Visit visit);
  static const LockOwner* find_blocker(const LockOwner& owner, const Request& request, bool jumps_queue);
  // For a request that has just come. `jumps_queue` is set as for a Wait.
  static const LockOwner* first_blocker(const LockOwner& owner, const Request& request, bool& jumps_queue);
  static bool holds_up(const LockOwner& holder, const LockOwner& waiter);

  Listener listener_;
  std::map<PageId, Table> tables_;
  std::size_t weight_ = 0;
  std::uint64_t searches_ = 0;
};

// A transaction, to the lock table, which points to it. A higher id is younger.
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
  boost::container::small_vector<LockTable::Holding, 10> holdings_;
  std::optional<LockTable::Wait> wait_;
  std::uint64_t seen_in_search_ = 0;
};

}  // namespace regrow::node
