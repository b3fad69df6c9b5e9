#pragma once

#include <vector>

#include "archiver/log/limits.hpp"
#include "archiver/lookup/index_cache.hpp"
#include "archiver/lookup/lineage.hpp"

namespace regrow::archiver {

// One chunk of the answer to a lookup. It is a SliceView (common/peers/archive.hpp) that owns its bytes.
struct Slice {
  LsnRange lsns;
  std::vector<Bytes> extents;  // Each extent is one or more whole blocks.
  bool more = false;
  Bytes cursor;
  std::uint32_t runs_probed = 0;
  DatabaseId owner;
  std::optional<Lsn> log_begin;  // Set if the blocks hold the log in LSN order, from this LSN on.

  // The result points into the extents.
  std::vector<ByteView> blocks() const;
};

// A slice that is planned but not yet read. The store has been told which blocks of runs the slice needs.
struct PendingSlice {
  struct Read {
    std::size_t extent = 0;  // The number of the slice's extent that this read fills.
    RunInfo run;
    std::vector<BlockEntry> blocks;
  };

  Slice slice;
  std::vector<Read> reads;
  PageRange pages;
  LsnRange needed;  // No record outside these LSNs need be sent.
  Lsn fork;         // Records from this LSN on belong to an ancestor's own later history, and are cut out.
};

// Answers lookups from the runs and the workspaces (R5), a slice at a time. A slice names the LSNs that it
// covers, and missing log gives `gap`, never a slice with a silent hole (R3). Each lookup worker owns one
// reader, on its own thread. The store must outlive the reader.
class ArchiveReader {
 public:
  explicit ArchiveReader(FileStore& store, std::size_t slice_bytes = kSliceBytes,
                         std::size_t cache_bytes = kIndexCacheBytes)
      : store_(store), slice_bytes_(slice_bytes), indexes_(store, cache_bytes) {}

  // Beginning several lookups before finishing any lets the disk work on all their blocks at once.
  Result<PendingSlice> begin(const Lineage& lineage, const Lookup& lookup);
  Result<Slice> finish(PendingSlice pending);

  Result<Slice> read(const Lineage& lineage, const Lookup& lookup);
  // Reads from one archive, without its ancestors.
  Result<Slice> read(const ArchiveView& archive, const Lookup& lookup) {
    return read(Lineage{{&archive}}, lookup);
  }
  // The run is gone for good.
  void forget(const RunInfo& run) { indexes_.forget(run); }
  // The run that the last call found missing or damaged, if it did.
  const std::optional<RunInfo>& damaged_run() const { return damaged_run_; }

 private:
  FileStore& store_;
  std::size_t slice_bytes_;
  IndexCache indexes_;
  std::optional<RunInfo> damaged_run_;
};

}  // namespace regrow::archiver
