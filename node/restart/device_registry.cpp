#include "node/restart/device_registry.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

constexpr std::size_t kMostFolders = 64;

bool has(const std::vector<std::string>& folders, const std::string& folder) {
  return std::find(folders.begin(), folders.end(), folder) != folders.end();
}

}  // namespace

std::vector<std::string> data_folders(const Settings& settings) {
  std::vector<std::string> folders{settings.node.data_dir};
  folders.insert(folders.end(), settings.node.spare_dirs.begin(), settings.node.spare_dirs.end());
  return folders;
}

DeviceRegistry::DeviceRegistry(ControlStore control, const ControlState& state, const Settings& settings)
    : control_(std::move(control)),
      header_(state.header),
      record_(state.device),
      configured_(data_folders(settings)) {}

std::vector<std::string> DeviceRegistry::folders() const {
  std::vector<std::string> all;
  for (const auto* list : {&configured_, &record_.added_folders}) {
    for (const std::string& folder : *list) {
      if (!has(all, folder)) all.push_back(folder);
    }
  }
  return all;
}

std::vector<std::string> DeviceRegistry::spare_order() const {
  std::vector<std::string> order = folders();
  const auto last = std::find(order.begin(), order.end(), last_folder_);
  if (last != order.end()) std::rotate(order.begin(), last + 1, order.end());
  // A folder that the operator has just added is the likeliest to have room.
  const auto fresh = std::find(order.begin(), order.end(), just_added_);
  if (fresh != order.end()) std::rotate(order.begin(), fresh, fresh + 1);
  return order;
}

FileHeader DeviceRegistry::header_of(Generation generation) const {
  return {FileKind::data, header_.identity, header_.origin, generation.value};
}

Status DeviceRegistry::save(const DeviceRecord& record) {
  REGROW_TRY(control_.save(record));
  record_ = record;
  return {};
}

Status DeviceRegistry::give_up() {
  return record_.path.empty() ? Status()
                              : save({record_.generation, "", record_.added_folders, record_.log_folder});
}

Status DeviceRegistry::adopt(const DataFile& file) {
  REGROW_ASSERT(file.generation() > record_.generation);
  REGROW_TRY(save({file.generation(), file.description().path, record_.added_folders, record_.log_folder}));
  next_ = file.generation() + 1;
  last_folder_ = folder_of(record_.path);
  just_added_.clear();
  return {};
}

Status DeviceRegistry::check_room_for(const std::string& folder) const {
  if (has(folders(), folder) || folders().size() < kMostFolders) return {};
  return fail(Errc::too_large, "the node has its limit of {} data folders; use one of those", kMostFolders);
}

Status DeviceRegistry::add_folder(const std::string& folder) {
  if (folder != last_folder_) just_added_ = folder;
  if (has(folders(), folder)) return {};
  DeviceRecord record = record_;
  record.added_folders.push_back(folder);
  return save(record);
}

}  // namespace regrow::node
