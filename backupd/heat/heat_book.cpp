#include "backupd/heat/heat_book.hpp"

#include <algorithm>
#include <cmath>

#include "common/format/block.hpp"
#include "common/format/file_header.hpp"
#include "common/store/hint.hpp"

namespace regrow::backupd {
namespace {

constexpr Duration kShortestSavePause = std::chrono::seconds(10);
constexpr Duration kLongestSavePause = std::chrono::minutes(10);
constexpr double kMovedShareToSave = 0.1;

static_assert(HeatBook::kMaxSavedDatabases * (HeatSummary::kMaxLevels + kKiB) <= kMaxHintBytes);

// The share of all heat, from 0 to 1, that lies in other ranges than before.
double moved_share(const HeatSummary& before, const HeatSummary& after) {
  if (before.ranges_per_level != after.ranges_per_level) return 1;
  const std::size_t step = after.ranges_per_level;
  const std::size_t end = std::max(before.levels.size(), after.levels.size()) * step;
  double total_before = 0;
  double total_after = 0;
  for (std::size_t range = 0; range < end; range += step) {
    total_before += before.heat_of(range);
    total_after += after.heat_of(range);
  }
  if (total_before == 0 || total_after == 0) return total_before == total_after ? 0 : 1;
  double difference = 0;
  for (std::size_t range = 0; range < end; range += step)
    difference += std::abs(before.heat_of(range) / total_before - after.heat_of(range) / total_after);
  return difference / 2;
}

bool is_worth_saving(const CatalogView& catalog, DatabaseId id) {
  const auto database = catalog.databases.find(id);
  return database != catalog.databases.end() && !database->second.is_temporary;
}

}  // namespace

HeatBook HeatBook::decode(ByteView hint) {
  HeatBook book;
  ByteReader in(hint);
  if (in.fixed<std::uint32_t>() != kFormatVersion) return book;
  Bytes scratch;
  while (!in.at_end() && book.latest_.size() < kMaxSavedDatabases) {
    const auto id = in.fixed<DatabaseId>();
    const Result<ByteView> contents = block_size(in.rest()).and_then(
        [&](std::size_t size) { return open_block(in.bytes(size), id, scratch); });
    if (!contents) break;
    ByteReader fields(*contents);
    const auto ranges_per_level = fields.fixed<std::uint32_t>();
    HeatSummary summary{ranges_per_level, Bytes(fields.rest())};
    if (!summary.check()) break;
    book.latest_[id] = std::move(summary);
  }
  return book;
}

Bytes HeatBook::encode(const CatalogView& catalog) const {
  Bytes hint;
  append_fixed(hint, kFormatVersion);
  std::size_t count = 0;
  for (const auto& [id, summary] : latest_) {
    if (!is_worth_saving(catalog, id) || ++count > kMaxSavedDatabases) continue;
    Bytes contents;
    append_fixed(contents, summary.ranges_per_level);
    append_fixed(hint, id);
    append_block(hint, id, Codec::lz4, contents + summary.levels);
  }
  return hint;
}

Status HeatBook::note(const CatalogView& catalog, Identity identity, HeatSummary summary) {
  REGROW_TRY(catalog.find(identity));
  REGROW_TRY(summary.check());
  std::erase_if(latest_, [&](const auto& entry) { return !catalog.databases.contains(entry.first); });
  latest_[identity.database] = std::move(summary);
  return {};
}

HeatSummary HeatBook::find(const CatalogView& catalog, DatabaseId id) const {
  // The count bounds the walk, in case damaged registrations make a cycle.
  for (std::size_t steps = 0; steps < catalog.databases.size(); ++steps) {
    const auto database = catalog.databases.find(id);
    if (database == catalog.databases.end()) break;
    if (const auto found = latest_.find(id); found != latest_.end()) return found->second;
    id = database->second.origin.parent;
  }
  return {};
}

bool HeatBook::is_save_due(const CatalogView& catalog, Instant now) const {
  if (last_save_ && now - *last_save_ < kShortestSavePause) return false;
  return std::ranges::any_of(latest_, [&](const auto& entry) {
    if (!is_worth_saving(catalog, entry.first)) return false;
    const auto saved = saved_.find(entry.first);
    return saved == saved_.end() || now - *last_save_ >= kLongestSavePause ||
           moved_share(saved->second, entry.second) >= kMovedShareToSave;
  });
}

void HeatBook::note_save(Instant now, bool has_succeeded) {
  last_save_ = now;
  saved_.clear();
  if (has_succeeded) saved_ = latest_;
}

}  // namespace regrow::backupd
