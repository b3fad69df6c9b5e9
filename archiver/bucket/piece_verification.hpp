#pragma once

#include "archiver/folder/archive_folder.hpp"
#include "common/base/ids.hpp"

namespace regrow::archiver {

// Checks what a takeover needs from the bucket besides runs: the small files, such as control files, and the
// database's pieces (R13). A damaged piece is removed, so that its log is uploaded again. Gives a sentence
// for each problem.
Result<std::vector<std::string>> verify_tail_in_bucket(const ArchiveFolder& folder, DatabaseId database);

}  // namespace regrow::archiver
