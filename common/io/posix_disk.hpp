#pragma once

#include <memory>

#include "common/io/disk.hpp"

namespace regrow {

// The machine's file system. Its files and locks may outlive it.
std::unique_ptr<Disk> make_posix_disk();

}  // namespace regrow
