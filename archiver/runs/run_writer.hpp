#pragma once

#include "archiver/log/limits.hpp"
#include "archiver/log/workspace.hpp"
#include "archiver/runs/changed_ranges.hpp"
#include "archiver/runs/run_index.hpp"
#include "common/format/block.hpp"
#include "common/format/run_block.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Streams sorted records into a run (archiver/runs/run_format.hpp). A Sort or a Merge owns it, on one thread,
// and the draft must outlive it. Add all page records by (page, LSN), then all chapters by LSN, and then call
// finish.
class RunWriter {
 public:
  RunWriter(FileStore::Draft& draft, Identity identity, const Origin& origin, LsnRange lsns,
            std::size_t part_blocks = kPartBlocks);

  Status add_page_record(RunKey key, bool is_image, ByteView encoded);
  Status add_chapter(const EventLog::Blocks& events, const std::vector<ChangedRange>& ranges);
  // Begins to copy a chapter of another run. All of the chapter's stored bytes must follow, in calls of
  // `copy`.
  Status begin_copy(const Chapter& chapter);
  Status copy(ByteView stored);
  // Publishes the draft.
  Result<RunInfo> finish();

 private:
  std::uint64_t position() const { return written_ + buffer_.size(); }
  Status write_block(Codec codec, ByteView contents);
  Status flush_if_full();
  Status end_block();
  Status end_part();

  FileStore::Draft& draft_;
  RunInfo run_;
  std::size_t part_blocks_;
  RunDirectory directory_;
  RunIndex index_;             // For the part that is being written.
  std::vector<PageId> pages_;  // For that part's Bloom filter.
  RunBlockBuilder block_;
  BlockEntry entry_;
  Bytes buffer_;
  std::uint64_t written_ = 0;
};

}  // namespace regrow::archiver
