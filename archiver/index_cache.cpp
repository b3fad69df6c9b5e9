#include "archiver/index_cache.hpp"

#include "archiver/run_reader.hpp"

namespace regrow::archiver {
namespace {

constexpr std::uint64_t kRecentLookups = 16;
constexpr std::size_t kBookkeepingBytes = 256;

std::size_t cost_of(const RunIndex& index) { return index.memory_bytes() + kBookkeepingBytes; }

}  // namespace

Result<std::shared_ptr<const RunIndex>> IndexCache::get(const RunInfo& run) {
  const Key key{run.database, run.lsns.begin, run.lsns.end};
  if (const auto found = by_key_.find(key); found != by_key_.end()) {
    found->second->used_by = lookups_;
    by_use_.splice(by_use_.end(), by_use_, found->second);
    return found->second->index;
  }

  REGROW_LET(loaded, RunReader(store_, run).index());
  auto index = std::make_shared<const RunIndex>(std::move(loaded));
  const std::size_t cost = cost_of(*index);
  while (bytes_ + cost > limit_bytes_) {
    if (by_use_.empty() || by_use_.front().used_by + kRecentLookups > lookups_) return index;
    bytes_ -= cost_of(*by_use_.front().index);
    by_key_.erase(by_use_.front().key);
    by_use_.pop_front();
  }
  bytes_ += cost;
  by_key_[key] = by_use_.insert(by_use_.end(), {key, index, lookups_});
  return index;
}

}  // namespace regrow::archiver
