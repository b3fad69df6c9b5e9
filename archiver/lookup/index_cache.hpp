#pragma once

#include <deque>
#include <memory>
#include <unordered_map>

#include "archiver/runs/run_index.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Keeps runs' directories and indexes in memory, up to a bound. Each reader has its own cache, on its own
// thread. The store must outlive the cache.
//
// Every lookup sweeps over the same runs. If their indexes do not all fit, plain LRU would evict each index
// just before its next use. So an index that a recent lookup used is never evicted; the new index goes
// uncached instead. A lookup meets every run, so a hit only notes its time, and leaves the order of eviction
// to be mended when room is needed.
class IndexCache {
 public:
  IndexCache(FileStore& store, std::size_t limit_bytes) : store_(store), limit_bytes_(limit_bytes) {}

  void begin_lookup() { ++lookups_; }
  // With `expect_indexes`, the run's indexes are read ahead when its directory is loaded. A restore soon
  // needs them all, and otherwise each page miss would wait for one index.
  Result<std::shared_ptr<const RunDirectory>> get(const RunInfo& run, bool expect_indexes = false);
  // Does that for many runs at once, so that their reads overlap. Errors are left for `get` to find.
  void expect(std::span<const RunInfo> runs);
  Result<std::shared_ptr<const RunIndex>> get(const RunInfo& run, const Part& part);
  void forget(const RunInfo& run);
  std::size_t memory_bytes() const { return bytes_; }

 private:
  struct Key {
    DatabaseId database;
    LsnRange lsns;
    std::uint64_t offset = 0;  // In the run's file, or 0 for the directory.
    friend bool operator==(const Key&, const Key&) = default;
  };
  struct Hash {
    std::size_t operator()(const Key& key) const noexcept {
      return key.database.value + key.lsns.begin.value + key.offset;
    }
  };
  struct Cached {
    std::shared_ptr<const void> item;
    std::size_t cost = 0;
    std::uint64_t used_by = 0;    // The number of the last lookup that used the item.
    std::uint64_t queued_by = 0;  // The value of `used_by` when the item went to the back of the queue.
  };

  template <class Item, class Load>
  Result<std::shared_ptr<const Item>> get(const RunInfo& run, std::uint64_t offset, Load load);
  bool make_room(std::size_t cost);
  void evict(const Key& key);

  FileStore& store_;
  std::size_t limit_bytes_;
  std::size_t bytes_ = 0;
  std::uint64_t lookups_ = 0;
  std::unordered_map<Key, Cached, Hash> by_key_;
  std::deque<Key> queue_;  // Each key once. Eviction looks at the front.
};

}  // namespace regrow::archiver
