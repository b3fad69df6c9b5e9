#pragma once

#include "archiver/tail/tail.hpp"

namespace regrow::archiver {

// Whole batches of log, in LSN order, as blocks (common/format/block.hpp).
struct LogBlocks {
  LsnRange lsns;
  Bytes stored;

  // Gives the log itself, uncompressed.
  Result<Bytes> unpack(DatabaseId database) const;
};

// Reads log back from the tail files while the archiver runs. It remembers where it stopped, so reading in
// LSN order costs no search. For ingest's thread. Use one reader with one Tail only.
class TailReader {
 public:
  // Gives about `most_bytes` of log, from the batch that has `wanted.begin` on. The tail must have all of
  // `wanted`.
  Result<LogBlocks> read(const Tail& tail, LsnRange wanted, std::size_t most_bytes);

 private:
  // Where the next frame is.
  struct Place {
    Lsn file;
    std::uint64_t offset = 0;
    Lsn lsn;
  };

  Status read_file(File& file, const Tail& tail, LsnRange wanted, std::size_t most_bytes, LogBlocks& out);

  std::optional<Place> place_;
};

}  // namespace regrow::archiver
