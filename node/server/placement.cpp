#include "node/server/placement.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

namespace regrow::node {

std::string disk_name(const std::string& disk) { return disk.substr(disk.find('/') + 1); }

Placement::Placement(const FolderReport& report, const std::string& data_file, std::uint64_t data_bytes,
                     const std::vector<std::string>& archive_disks,
                     const std::vector<std::string>& backup_disks) {
  std::vector<std::string> data_disks;
  std::vector<std::string> problems;
  for (const FolderState& folder : report.data_folders) {
    Device device{.folder = folder.path,
                  .in_use = folder.path == data_file.substr(0, data_file.rfind('/')),
                  .facts = folder.facts.value_or(FolderFacts{.free_bytes = 0})};
    if (!folder.facts) {
      device.problem = folder.facts.error().message;
    } else if (!device.in_use && device.facts.free_bytes < data_bytes) {
      device.problem = fmt::format("{} has {} MiB free, and the data takes {} MiB", folder.path,
                                   device.facts.free_bytes / kMiB, data_bytes / kMiB + 1);
    }
    if (device.in_use) {
      data_disks = device.facts.disks;
    } else if (device.problem.empty()) {
      ++usable_spares;
    } else {
      problems.push_back(device.problem);
    }
    devices.push_back(std::move(device));
  }
  if (usable_spares == 0 && !devices.empty() && !data_file.empty()) {
    if (problems.empty()) problems.emplace_back("none is listed");
    warnings.push_back(fmt::format("there is no usable spare ({}); run `regrow device add PATH`",
                                   fmt::join(problems, "; ")));
  }

  std::set<std::string> shared;
  const auto compare = [&](const std::string& what, const std::vector<std::string>& disks) {
    const auto common = std::find_first_of(disks.begin(), disks.end(), data_disks.begin(), data_disks.end());
    if (common == disks.end()) return;
    shared.insert(disk_name(*common));
    sharers.push_back(what);
  };
  compare("the log", report.log_folder.facts.value_or(FolderFacts()).disks);
  for (const Device& device : devices) {
    if (!device.in_use) compare("the spare " + device.folder, device.facts.disks);
  }
  compare("the archive", archive_disks);
  compare("the backups", backup_disks);
  if (sharers.empty()) return;
  warnings.push_back(
      fmt::format("the data file shares a physical disk ({}) with {}; one failure would take them "
                  "together, so give the data a disk of its own",
                  fmt::join(shared, ", "), fmt::join(sharers, ", ")));
}

}  // namespace regrow::node
