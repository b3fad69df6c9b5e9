#pragma once

// A chapter's changed ranges are stored as varints: the chapter's first LSN, and for each range its number
// minus that of the one before, its oldest record's LSN minus the chapter's first, and its newest minus that.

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

// Records come in the order of their pages.
void note_change(std::vector<ChangedRange>& ranges, PageId page, Lsn lsn);

Bytes encode_changed_ranges(const std::vector<ChangedRange>& ranges, Lsn chapter_begin);
Result<std::vector<ChangedRange>> decode_changed_ranges(ByteView contents, Lsn chapter_begin);

}  // namespace regrow::archiver
