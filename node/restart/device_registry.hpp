#pragma once

#include "common/config/settings.hpp"
#include "node/base/control_store.hpp"
#include "node/base/data_file.hpp"

namespace regrow::node {

// The folders that the settings give for data files.
std::vector<std::string> data_folders(const Settings& settings);

// Records durably which file is the data device, and which folders may hold the next. It touches none of
// those folders, since any of them may hang. Generations only rise, and a device that was given up is never
// named again (R9). After the start, the device opener's actor owns it; calls block on the control state.
class DeviceRegistry {
 public:
  DeviceRegistry(ControlStore control, const ControlState& state, const Settings& settings);

  // The order in which to try folders for a spare. The folder of the last device comes last.
  std::vector<std::string> spare_order() const;
  std::vector<std::string> folders() const;
  const std::string& log_folder() const { return record_.log_folder; }
  const std::string& last_folder() const { return last_folder_; }

  bool is_new() const { return record_.generation == Generation{}; }
  // Empty if the device has been given up.
  const std::string& path() const { return record_.path; }
  FileHeader header() const { return header_of(record_.generation); }
  FileHeader next_header() const { return header_of(next_); }
  // For a file that only probes a folder. Its generation is 0, which no device has.
  FileHeader probe_header() const { return header_of({}); }
  // A folder that did not answer may yet create a file for the next generation.
  void skip_generation() { ++next_; }

  // Gives up the device for good: a restart will not open it either.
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
  Generation next_ = record_.generation + 1;
  std::vector<std::string> configured_;
  std::string last_folder_ = folder_of(record_.path);
  std::string just_added_;
};

}  // namespace regrow::node
