#pragma once

#include <memory>

#include "common/io/disk.hpp"
#include "common/io/metadata.hpp"
#include "common/sim/disk_gate.hpp"
#include "common/sim/inode.hpp"

// What opening a path on a MemoryDisk gives. Both may outlive the disk.
namespace regrow::sim {

std::shared_ptr<File> make_file_handle(std::shared_ptr<DiskGate> gate, std::shared_ptr<Inode> inode,
                                       bool direct);
std::shared_ptr<Metadata> make_metadata_handle(std::shared_ptr<DiskGate> gate, std::shared_ptr<Inode> inode);

}  // namespace regrow::sim
