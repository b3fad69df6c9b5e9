#pragma once

#include "common/base/posix.hpp"

namespace regrow {

// Closes a file. If closing would free a large file, because the file has no name left and nobody else has it
// open, a thread frees it a little at a time instead. A file system that discards what it frees can otherwise
// hold up the disk, and so every commit, for about half a second for each GiB.
void close_gradually(posix::Descriptor file);

}  // namespace regrow
