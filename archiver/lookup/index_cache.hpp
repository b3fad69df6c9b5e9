#pragma once

#include <list>
#include <map>
#include <memory>
#include <tuple>

#include "archiver/runs/run_index.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Keeps runs' directories and indexes in memory, up to a bound. Each reader has its own cache, on its own
// thread. The store must outlive the cache.
//
// Every lookup sweeps over the same runs. If their indexes do not all fit, plain LRU would evict each index
// just before its next use. So an index that a recent lookup used is never evicted; the new index goes
// uncached instead.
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
  using Key = std::tuple<DatabaseId, Lsn, Lsn, std::uint64_t>;  // A run, and an offset in its file.
  struct Cached {
    Key key;
    std::shared_ptr<const void> item;
    std::size_t cost = 0;
    std::uint64_t used_by = 0;  // The number of the last lookup that used the item.
  };

  template <class Item, class Load>
  Result<std::shared_ptr<const Item>> get(const RunInfo& run, std::uint64_t offset, Load load);
  void evict(std::list<Cached>::iterator cached);

  FileStore& store_;
  std::size_t limit_bytes_;
  std::size_t bytes_ = 0;
  std::uint64_t lookups_ = 0;
  std::list<Cached> by_use_;  // Least recent first.
  std::map<Key, std::list<Cached>::iterator> by_key_;
};

}  // namespace regrow::archiver
