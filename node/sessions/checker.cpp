#include "node/sessions/checker.hpp"

#include <kj/common.h>

#include "common/format/tree_check.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kMostProblems = 100;
constexpr std::uint32_t kPagesPerVerify = 128;

static_assert(kMaxTreeDepth == Position::kMaxDepth);

}  // namespace

Task Checker::run(Parts parts, Transaction& transaction, CheckReport& report, Progress& progress) {
  const auto clear_progress = kj::defer([&progress] { progress = {}; });
  Checker checker(parts, report, progress);
  co_await checker.check_all(transaction);
}

void Checker::report(std::string problem) {
  if (report_.problems.size() < kMostProblems)
    report_.problems.push_back(subject_ + ": " + std::move(problem));
}

Task Checker::check_all(Transaction& transaction) {
  // The read lock on the catalog keeps tables from coming and going.
  std::vector<Catalog::Entry> entries;
  co_await parts_.catalog.list(transaction, entries);
  start_ = parts_.log.end();
  const std::uint32_t page_count = parts_.index.page_count();
  seen_.resize(page_count);
  report_.pages = page_count;
  progress_ = {0, 2 * std::uint64_t{page_count}};

  for (PageId first; first.value < page_count; first = first + kPagesPerVerify) {
    parts_.loader.verify({first, std::min(first + kPagesPerVerify, PageId{page_count})});
    while (!parts_.loader.try_finish_verify()) co_await parts_.fibers.park();
    progress_ = {first.value, 2 * std::uint64_t{page_count}};
    co_await parts_.fibers.pace(4);
  }
  subject_ = "the catalog";
  Totals totals;
  co_await check_tree(Catalog::kSelf.rows, std::nullopt, totals);
  for (const Catalog::Entry& entry : entries) co_await check_table(entry);
  co_await check_space();
}

Task Checker::check_table(const Catalog::Entry& entry) {
  subject_ = entry.name ? "table " + quoted_text(*entry.name) : "a dropped table";
  const Lsn began = parts_.log.end();
  Totals rows;
  Totals chunks;
  const std::optional<Table> with_large_values = entry.name ? std::optional(entry.table) : std::nullopt;
  co_await check_tree(entry.table.rows, with_large_values, rows);
  co_await check_tree(entry.table.overflow, std::nullopt, chunks);
  if (!entry.name) co_return;
  ++report_.tables;
  report_.rows += rows.cells;
  // A writer adds and removes chunks one at a time, so the sums agree only while there is no writer.
  if (began == parts_.log.end() && parts_.transactions.oldest_writer() == nullptr &&
      rows.chunks_needed != chunks.cells) {
    report(fmt::format("its large values need {} chunks, and it has {}", rows.chunks_needed, chunks.cells));
  }
}

bool Checker::try_descend(PageId root, ByteView key, Position& at, std::vector<Visit>& visits) {
  at.depth = 0;
  for (PageId id = root;; id = at.leaf().child(at.slot())) {
    const std::size_t step = at.depth++;
    const std::size_t parent_slot = step == 0 ? 0 : at.path[step - 1].slot;
    const bool exists = id.value < parts_.index.page_count();
    const TreePage page(exists ? parts_.loader.try_fetch(id) : Page());
    if (exists && (!page || !parts_.loader.try_fetch(SpaceMap::map_of(id)))) return false;
    at.path[step] = {page, 0};

    if (step >= visits.size() || visits[step].page != id || visits[step].parent_slot != parent_slot) {
      if (!exists) report(fmt::format("a link points to page {}, which does not exist", id.value));
      visits.resize(step);
      visits.push_back({id, parent_slot, exists && check_page(at, step)});
      note_seen(id);
    }
    if (!visits[step].is_sound) return true;
    at.path[step].slot = page.is_leaf() ? page.lower_bound(key) : child_slot(page, key);
    if (page.is_leaf()) return true;
  }
}

void Checker::note_seen(PageId page) {
  if (page.value >= seen_.size()) return;
  // While the tree changes, a page can be met again.
  if (seen_[page.value] && parts_.log.end() == start_)
    report(fmt::format("page {} is in two places", page.value));
  if (!seen_[page.value]) progress_.done = std::min(progress_.done + 1, progress_.total);
  seen_[page.value] = true;
}

Task Checker::check_tree(PageId root, std::optional<Table> with_large_values, Totals& totals) {
  std::vector<Visit> visits;
  std::optional<Bytes> next = Bytes();
  Position at;
  while (next) {
    while (!try_descend(root, *next, at, visits)) co_await parts_.fibers.park();
    parts_.tree.prefetch_neighbours(at, false, 32);
    std::vector<std::pair<Bytes, LargeValue>> large_rows;
    if (visits[at.depth - 1].is_sound) {
      totals.cells += at.leaf().count() - at.slot();
      for (std::size_t slot = at.slot(); with_large_values && slot < at.leaf().count(); ++slot) {
        const Cell row = at.leaf().cell(slot);
        if (const auto large = LargeValue::of(row)) large_rows.emplace_back(row.key, *large);
      }
    }
    const std::optional<ByteView> fence = at.upper_fence();
    if (fence && *fence <= *next) {
      report(fmt::format("the tree cannot be followed past page {}", visits[at.depth - 1].page.value));
      co_return;
    }
    next = fence;
    for (const auto& row : large_rows) {
      totals.chunks_needed += row.second.chunk_count();
      co_await check_large(*with_large_values, row.first, row.second);
    }
    co_await parts_.fibers.pace(4);
  }
}

bool Checker::check_page(const Position& at, std::size_t step) {
  const TreePage page = at.path[step].page;
  const auto problem = [&](const char* what) {
    report(fmt::format("page {} {}", page.id().value, what));
    return false;
  };
  if (const char* fault = tree_page_fault(page)) return problem(fault);
  if (step > 0 && page.level() + 1 != at.path[step - 1].page.level()) return problem("is at the wrong level");
  if (!SpaceMap::is_used(parts_.loader.try_fetch(SpaceMap::map_of(page.id())), page.id())) {
    return problem("is in use, but is marked as free");
  }
  const std::size_t first = first_keyed_slot(page);
  if (page.count() <= first) return true;
  const char* fault =
      fence_fault(page.key(first), page.key(page.count() - 1), at.lower_fence(step), at.upper_fence(step));
  return fault == nullptr || problem(fault);
}

Task Checker::check_large(Table table, Bytes key, LargeValue large) {
  const std::size_t last = large.chunk_count() - 1;
  Position at;
  while (!parts_.tree.try_seek(table.overflow, large.chunk_key(last), at)) co_await parts_.fibers.park();
  if (at.found && last * LargeValue::kChunkBytes + at.cell().value.size() == large.size) co_return;
  const Lsn missed_at = parts_.log.end();
  // The row may have been replaced since it was read, and that may even have been rolled back.
  while (!parts_.tree.try_seek(table.rows, key, at)) co_await parts_.fibers.park();
  const std::optional<LargeValue> now = at.found ? LargeValue::of(at.cell()) : std::nullopt;
  if (now && now->number == large.number && at.leaf().lsn() < missed_at) {
    report(fmt::format("the value of key {} is cut short", quoted_text(key)));
  }
}

Task Checker::check_space() {
  subject_ = "the space map";
  for (PageId page; page.value < seen_.size(); ++page) {
    if (seen_[page.value] || SpaceMap::map_of(page) == page) continue;
    while (!parts_.loader.try_fetch(SpaceMap::map_of(page))) co_await parts_.fibers.park();
    // A page that changed during the check may have moved to where the walk had already been.
    if (SpaceMap::is_used(parts_.loader.try_fetch(SpaceMap::map_of(page)), page) && is_unchanged(page)) {
      report(fmt::format("page {} is marked as used, but is in no tree", page.value));
    }
    co_await parts_.fibers.pace();
  }
}

}  // namespace regrow::node
