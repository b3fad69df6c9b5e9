#pragma once

#include "archiver/tail/tail.hpp"

namespace regrow::archiver {

// Whole batches of log, in LSN order, as blocks (common/format/block.hpp).
struct LogBlocks {
  LsnRange lsns;
  Bytes stored;

  Result<Bytes> unpack(DatabaseId database) const;
};

// The newest log of an archive, for as long as it is only in the tail files and in no workspace. All log is
// there in `archiver.mode = copy`, until something needs it sorted. For one thread.
class Backlog {
 public:
  // It begins empty, at `end`.
  Backlog(Lsn end, LogState state) : end_(end), state_(std::move(state)) {}

  // The batch is durable in the tail.
  void add(const Batch& batch);
  Lsn end() const { return end_; }
  const LogState& state() const { return state_; }

  // About `most_bytes` of log, from the batch that has `from` on. Reading in order costs no search.
  Result<LogBlocks> read(const Tail& tail, Lsn from, std::size_t most_bytes);
  // Whether the bytes agree with the log, as far as it goes.
  Result<bool> matches(const Tail& tail, Lsn lsn, ByteView bytes);

 private:
  // Of the frame after the last that was read.
  struct Place {
    Lsn file;
    std::uint64_t offset = 0;
    Lsn lsn;
  };

  Status read_file(File& file, const Tail& tail, LsnRange wanted, std::size_t most_bytes, LogBlocks& out);

  Lsn end_;
  LogState state_;
  std::optional<Place> place_;
};

}  // namespace regrow::archiver
