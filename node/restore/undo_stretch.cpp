#include "node/restore/undo_stretch.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

constexpr std::size_t kMostStretchBytes = 32 * kMiB;
constexpr std::uint64_t kUndoWindowBytes = 512 * kKiB;

}  // namespace

void UndoStretch::add(const LogRecord& record) {
  if (record.lsn < floor_) return;
  LogRecord undo_only = record;
  undo_only.redo = {};
  const std::size_t offset = records_.size();
  append_record(records_, undo_only);
  entries_.push_back({record.lsn, record.page, static_cast<std::uint32_t>(offset),
                      static_cast<std::uint32_t>(records_.size() - offset)});
  if (records_.size() + entries_.size() * sizeof(Entry) > kMostStretchBytes) drop_older_half();
}

void UndoStretch::sort() { std::ranges::sort(entries_, {}, &Entry::lsn); }

void UndoStretch::drop_older_half() {
  sort();
  entries_.erase(entries_.begin(), entries_.begin() + std::ssize(entries_) / 2);
  floor_ = entries_.front().lsn;
  Bytes kept;
  for (Entry& entry : entries_)
    kept.append(records_, std::exchange(entry.offset, static_cast<std::uint32_t>(kept.size())), entry.size);
  records_ = std::move(kept);
}

std::optional<LogRead> UndoStretch::window(Lsn lsn) const {
  const auto first_within = [&](std::uint64_t distance) {
    return std::ranges::lower_bound(entries_, Lsn{lsn.value - std::min(lsn.value, distance)}, {},
                                    &Entry::lsn);
  };
  const auto wanted = first_within(0);
  if (wanted == entries_.end() || wanted->lsn != lsn) return std::nullopt;
  const auto first = first_within(kUndoWindowBytes);
  Bytes bytes(lsn - first->lsn + wanted->size, '\0');
  for (const Entry& entry : std::span(first, wanted + 1))
    records_.copy(bytes.data() + (entry.lsn - first->lsn), entry.size, entry.offset);

  // Those of the next window too, so that they are rebuilt while this one is undone.
  std::vector<PageId> pages{wanted->page};
  const auto last = first_within(2 * kUndoWindowBytes);
  for (auto entry = wanted; entry != last;) {
    if ((--entry)->page != pages.back()) pages.push_back(entry->page);
  }
  return LogRead{lsn, first->lsn, std::move(bytes), std::move(pages)};
}

}  // namespace regrow::node
