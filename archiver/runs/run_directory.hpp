#pragma once

// A run's directory is stored as varints:
//
//   the run's first LSN
//   the number of parts; for each, the sizes of its page blocks and of their index, its first page, its
//     last, and its highest LSN minus the run's first
//   for each chapter, the size of its log, the sizes of its event blocks, of their index and of its changed
//     ranges, and its EventSummary
//
// So is the index of a chapter's event blocks: the chapter's first LSN, and for each block the size of its
// log, its own size and its EventSummary.

#include <span>
#include <vector>

#include "archiver/log/event_block.hpp"
#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

// The offsets in these three are in the file.
struct Part {
  std::uint64_t blocks_at = 0;
  std::uint64_t index_at = 0;
  std::uint64_t end = 0;
  PageId first_page;
  PageId last_page;  // Its records may go on in the next part.
  Lsn newest_lsn;
};

struct Chapter {
  LsnRange lsns;
  std::uint64_t blocks_at = 0;
  std::uint64_t index_at = 0;
  std::uint64_t ranges_at = 0;
  std::uint64_t end = 0;
  EventSummary summary;
};

struct EventBlockEntry {
  LsnRange lsns;
  std::uint64_t offset = 0;
  std::uint64_t end = 0;
  EventSummary summary;
};

struct RunDirectory {
  std::vector<Part> parts;
  std::vector<Chapter> chapters;

  // The parts whose keys span any of the pages. It points into the directory.
  std::span<const Part> parts_of(PageRange pages) const;
  std::size_t memory_bytes() const;
};

Bytes encode_run_directory(const RunDirectory& directory, Lsn run_begin);
Result<RunDirectory> decode_run_directory(ByteView contents, const RunInfo& run);

// There is a block at least.
Bytes encode_event_index(std::span<const EventBlockEntry> blocks);
Result<std::vector<EventBlockEntry>> decode_event_index(ByteView contents, const Chapter& chapter);

}  // namespace regrow::archiver
