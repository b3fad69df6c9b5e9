#include "archiver/lookup/lookup_plan.hpp"

#include <algorithm>

#include "archiver/log/limits.hpp"

namespace regrow::archiver {

LookupPlan::LookupPlan(PageRange pages, LsnRange lsns)
    : pages_(pages), lsns_(lsns), images_(pages.size() <= kMaxNarrowLookupPages ? pages.size() : 0) {}

void LookupPlan::note_image(RunKey image) {
  if (!is_narrow() || !lsns_.contains(image.lsn)) return;
  Lsn& newest = images_[image.page - pages_.begin];
  if (image.lsn <= newest) return;
  if (newest == Lsn{}) ++pages_with_image_;
  newest = image.lsn;
}

LsnRange LookupPlan::needed_lsns() const {
  if (!has_image_of_every_page()) return lsns_;
  return {*std::min_element(images_.begin(), images_.end()), lsns_.end};
}

LsnRange LookupPlan::needed_lsns(PageId page) const {
  if (!is_narrow()) return lsns_;
  return {std::max(lsns_.begin, images_[page - pages_.begin]), lsns_.end};
}

bool LookupPlan::needs(const BlockEntry& block, Lsn run_begin) const {
  const PageId end = std::min(block.last_page + 1, pages_.end);
  for (PageId page = std::max(block.first_page, pages_.begin); page < end; ++page) {
    const LsnRange held{page == block.first_page ? block.first_lsn : run_begin,
                        page == block.last_page ? block.last_lsn + 1 : block.newest_lsn + 1};
    if (held.overlaps(needed_lsns(page))) return true;
  }
  return false;
}

}  // namespace regrow::archiver
