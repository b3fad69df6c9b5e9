#pragma once

#include "common/config/settings.hpp"
#include "node/base/control_store.hpp"
#include "node/base/data_file.hpp"

namespace regrow::node {

// The folders that the settings give for data files.
std::vector<std::string> data_folders(const Settings& settings);

// Knows, durably, which file is the data device and which folders may hold the next. It touches none of those
// folders, since any of them may hang. For one thread; calls block on the control state.
class DeviceKeeper {
 public:
  DeviceKeeper(ControlStore control, const ControlState& state, const Settings& settings);

  // The folder of the last device comes last.
  std::vector<std::string> spare_order() const;
  std::vector<std::string> folders() const;
  const std::string& log_folder() const { return record_.log_folder; }
  const std::string& last_folder() const { return last_folder_; }

  bool is_new() const { return record_.generation == Generation{}; }
  // Empty if the device has been given up.
  const std::string& path() const { return record_.path; }
  FileHeader header() const { return header_of(record_.generation); }
  FileHeader next_header() const { return header_of(next_); }
  // No device has generation 0.
  FileHeader probe_header() const { return header_of({}); }
  // A folder that did not answer may yet create a file for the next generation.
  void skip_generation() { ++next_; }

  // For good: a restart will not open it either.
  Status give_up();
  Status adopt(const DataFile& file);
  Status check_room_for(const std::string& folder) const;
  Status add_folder(const std::string& folder);

 private:
  FileHeader header_of(Generation generation) const;
  Status save(const DeviceRecord& record);

  ControlStore control_;
  FileHeader header_;
  DeviceRecord record_;
  Generation next_;
  std::vector<std::string> configured_;
  std::string last_folder_;
  std::string just_added_;
};

}  // namespace regrow::node
