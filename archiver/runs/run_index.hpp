#pragma once

// The index of a part of a run is stored as varints. A key is stored as two of them: its page minus the page
// of the previous key in the list, and its LSN minus the run's first LSN.
//
//   the run's first LSN
//   the number of page blocks; for each, its size, its first key, its last key, and its highest LSN minus
//     the run's first
//   the number of full page images; for each, its key
//   the size of the Bloom filter, and its bits

#include <span>
#include <vector>

#include "archiver/runs/bloom_filter.hpp"
#include "archiver/runs/run_directory.hpp"

namespace regrow::archiver {

// The sort key of a page record.
struct RunKey {
  PageId page;
  Lsn lsn;
};

// An entry of a part's index. The block's keys go from (first_page, first_lsn) to (last_page, last_lsn).
struct BlockEntry {
  std::uint64_t offset = 0;  // In the file.
  Lsn first_lsn;
  Lsn last_lsn;
  Lsn newest_lsn;  // The highest LSN of any record in the block.
  PageId first_page;
  PageId last_page;
  std::uint32_t size = 0;
};

// Finds a part's page records. Both lists are sorted by (page, LSN).
struct RunIndex {
  std::vector<BlockEntry> blocks;
  std::vector<RunKey> images;
  BloomFilter filter;

  // The blocks whose keys span any of the pages, and the images of the pages. Both point into the index.
  std::span<const BlockEntry> blocks_of(PageRange pages) const;
  std::span<const RunKey> images_of(PageRange pages) const;
  std::size_t memory_bytes() const;
};

Bytes encode_run_index(const RunIndex& index, Lsn run_begin);
Result<RunIndex> decode_run_index(ByteView contents, Lsn run_begin, const Part& part);

}  // namespace regrow::archiver
