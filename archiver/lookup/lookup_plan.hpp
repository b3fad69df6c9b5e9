#pragma once

#include <vector>

#include "archiver/runs/run_index.hpp"

namespace regrow::archiver {

// Tracks which records one lookup still needs. A full page image supersedes all earlier records of its page
// (R2), so each image that is found narrows the search. The plan lives for one slice of one lookup.
class LookupPlan {
 public:
  LookupPlan(PageRange pages, LsnRange lsns);

  PageRange pages() const { return pages_; }
  // Whether the lookup has few enough pages for the plan to track each. A wide lookup ignores images.
  bool is_narrow() const { return !images_.empty(); }
  // Once true, nothing older than the images so far is needed.
  bool has_image_of_every_page() const { return is_narrow() && pages_with_image_ == images_.size(); }

  // Notes an image of one of the lookup's pages. An image outside the lookup's LSNs is ignored.
  void note_image(RunKey image);

  LsnRange needed_lsns() const;
  LsnRange needed_lsns(PageId page) const;
  // Whether a block may hold a record that is needed. `run_begin` is the first LSN of the block's run.
  bool needs(const BlockEntry& block, Lsn run_begin) const;

 private:
  PageRange pages_;
  LsnRange lsns_;
  std::vector<Lsn> images_;  // The LSN of each page's newest image, or 0.
  std::size_t pages_with_image_ = 0;
};

}  // namespace regrow::archiver
