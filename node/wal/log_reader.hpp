#pragma once

#include <map>

#include "common/format/commit_search.hpp"
#include "common/format/page.hpp"
#include "node/wal/log_file.hpp"

namespace regrow::node {

// Reads durable log from the node's files, while other threads append to the files and trim them. Asking for
// log that has been trimmed gives Errc::gap. Each actor that reads has its own reader; calls block.
class LogReader {
 public:
  explicit LogReader(LogFolder folder);

  Result<Lsn> oldest() const;
  Result<Bytes> read(LsnRange range);
  // About `most_bytes` of whole groups from `range.begin` on. Both ends of the range lie between groups.
  Result<Bytes> read_groups(LsnRange range, std::size_t most_bytes);
  // Like read_groups, but gives whole records. `until` may lie inside the last record.
  Result<Bytes> read_records(Lsn from, Lsn until, std::size_t most_bytes);
  // Looks through the first MiB or so of the range.
  Result<CommitsFound> find_commits(const CommitSearch& search);

  // Brings a page up to `wanted` by following its chain of records back, to its own LSN or to a full image.
  // Returns the LSN of the first record applied.
  Result<Lsn> roll_forward(Page page, PageId id, Lsn wanted);

 private:
  struct OpenFile {
    std::shared_ptr<File> file;
    Lsn start;
    Lsn end;                  // Lsn::max() for the newest file.
    std::vector<Lsn> blocks;  // Each block's first LSN, or Lsn::max() until it has been seen.
  };

  Result<OpenFile*> file_with(Lsn lsn);
  Result<std::uint64_t> block_with(OpenFile& file, Lsn lsn);
  // Reads up to `count` blocks into buffer_, and gives the blocks before the first invalid one.
  Result<std::vector<LogBlock>> read_blocks(OpenFile& file, std::uint64_t first, std::size_t count);
  Result<Bytes> read_record(Lsn lsn);

  LogFolder folder_;
  std::map<Lsn, OpenFile> files_;
  AlignedBuffer buffer_;
  Lsn last_block_lsn_;
  Bytes last_block_;
};

}  // namespace regrow::node
