#pragma once

#include <vector>

#include "archiver/runs/run_index.hpp"

namespace regrow::archiver {

// Which records a lookup still needs, given the images that have been found so far.
class LookupPlan {
 public:
  LookupPlan(PageRange pages, LsnRange lsns);

  PageRange pages() const { return pages_; }
  // Whether it keeps track of single pages. If not, images change nothing.
  bool is_narrow() const { return !images_.empty(); }
  // Once true, nothing older than the images so far is needed.
  bool has_image_of_every_page() const { return is_narrow() && pages_with_image_ == images_.size(); }

  // An image of one of the pages. One outside the lookup's LSNs is ignored.
  void note_image(RunKey image);

  LsnRange needed_lsns() const;
  LsnRange needed_lsns(PageId page) const;
  // Whether a block of the run that begins there may hold a record that is needed.
  bool needs(const BlockEntry& block, Lsn run_begin) const;

 private:
  PageRange pages_;
  LsnRange lsns_;
  std::vector<Lsn> images_;  // Each page's newest, or 0.
  std::size_t pages_with_image_ = 0;
};

}  // namespace regrow::archiver
