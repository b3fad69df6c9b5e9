#include "cluster/admin/history/tree_audit.hpp"

#include "common/format/checksum.hpp"
#include "common/format/space_map_page.hpp"
#include "common/format/tree_check.hpp"

namespace regrow::cli {
namespace {

constexpr std::size_t kMostProblems = 100;

// Which tree a leaf belongs to is not known yet, so every leaf that looks like the catalog's is kept.
bool may_be_of_catalog(TreePage leaf) {
  for (std::size_t slot = 0; slot < leaf.count(); ++slot) {
    const Cell row = leaf.cell(slot);
    if (row.value.size() != sizeof(Table) || !(row.key.starts_with('n') || row.key.starts_with('d')))
      return false;
  }
  return true;
}

std::uint64_t chunks_needed_by(LargeValue large) {
  std::uint64_t sum = 0;
  for (std::size_t index = 0; index < large.chunk_count(); ++index) {
    sum += checksum(large.chunk_key(index),
                    std::min(LargeValue::kChunkBytes, large.size - index * LargeValue::kChunkBytes));
  }
  return sum;
}

}  // namespace

void TreeAudit::add(Page added) {
  const PageId id{static_cast<std::uint32_t>(pages_.size())};
  const TreePage page(added);
  Summary& summary = pages_.emplace_back(Summary{tree_page_fault(page), page.level()});
  if (SpaceMapPage::map_of(id) == id) kept_[id] = page.view();
  if (summary.fault != nullptr) return;
  if (const std::size_t first = first_keyed_slot(page); first < page.count()) {
    summary.has_keys = true;
    summary.lowest = page.key(first);
    summary.highest = page.key(page.count() - 1);
  }
  if (!page.is_leaf() || (page.count() > 0 && may_be_of_catalog(page))) kept_[id] = page.view();
  if (!page.is_leaf()) return;

  summary.sums.cells = page.count();
  for (std::size_t slot = 0; slot < page.count(); ++slot) {
    const Cell cell = page.cell(slot);
    summary.sums.chunks_held += checksum(cell.key, cell.value.size());
    if ((cell.flags & LargeValue::kFlag) == 0) continue;
    const auto large = cell.value.size() == LargeValue::kCellBytes ? LargeValue::of(cell) : std::nullopt;
    if (!large || large->size > kMaxValueBytes) {
      summary.fault = "has a malformed large value";
      return;
    }
    summary.sums.chunks_needed += chunks_needed_by(*large);
  }
}

client::CheckReport TreeAudit::finish(const std::set<PageId>& tables_in_flux) {
  report_.pages = pages_.size();
  // The log of a new database may not have been archived yet.
  if (pages_.empty()) return report_;
  subject_ = "the catalog";
  Sums sums;
  is_in_catalog_ = true;
  check_tree(kCatalogRoot, std::nullopt, {}, {}, sums);
  is_in_catalog_ = false;
  for (const PageId id : catalog_leaves_) {
    const TreePage leaf(Page(kept_.at(id).data()));
    for (std::size_t slot = 0; slot < leaf.count(); ++slot) {
      check_table(leaf.key(slot), leaf.cell(slot).value, tables_in_flux);
    }
  }

  subject_ = "the space map";
  // A table's row leaves the catalog for a moment when it is created or dropped.
  if (tables_in_flux.contains(kCatalogRoot)) return report_;
  for (PageId id; id.value < pages_.size(); ++id) {
    if (!pages_[id.value].is_seen && SpaceMapPage::map_of(id) != id && is_used(id)) {
      report(fmt::format("page {} is marked as used, but is in no tree", id.value));
    }
  }
  return report_;
}

void TreeAudit::check_table(ByteView key, ByteView value, const std::set<PageId>& tables_in_flux) {
  const bool has_name = key.starts_with('n');
  subject_ = has_name ? "table " + quoted_text(key.substr(1)) : "a dropped table";
  const auto table = load<Table>(value.data());
  Sums rows;
  Sums chunks;
  check_tree(table.rows, std::nullopt, {}, {}, rows);
  check_tree(table.overflow, std::nullopt, {}, {}, chunks);
  if (!has_name) return;
  ++report_.tables;
  report_.rows += rows.cells;
  if (!tables_in_flux.contains(table.rows) && rows.chunks_needed != chunks.chunks_held) {
    report("its chunks are not those that its large values need");
  }
}

// NOLINTNEXTLINE(misc-no-recursion): each call is a level lower, from below kMaxTreeDepth.
void TreeAudit::check_tree(PageId id, std::optional<std::uint8_t> level, Fence low, Fence high, Sums& sums) {
  if (id.value >= pages_.size())
    return report(fmt::format("a link points to page {}, which does not exist", id.value));
  Summary& summary = pages_[id.value];
  const auto problem = [&](const char* what) { report(fmt::format("page {} {}", id.value, what)); };
  if (std::exchange(summary.is_seen, true)) return problem("is in two places");
  if (summary.fault != nullptr) return problem(summary.fault);
  if (level && summary.level != *level) return problem("is at the wrong level");
  if (!is_used(id)) problem("is in use, but is marked as free");
  if (const char* fault =
          summary.has_keys ? fence_fault(summary.lowest, summary.highest, low, high) : nullptr)
    problem(fault);

  if (summary.level == 0) {
    sums.cells += summary.sums.cells;
    sums.chunks_needed += summary.sums.chunks_needed;
    sums.chunks_held += summary.sums.chunks_held;
    if (!is_in_catalog_ || !summary.has_keys) return;
    return kept_.contains(id) ? catalog_leaves_.push_back(id) : problem("has a malformed row");
  }
  const TreePage page(Page(kept_.at(id).data()));
  for (std::size_t slot = 0; slot < page.count(); ++slot) {
    if (page.cell(slot).value.size() != sizeof(PageId)) return problem("is malformed");
    check_tree(page.child(slot), summary.level - 1, slot == 0 ? low : page.key(slot),
               slot + 1 == page.count() ? high : page.key(slot + 1), sums);
  }
}

bool TreeAudit::is_used(PageId id) {
  return SpaceMapPage::is_used(Page(kept_.at(SpaceMapPage::map_of(id)).data()), id);
}

void TreeAudit::report(const std::string& problem) {
  if (report_.problems.size() < kMostProblems) report_.problems.push_back(subject_ + ": " + problem);
}

}  // namespace regrow::cli
