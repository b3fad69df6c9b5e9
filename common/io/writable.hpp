#pragma once

#include "common/io/disk.hpp"

namespace regrow {

// Fails if the folder takes no changes at all, as on a disk that has turned read-only. A full disk passes. On
// a read-only disk, a daemon starts without tidying up, since what it holds may be all that a restore has
// left.
inline Status check_writable(Disk& disk, const std::string& folder) {
  return disk.describe(folder).map([](const FolderFacts&) {});
}

}  // namespace regrow
