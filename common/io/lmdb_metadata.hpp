#pragma once

#include <memory>
#include <string>

#include "common/io/metadata.hpp"

namespace regrow {

// The LMDB database in the file `path`, with its lock file `path`-lock. A process may have it open only once
// at a time. A file that is cut short, or is not LMDB's, gives corrupt.
Result<std::shared_ptr<Metadata>> open_lmdb_metadata(const std::string& path);

}  // namespace regrow
