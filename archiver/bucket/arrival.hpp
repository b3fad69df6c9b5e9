#pragma once

#include "archiver/tail/archive_folder.hpp"

namespace regrow::archiver {

// After a takeover from the bucket: makes tail files of the pieces (archiver/tail/tail_piece.hpp), so that
// start-up finds each archive as after a crash. Log that cannot be read is refused, and never left out. It
// may be repeated.
Status arrive(const ArchiveFolder& folder);

}  // namespace regrow::archiver
