#pragma once

#include <optional>

#include "common/format/space_map_page.hpp"
#include "node/btree/page_editor.hpp"
#include "node/buffer/page_loader.hpp"

namespace regrow::node {

// Hands out the lowest free page, so the data file grows only when no page is free. An allocation belongs to
// the group that links the page into a tree (R2). It is never undone, since rollback works by key. The Engine
// owns the space map.
class SpaceMap : public SpaceMapPage {
 public:
  SpaceMap(PageLoader& loader, PageEditor& editor, const RecoveryIndex& index)
      : loader_(loader), editor_(editor), index_(index) {}

  // Once this succeeds, that many calls of allocate do not wait. `pages` is at most 2.
  bool try_prepare(std::size_t pages);
  // The page must be given its contents by PageEditor::replace, in the same group.
  Page allocate();

  bool try_prepare_free(PageId page) { return static_cast<bool>(loader_.try_fetch(map_of(page))); }
  void free(PageId page);

 private:
  // The first free page from `from` on. It may lie in a map that does not exist yet.
  std::optional<PageId> try_find_free(PageId from);
  void set_bit(PageId page, bool used);

  PageLoader& loader_;
  PageEditor& editor_;
  const RecoveryIndex& index_;
  PageId search_from_;  // No page below is free.
};

}  // namespace regrow::node
