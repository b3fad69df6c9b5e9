#pragma once

#include <list>
#include <map>
#include <memory>
#include <tuple>

#include "archiver/runs/run_index.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Runs' directories and indexes in memory, up to a bound. For one thread. The store must outlive it.
//
// Every lookup sweeps over the same runs. If they do not all fit, plain LRU would evict each just before its
// next use, so an index that a recent lookup used is kept, and the newcomer is not.
class IndexCache {
 public:
  IndexCache(FileStore& store, std::size_t limit_bytes) : store_(store), limit_bytes_(limit_bytes) {}

  void begin_lookup() { ++lookups_; }
  Result<std::shared_ptr<const RunDirectory>> get(const RunInfo& run);
  // The misses of a restore soon need every index of a run, and would each wait for one.
  Result<std::shared_ptr<const RunDirectory>> get_and_expect_indexes(const RunInfo& run);
  // The same for many runs, whose reads then overlap. Errors are left for `get` to find.
  void expect(std::span<const RunInfo> runs);
  Result<std::shared_ptr<const RunIndex>> get(const RunInfo& run, const Part& part);
  void forget(const RunInfo& run);
  std::size_t memory_bytes() const { return bytes_; }

 private:
  using Key = std::tuple<DatabaseId, Lsn, Lsn, std::uint64_t>;  // The last is the offset in the file.
  struct Cached {
    Key key;
    std::shared_ptr<const void> item;
    std::size_t cost = 0;
    std::uint64_t used_by = 0;  // The number of a lookup.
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
