#pragma once

#include "archiver/run_index.hpp"
#include "archiver/unsorted_log.hpp"
#include "common/format/run_block.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Streams sorted records into a run (archiver/run_format.hpp). For one thread. The draft must outlive it.
// Give it all page records by (page, LSN), then all events by LSN, then call finish.
class RunWriter {
 public:
  RunWriter(FileStore::Draft& draft, Identity identity, const Origin& origin, LsnRange lsns);

  Status add_page_record(RunKey key, bool is_image, ByteView encoded);
  Status add_event(Lsn lsn, ByteView encoded);
  // Publishes the draft.
  Result<RunInfo> finish(const LogState& at_begin, const LogState& at_end);

 private:
  std::uint64_t position() const { return written_ + buffer_.size(); }
  Status end_block();
  Status end_page_blocks();

  FileStore::Draft& draft_;
  RunInfo run_;  // events_at is 0 while page records still come.
  RunIndex index_;
  std::vector<PageId> pages_;
  RunBlockBuilder block_;
  RunKey first_key_;
  RunKey last_key_;
  Bytes buffer_;
  std::uint64_t written_ = 0;
};

// Sorts a workspace and publishes it as a run. After a failure it may be called again: it starts a new file.
Result<RunInfo> write_run(FileStore& store, Identity identity, const Origin& origin,
                          const SealedWorkspace& sealed);

}  // namespace regrow::archiver
