#pragma once

// A chapter lists the page ranges that its log changes, so that a roll-forward rebuilds only those. The list
// is stored as varints:
//
//   the chapter's first LSN
//   for each range: its number minus the previous range's number, its oldest record's LSN minus the chapter's
//     first LSN, and its newest record's LSN minus its oldest record's

#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"
#include "common/base/limits.hpp"

namespace regrow::archiver {

inline std::uint32_t range_of(PageId page) { return page.value / kBackupRangePages; }

// A range of pages, as backups count them, and the span of the LSNs of its records.
struct ChangedRange {
  std::uint32_t number = 0;
  LsnRange lsns;
};

// Adds a record to the list. Records must come in the order of their pages.
void note_change(std::vector<ChangedRange>& ranges, PageId page, Lsn lsn);

Bytes encode_changed_ranges(const std::vector<ChangedRange>& ranges, Lsn chapter_begin);
Result<std::vector<ChangedRange>> decode_changed_ranges(ByteView contents, Lsn chapter_begin);

}  // namespace regrow::archiver
