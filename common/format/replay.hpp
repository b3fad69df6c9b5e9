#pragma once

#include <span>
#include <vector>

#include "common/format/log_record.hpp"
#include "common/format/page.hpp"

namespace regrow {

// The id that seals the blocks of an answer that names `owner`.
inline DatabaseId sealing_id(DatabaseId database, DatabaseId owner) {
  return owner == DatabaseId{} ? database : owner;
}

// Rebuilds a range of pages from their backup images and the log since, up to a target LSN.
//
// Runs cover disjoint LSN ranges and are each sorted by page, so applying them oldest first gives each page
// its records in LSN order. That is the merge, and it needs one chunk in memory at a time.
//
// Call load_images, then apply_slice and apply_log until covered() reaches the target, then finish. Until
// finish succeeds, the pages must not be used.
class Replay {
 public:
  // `memory` has room for `pages`, and outlives the replay.
  Replay(DatabaseId database, PageRange pages, Lsn target, char* memory);

  // Image blocks that hold every record below `min_lsn`, from a backup of `page_count` pages. In this call
  // and the next, `owner` is the ancestor whose id seals the blocks, or 0 for the database itself.
  Status load_images(Lsn min_lsn, std::uint32_t page_count, std::span<const ByteView> blocks,
                     DatabaseId owner = {});
  // Run blocks that, with the earlier ones, hold the pages' records in `cover`.
  Status apply_slice(LsnRange cover, std::span<const ByteView> blocks, DatabaseId owner = {});
  // A stretch of the log itself.
  Status apply_log(Lsn start, ByteView records);

  // The pages have every record below this.
  Lsn covered() const { return covered_; }
  Status finish() const;

 private:
  Page page(PageId id) const { return Page(memory_ + std::size_t{id - pages_.begin} * kPageBytes); }
  Status check_meets(Lsn start) const;
  void apply(const LogRecord& record);

  DatabaseId database_;
  PageRange pages_;
  Lsn target_;
  char* memory_;
  Lsn covered_;
  // For each page, the last record that did not follow it, or 0. A later full image clears it: lookups leave
  // out what an image supersedes.
  std::vector<Lsn> gaps_;
  Status invalid_;
  Bytes scratch_;
};

}  // namespace regrow
