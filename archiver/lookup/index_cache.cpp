#include "archiver/lookup/index_cache.hpp"

#include <utility>

#include "archiver/runs/run_reader.hpp"

namespace regrow::archiver {
namespace {

constexpr std::uint64_t kRecentLookups = 16;
// One search for room passes over at most this many items that are in use.
constexpr std::size_t kMostSpared = 64;
constexpr std::size_t kMostIndexesAhead = 256;
constexpr std::size_t kBookkeepingBytes = 256;

}  // namespace

template <class Item, class Load>
Result<std::shared_ptr<const Item>> IndexCache::get(const RunInfo& run, std::uint64_t offset, Load load) {
  const Key key{run.database, run.lsns, offset};
  if (const auto found = by_key_.find(key); found != by_key_.end()) {
    found->second.used_by = lookups_;
    return std::static_pointer_cast<const Item>(found->second.item);
  }

  REGROW_LET(loaded, load());
  auto item = std::make_shared<const Item>(std::move(loaded));
  const std::size_t cost = item->memory_bytes() + kBookkeepingBytes;
  if (!make_room(cost)) return item;
  bytes_ += cost;
  by_key_[key] = {item, cost, lookups_, lookups_};
  queue_.push_back(key);
  return item;
}

bool IndexCache::make_room(std::size_t cost) {
  for (std::size_t spared = 0; bytes_ + cost > limit_bytes_; queue_.pop_front()) {
    if (queue_.empty() || spared == kMostSpared) return false;
    const Key key = queue_.front();
    Cached& cached = by_key_.at(key);
    const bool was_used_again = std::exchange(cached.queued_by, cached.used_by) != cached.used_by;
    if (was_used_again || cached.used_by + kRecentLookups > lookups_) {
      queue_.push_back(key);
      ++spared;
    } else {
      evict(key);
    }
  }
  return true;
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
    if (by_key_.contains({run.database, run.lsns, 0})) continue;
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
  std::erase_if(queue_, [&](const Key& key) {
    const bool is_of_run = key.database == run.database && key.lsns == run.lsns;
    if (is_of_run) evict(key);
    return is_of_run;
  });
}

void IndexCache::evict(const Key& key) {
  const auto evicted = by_key_.extract(key);
  REGROW_ASSERT(evicted && bytes_ >= evicted.mapped().cost);
  bytes_ -= evicted.mapped().cost;
}

}  // namespace regrow::archiver
