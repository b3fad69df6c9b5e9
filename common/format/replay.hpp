#pragma once

#include <span>
#include <vector>

#include "common/format/log_record.hpp"
#include "common/format/page.hpp"

namespace regrow {

// The id with which an answer's blocks were checksummed. An answer names an `owner` only for blocks of a
// clone's ancestor.
inline DatabaseId sealing_id(DatabaseId database, DatabaseId owner) {
  return owner == DatabaseId{} ? database : owner;
}

// Rebuilds a range of pages from their backup images and the log since, up to a target LSN. The node's
// rebuilds and backupd's roll-forward each own one replay for each range, on one thread. Any gap is an error,
// so a replay never yields a stale page (R3).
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

  // Loads image blocks whose pages have every record below `min_lsn`, from a backup of `page_count` pages. In
  // this call and the next, `owner` is the ancestor whose id seals the blocks, or 0 for the database itself.
  Status load_images(Lsn min_lsn, std::uint32_t page_count, std::span<const ByteView> blocks,
                     DatabaseId owner = {});
  // Applies run blocks. Together with the earlier slices, they must hold all of the pages' records in
  // `cover`.
  Status apply_slice(LsnRange cover, std::span<const ByteView> blocks, DatabaseId owner = {});
  // Applies a stretch of unsorted log that begins at `start`.
  Status apply_log(Lsn start, ByteView records);

  // The pages have every record below this LSN.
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
  // For each page, the LSN of the last record that could not be applied because an earlier record was
  // missing, or 0. That is not yet an error: lookups leave out the records that a later full image
  // supersedes, and applying that image clears the entry.
  std::vector<Lsn> gaps_;
  Status invalid_;
  Bytes scratch_;
};

}  // namespace regrow
