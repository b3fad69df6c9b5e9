#pragma once

// A map is kept in two LMDB files, so that damage to either loses nothing:
//
//   PATH        the entries
//   PATH-copy   the same entries, and a seal under the key "\0seal": the u64 sum of the entries' checksums,
//               each seeded with the checksum of its key, and LMDB's u64 number of the commit that gave PATH
//               these entries
//
// A commit goes to PATH, and then to the copy. A copy that cannot take it is removed before the commit
// returns, and made again by a later commit. So a copy that matches its seal has every commit that succeeded.
// A commit that gives no_space has changed nothing. After another error, it may have taken effect.

#include <memory>
#include <string>

#include "common/io/disk.hpp"
#include "common/io/metadata.hpp"

namespace regrow {

inline std::string lmdb_copy_of(std::string_view path) { return std::string(path) + "-copy"; }

// The caller's lock on the folder keeps other processes out, and a process may have a map open only once at a
// time. A damaged or missing file is written again from the other. If both files are missing, the map starts
// empty. If neither file is sound, opening gives corrupt. A map opens on a full or read-only disk too.
Result<std::shared_ptr<Metadata>> open_lmdb_metadata(const std::string& path);

// Removes both files of a map that is not open, so that it starts empty.
Status remove_metadata(Disk& disk, const std::string& path);

}  // namespace regrow
