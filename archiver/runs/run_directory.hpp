#pragma once

// A run's directory is stored as varints:
//
//   the run's first LSN
//   the number of parts; for each, the sizes of its page blocks and of their index, its first page, its
//     last page, and its highest LSN minus the run's first LSN
//   for each chapter, the size of its log, the sizes of its event blocks, of their index and of its changed
//     ranges, and its EventSummary
//
// The index of a chapter's event blocks is varints too: the chapter's first LSN, and for each block the size
// of the log that the block covers, the block's stored size, and its EventSummary.

#include <span>
#include <vector>

#include "archiver/log/event_block.hpp"
#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

// A part is a sequence of page blocks with its own index. Here and below, offsets count from the start of the
// file.
struct Part {
  std::uint64_t blocks_at = 0;
  std::uint64_t index_at = 0;
  std::uint64_t end = 0;
  PageId first_page;
  PageId last_page;  // This page's records may go on in the next part.
  Lsn newest_lsn;
};

// A chapter has the events and the changed page ranges of what was once one workspace.
struct Chapter {
  LsnRange lsns;
  std::uint64_t blocks_at = 0;
  std::uint64_t index_at = 0;
  std::uint64_t ranges_at = 0;
  std::uint64_t end = 0;
  EventSummary summary;
};

// An entry of a chapter's index.
struct EventBlockEntry {
  LsnRange lsns;
  std::uint64_t offset = 0;
  std::uint64_t end = 0;
  EventSummary summary;
};

// Says where a run's parts and chapters are.
struct RunDirectory {
  std::vector<Part> parts;
  std::vector<Chapter> chapters;

  // The parts whose keys span any of the pages. The result points into the directory.
  std::span<const Part> parts_of(PageRange pages) const;
  std::size_t memory_bytes() const;
};

Bytes encode_run_directory(const RunDirectory& directory, Lsn run_begin);
Result<RunDirectory> decode_run_directory(ByteView contents, const RunInfo& run);

// `blocks` must not be empty.
Bytes encode_event_index(std::span<const EventBlockEntry> blocks);
Result<std::vector<EventBlockEntry>> decode_event_index(ByteView contents, const Chapter& chapter);

}  // namespace regrow::archiver
