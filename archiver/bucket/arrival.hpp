#pragma once

#include "archiver/tail/archive_folder.hpp"

namespace regrow::archiver {

// The first step after a takeover from the bucket. Makes tail files of the pieces
// (archiver/tail/tail_piece.hpp), so that the usual recovery finds each archive as after a crash. A piece
// that cannot be read fails the takeover, and is never skipped (R13). After a failure or a crash, it may be
// called again.
Status arrive(const ArchiveFolder& folder);

}  // namespace regrow::archiver
