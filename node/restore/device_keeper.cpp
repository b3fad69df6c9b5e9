#include "node/restore/device_keeper.hpp"

#include <algorithm>

#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kMostFolders = 64;

std::string folder_of(const std::string& path) { return path.substr(0, path.rfind('/')); }

}  // namespace

DeviceKeeper::DeviceKeeper(Disk& disk, ControlStore control, const ControlState& state,
                           const Settings& settings)
    : disk_(disk),
      control_(std::move(control)),
      header_(state.header),
      record_(state.device),
      configured_{settings.node.data_dir},
      last_folder_(folder_of(state.device.path)) {
  configured_.insert(configured_.end(), settings.node.spare_dirs.begin(), settings.node.spare_dirs.end());
}

std::vector<std::string> DeviceKeeper::folders() const {
  std::vector<std::string> all;
  for (const auto* list : {&configured_, &record_.added_folders}) {
    for (const std::string& folder : *list) {
      if (std::find(all.begin(), all.end(), folder) == all.end()) all.push_back(folder);
    }
  }
  return all;
}

FileHeader DeviceKeeper::header_of(Generation generation) const {
  return {FileKind::data, header_.identity, header_.origin, generation.value};
}

Result<DataFile> DeviceKeeper::open_current() {
  if (record_.generation == Generation{}) return adopt(configured_.front(), 0);
  if (record_.path.empty()) return fail(Errc::io, "it failed before the node last started");
  return DataFile::open(disk_, record_.path, header_of(record_.generation));
}

Result<DataFile> DeviceKeeper::adopt(const std::string& folder, std::uint32_t page_count) {
  REGROW_LET(file, DataFile::create(disk_, folder, header_of(record_.generation + 1), page_count));
  const DeviceRecord record{record_.generation + 1, file.description().path, record_.added_folders};
  REGROW_TRY(control_.save(record));
  record_ = record;
  last_folder_ = folder;
  return file;
}

Result<DataFile> DeviceKeeper::open_spare(std::uint32_t page_count) {
  if (!record_.path.empty()) {
    REGROW_TRY(control_.save(DeviceRecord{record_.generation, "", record_.added_folders}));
    if (first_failed_.empty()) first_failed_ = record_.path;
    record_.path.clear();
  }
  std::vector<std::string> order = folders();
  const auto last = std::find(order.begin(), order.end(), last_folder_);
  if (last != order.end()) std::rotate(order.begin(), last + 1, order.end());

  std::string reasons;
  for (const std::string& folder : order) {
    Result<DataFile> file = adopt(folder, page_count);
    if (file) {
      log::info("restoring onto {}", record_.path);
      return file;
    }
    // Spares that failed half-way may be what fills it.
    if (file.error().code == Errc::no_space) remove_old_files_in(folder, first_failed_);
    reasons += file.error().message + "; ";
  }
  return fail(Errc::unavailable, "no folder can hold the data file: {}run `regrow device add PATH`", reasons);
}

Status DeviceKeeper::probe(const std::string& folder) {
  // No device has generation 0.
  REGROW_LET(file, DataFile::create(disk_, folder, header_of({}), 0));
  return disk_.remove(file.description().path);
}

Status DeviceKeeper::add_folder(const std::string& folder) {
  const std::vector<std::string> known = folders();
  const bool is_known = std::find(known.begin(), known.end(), folder) != known.end();
  if (!is_known && known.size() >= kMostFolders) {
    return fail(Errc::too_large, "the node has its limit of {} data folders; use one of those", kMostFolders);
  }
  if (const Status probed = probe(folder); !probed) {
    return fail(probed.error().code,
                "the folder cannot hold a data file: {}; give one that the node can write to",
                probed.error().message);
  }
  if (is_known) return {};
  DeviceRecord record = record_;
  record.added_folders.push_back(folder);
  REGROW_TRY(control_.save(record));
  record_ = record;
  return {};
}

Status DeviceKeeper::find_other_folder() {
  for (const std::string& folder : folders()) {
    if (folder != last_folder_ && probe(folder)) return {};
  }
  return fail(Errc::unavailable,
              "no other folder can hold the data file; run `regrow device add PATH` first");
}

void DeviceKeeper::remove_old_files() {
  if (record_.path.empty()) return;
  first_failed_.clear();
  for (const std::string& folder : folders()) remove_old_files_in(folder, record_.path);
}

void DeviceKeeper::remove_old_files_in(const std::string& folder, const std::string& kept_path) {
  const std::string current = DataFile::name_of(header_.identity.database, record_.generation);
  const std::string prefix = current.substr(0, current.rfind('-') + 1);
  // By name, since two paths may lead to one folder.
  const std::string kept = kept_path.substr(kept_path.rfind('/') + 1);
  for (const std::string& name : disk_.list(folder).value_or(std::vector<std::string>())) {
    if (!name.starts_with(prefix) || !name.ends_with(".db") || name == kept) continue;
    if (const Status removed = disk_.remove(fmt::format("{}/{}", folder, name)); !removed) {
      log::warning("an old data file stays: {}", removed.error().message);
    }
  }
}

}  // namespace regrow::node
