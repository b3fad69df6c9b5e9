#include "node/txn/key_locks.hpp"

#include <utility>

#include "common/format/checksum.hpp"

namespace regrow::node {

std::size_t KeyLocks::hash_of(ByteView key) { return checksum(key, 0); }

KeyLock& KeyLocks::add(ByteView key, std::size_t hash) {
  if (2 * (sorted_.size() + unsorted_.size()) >= buckets_.size()) rehash(4 * buckets_.size());
  std::unique_ptr<KeyLock>& bucket = buckets_[hash & (buckets_.size() - 1)];
  auto lock = std::make_unique<KeyLock>(key, hash);
  lock->next = std::move(bucket);
  bucket = std::move(lock);
  unsorted_.push_back(*bucket);
  return *bucket;
}

void KeyLocks::erase(KeyLock& lock) {
  // A smaller hash table is not worth shrinking, since a busy table would soon need the buckets again.
  constexpr std::size_t kKeptBuckets = 2048;
  REGROW_ASSERT(lock.holders.empty());
  if (lock.boost::intrusive::set_base_hook<>::is_linked()) {
    sorted_.erase(sorted_.iterator_to(lock));
  } else {
    unsorted_.erase(unsorted_.iterator_to(lock));
  }
  std::unique_ptr<KeyLock>* link = &buckets_[lock.hash & (buckets_.size() - 1)];
  while (link->get() != &lock) link = &(*link)->next;
  *link = std::move(lock.next);
  if (buckets_.size() > kKeptBuckets && 32 * (sorted_.size() + unsorted_.size()) < buckets_.size())
    rehash(buckets_.size() / 4);
}

void KeyLocks::rehash(std::size_t buckets) {
  for (auto& chain : std::exchange(buckets_, std::vector<std::unique_ptr<KeyLock>>(buckets))) {
    while (std::unique_ptr<KeyLock> lock = std::move(chain)) {
      std::unique_ptr<KeyLock>& bucket = buckets_[lock->hash & (buckets - 1)];
      chain = std::exchange(lock->next, std::move(bucket));
      bucket = std::move(lock);
    }
  }
}

const KeyLock* KeyLocks::first_from(SearchKey low) {
  unsorted_.clear_and_dispose([this](KeyLock* lock) { sorted_.insert(*lock); });
  const auto found =
      sorted_.lower_bound(low, [](const KeyLock& lock, SearchKey key) { return lock.is_below(key); });
  return found != sorted_.end() ? &*found : nullptr;
}

const KeyLock* KeyLocks::after(const KeyLock& lock) const {
  const auto next = std::next(sorted_.iterator_to(lock));
  return next != sorted_.end() ? &*next : nullptr;
}

}  // namespace regrow::node
