#pragma once

#include <string>
#include <vector>

#include "common/io/disk.hpp"

namespace regrow::node {

struct FolderState {
  std::string path;
  Result<FolderFacts> facts;
};

// What the node last found out about its folders.
struct FolderReport {
  std::vector<FolderState> data_folders;
  FolderState log_folder;
};

// Where the data file lies: whether it has a spare to go to, and what would fail together with its disk. Made
// anew for each status.
struct Placement {
  struct Device {
    std::string folder;
    bool in_use = false;
    std::string problem;  // Why it could not take the data file.
    FolderFacts facts;
  };

  // `data_file` is empty if there is none.
  Placement(const FolderReport& report, const std::string& data_file, std::uint64_t data_bytes,
            const std::vector<std::string>& archive_disks, const std::vector<std::string>& backup_disks);

  std::vector<Device> devices;
  std::size_t usable_spares = 0;
  std::vector<std::string> sharers;  // Such as "the log": what shares a physical disk with the data file.
  std::vector<std::string> warnings;
};

// "sda" for "HOST/sda".
std::string disk_name(const std::string& disk);

}  // namespace regrow::node
