#pragma once

// A map is kept in two LMDB files, so that damage to either loses nothing:
//
//   PATH        the entries
//   PATH-copy   the same entries, and a seal under the key "\0seal": the u64 sum of the entries' checksums,
//               each seeded with the checksum of its key, and LMDB's u64 number of the commit that gave PATH
//               these entries
//
// A commit goes to PATH, and then to the copy. A copy that cannot take it is removed before the commit
// returns, and made again by a later one. So a copy that matches its seal has every commit that succeeded.

#include <memory>
#include <string>

#include "common/io/metadata.hpp"

namespace regrow {

// The caller's lock on the folder keeps other processes out, and a process may have a map open only once at a
// time. A damaged file is written again from the other, at any time. Only damage to both gives corrupt. If
// PATH is missing the map starts empty, whatever the copy has. It opens on a full or read-only disk too.
Result<std::shared_ptr<Metadata>> open_lmdb_metadata(const std::string& path);

}  // namespace regrow
