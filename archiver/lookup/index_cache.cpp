#include "archiver/lookup/index_cache.hpp"

#include "archiver/runs/run_reader.hpp"

namespace regrow::archiver {
namespace {

constexpr std::uint64_t kRecentLookups = 16;
constexpr std::size_t kMostIndexesAhead = 256;
constexpr std::size_t kBookkeepingBytes = 256;

}  // namespace

template <class Item, class Load>
Result<std::shared_ptr<const Item>> IndexCache::get(const RunInfo& run, std::uint64_t offset, Load load) {
  const Key key{run.database, run.lsns.begin, run.lsns.end, offset};
  if (const auto found = by_key_.find(key); found != by_key_.end()) {
    found->second->used_by = lookups_;
    by_use_.splice(by_use_.end(), by_use_, found->second);
    return std::static_pointer_cast<const Item>(found->second->item);
  }

  REGROW_LET(loaded, load());
  auto item = std::make_shared<const Item>(std::move(loaded));
  const std::size_t cost = item->memory_bytes() + kBookkeepingBytes;
  while (bytes_ + cost > limit_bytes_) {
    if (by_use_.empty() || by_use_.front().used_by + kRecentLookups > lookups_) return item;
    evict(by_use_.begin());
  }
  bytes_ += cost;
  by_key_[key] = by_use_.insert(by_use_.end(), {key, item, cost, lookups_});
  return item;
}

Result<std::shared_ptr<const RunDirectory>> IndexCache::get(const RunInfo& run, bool expect_indexes) {
  return get<RunDirectory>(run, 0, [&] {
    const RunReader reader(store_, run);
    Result<RunDirectory> directory = reader.directory();
    if (expect_indexes && directory && directory->parts.size() <= kMostIndexesAhead)
      reader.read_indexes_ahead(directory->parts);
    return directory;
  });
}

void IndexCache::expect(std::span<const RunInfo> runs) {
  std::vector<const RunInfo*> unknown;
  for (const RunInfo& run : runs) {
    if (by_key_.contains({run.database, run.lsns.begin, run.lsns.end, 0})) continue;
    unknown.push_back(&run);
    RunReader::read_ends_ahead(store_, {run.file_name(), run.file_bytes});
  }
  for (const RunInfo* run : unknown) {
    if (!get(*run, true)) return;
  }
}

Result<std::shared_ptr<const RunIndex>> IndexCache::get(const RunInfo& run, const Part& part) {
  return get<RunIndex>(run, part.index_at, [&] { return RunReader(store_, run).index(part); });
}

void IndexCache::forget(const RunInfo& run) {
  auto next = by_key_.lower_bound({run.database, run.lsns.begin, run.lsns.end, 0});
  const auto end = by_key_.upper_bound({run.database, run.lsns.begin, run.lsns.end, UINT64_MAX});
  while (next != end) evict(next++->second);
}

void IndexCache::evict(std::list<Cached>::iterator cached) {
  REGROW_ASSERT(bytes_ >= cached->cost);
  bytes_ -= cached->cost;
  by_key_.erase(cached->key);
  by_use_.erase(cached);
}

}  // namespace regrow::archiver
