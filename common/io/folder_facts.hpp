#pragma once

#include "common/io/disk.hpp"

namespace regrow {

// Disk::describe, from Linux's /proc and /sys. It sees through partitions, LVM, btrfs and software RAID, but
// not through a hypervisor or a storage network.
Result<FolderFacts> describe_folder(const std::string& folder);

// Linux's random name for this run of the kernel, which containers share. Empty if /proc hides it.
std::string boot_id();

}  // namespace regrow
