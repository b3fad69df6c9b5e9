#pragma once

#include <boost/container/small_vector.hpp>
#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>
#include <memory>
#include <vector>

#include "common/format/search_key.hpp"

namespace regrow::node {

enum class Access : std::uint8_t { read, write };

class LockOwner;

// The lock on one key. It is linked into either the sorted set or the unsorted list of its KeyLocks. A write
// lock has one holder.
struct KeyLock : boost::intrusive::set_base_hook<>, boost::intrusive::list_base_hook<> {
  KeyLock(ByteView locked, std::size_t key_hash) : key(locked), head(head_of(locked)), hash(key_hash) {}

  bool is_below(SearchKey other) const { return head != other.head ? head < other.head : key < other.bytes; }
  friend bool operator<(const KeyLock& a, const KeyLock& b) {
    return a.head != b.head ? a.head < b.head : a.key < b.key;
  }

  Bytes key;
  std::uint64_t head;
  std::size_t hash;
  std::unique_ptr<KeyLock> next;  // In its bucket.
  boost::container::small_vector<LockOwner*, 2> holders;
  Access access = Access::read;
};

// One table's locks on single keys, in a hash table. Only a range request needs the locks in order, so they
// are sorted when one comes, and most locks are gone before that. The LockTable owns one of these for each
// table.
class KeyLocks {
 public:
  static std::size_t hash_of(ByteView key);

  KeyLock* find(ByteView key, std::size_t hash) const {
    KeyLock* lock = buckets_[hash & (buckets_.size() - 1)].get();
    while (lock != nullptr && (lock->hash != hash || lock->key != key)) lock = lock->next.get();
    return lock;
  }
  // The key must have no lock yet.
  KeyLock& add(ByteView key, std::size_t hash);
  void erase(KeyLock& lock);

  // Give the first lock that is not below `low`, and the lock after a given one. Null at the end.
  const KeyLock* first_from(SearchKey low);
  const KeyLock* after(const KeyLock& lock) const;

 private:
  static constexpr std::size_t kFewestBuckets = 8;

  void rehash(std::size_t buckets);

  // Declared first, so that the locks outlive the containers that link them.
  std::vector<std::unique_ptr<KeyLock>> buckets_{kFewestBuckets};
  boost::intrusive::set<KeyLock> sorted_;
  boost::intrusive::list<KeyLock> unsorted_;
};

}  // namespace regrow::node
