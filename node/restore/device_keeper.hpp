#pragma once

#include "common/settings.hpp"
#include "node/buffer/data_file.hpp"
#include "node/restart/control_store.hpp"

namespace regrow::node {

// Knows, durably, which file is the data device and which folders may hold the next. For one thread; calls
// block.
class DeviceKeeper {
 public:
  DeviceKeeper(Disk& disk, ControlStore control, const ControlState& state, const Settings& settings);

  std::vector<std::string> folders() const;
  // The device of the last run, or the first of a new database.
  Result<DataFile> open_current();
  // Gives up the current device for good, and makes an empty one. The folder of the last comes last.
  Result<DataFile> open_spare(std::uint32_t page_count);

  Status add_folder(const std::string& folder);
  // Succeeds if a folder other than the current device's passes a write probe.
  Status find_other_folder();
  // Removes this database's earlier data files. They are kept until a restore has shown that it can do
  // without.
  void remove_old_files();

 private:
  FileHeader header_of(Generation generation) const;
  Result<DataFile> adopt(const std::string& folder, std::uint32_t page_count);
  Status probe(const std::string& folder);
  void remove_old_files_in(const std::string& folder, const std::string& kept_path);

  Disk& disk_;
  ControlStore control_;
  FileHeader header_;
  DeviceRecord record_;
  std::vector<std::string> configured_;
  std::string last_folder_;
  std::string first_failed_;  // The last file that was complete.
};

}  // namespace regrow::node
