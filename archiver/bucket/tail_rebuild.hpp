#pragma once

#include "archiver/folder/archive_folder.hpp"
#include "common/base/ids.hpp"

// The two ways in which log comes back from the pieces in the bucket.
namespace regrow::archiver {

// The first step after a takeover from the bucket. Makes tail files of the pieces
// (archiver/bucket/tail_piece.hpp), so that the usual recovery finds each archive as after a crash. A piece
// that cannot be read fails the takeover, and is never skipped (R13). After a failure or a crash, it may be
// called again.
Status rebuild_tails(const ArchiveFolder& folder);

// Gives an archive that has lost the end of its tail that log again, when its node attaches. The archive ends
// at `end`, and the node's log starts at `node_start`. `append` stores a batch. The refill stops at a damaged
// piece.
//
// The node may have the same log. But the node's log may also have been cut, and have gone another way since.
// Only an archive that has its log back can notice that, because it compares the batches that the node sends
// again (R1).
Status refill_tail(const ArchiveFolder& folder, DatabaseId database, Lsn end, Lsn node_start,
                   const std::function<Status(Lsn, ByteView)>& append);

}  // namespace regrow::archiver
