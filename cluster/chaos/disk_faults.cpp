// The faults that need a real disk. Each mounts a disk over the spare folder, and has the node move its data
// file onto that disk.

#include <algorithm>

#include "cluster/admin/folder/files.hpp"
#include "cluster/chaos/faults.hpp"
#include "cluster/chaos/fuse_disk.hpp"

namespace regrow::chaos {
using cli::lies_in;
using client::NodeStatus;
namespace {

// Calls `use` with the mounted disk, once the node has begun to move onto it from `old_file`.
template <class Disk, class Use, class... Arguments>
Result<Injected> with_disk(FaultContext& context, Use use, Arguments... arguments) {
  if (!context.may_mount) return Injected{context.may_mount.error().message, true};
  if (context.cluster.shape().warehouses > 1)
    return Injected{"the disk is too small for more than one warehouse", true};
  REGROW_LET(before, context.cluster.status());
  const Settings::Node& folders = context.cluster.settings().node;
  const std::string spare =
      lies_in(before.data_file, folders.data_dir) ? folders.spare_dirs.front() : folders.data_dir;
  const auto disk = Disk::mount(spare, arguments...);
  if (!disk) return Injected{disk.error().message, true};
  REGROW_TRY(context.cluster.node().retire_device());
  return use(**disk, before.data_file);
}

// Calls `harm` once the data is on the disk. The node must then leave the disk unaided.
template <class Disk, class Harm>
Result<Injected> lose_disk(FaultContext& context, Harm harm) {
  return with_disk<Disk>(context, [&](Disk& disk, const std::string& old_file) -> Result<Injected> {
    REGROW_LET(moved, context.cluster.await_restored(old_file));
    if (!lies_in(moved.data_file, disk.folder()))
      return fail(Errc::internal, "the node went to {}, and not to {}", moved.data_file, disk.folder());
    REGROW_TRY(harm(disk));
    REGROW_LET(after, context.cluster.await_restored(moved.data_file));
    if (lies_in(after.data_file, disk.folder()))
      return fail(Errc::internal, "the node restored onto the failed disk, as {}", after.data_file);
    // The file's whole path would make the remark too long.
    std::string cause = after.restore.cause;
    if (const std::size_t at = cause.find(moved.data_file); at != cause.npos)
      cause.replace(at, moved.data_file.size(), "the data file");
    return Injected{cause};
  });
}

template <FuseDisk::Mode mode>
Result<Injected> lose_fuse_disk(FaultContext& context) {
  return lose_disk<FuseDisk>(context, [](FuseDisk& disk) {
    disk.set_mode(mode);
    return Status();
  });
}

bool waits_for_space(const NodeStatus& node) {
  return node.restore.state == client::RestoreState::waiting &&
         std::any_of(node.warnings.begin(), node.warnings.end(),
                     [](const std::string& warning) { return warning.find("is full") != warning.npos; });
}

Result<Injected> fail_with_eio(FaultContext& context) {
  return lose_disk<LoopDisk>(context, [](LoopDisk& disk) { return disk.shut_down(); });
}

Result<Injected> fill_disk(FaultContext& context) {
  TargetCluster& cluster = context.cluster;
  const auto relieve = [&](SmallDisk& disk, const std::string&) -> Result<Injected> {
    REGROW_LET(full, cluster.await("the restore says that it waits for space", waits_for_space));
    const bool gets_space = context.random() % 2 == 0;
    if (gets_space) {
      REGROW_TRY(disk.resize(2 * kGiB));
      REGROW_LET(resumed, cluster.await_restored(""));
      if (resumed.data_file != full.data_file)
        return fail(Errc::internal, "the node took the full disk of {} for a failed one", full.data_file);
      REGROW_TRY(cluster.node().retire_device());
    } else {
      const auto other = std::find_if(full.folders.begin(), full.folders.end(),
                                      [&](const std::string& folder) { return folder != disk.folder(); });
      REGROW_TRY(cluster.node().add_device(*other));
    }
    REGROW_TRY(cluster.await_restored(full.data_file));
    return Injected{fmt::format("the restore waited at segment {} of {}, until it got {}",
                                full.restore.segments_done, full.restore.segments_total,
                                gets_space ? "space" : "another disk")};
  };
  return with_disk<SmallDisk>(context, relieve, (8 + context.random() % 40) * kMiB);
}

}  // namespace

void add_disk_faults(std::vector<FaultKind>& kinds) {
  kinds.push_back({.name = "disk-eio", .inject = fail_with_eio});
  kinds.push_back({.name = "disk-full", .inject = fill_disk});
  kinds.push_back({.name = "disk-read-only", .inject = lose_fuse_disk<FuseDisk::Mode::read_only>});
  kinds.push_back({.name = "disk-hang", .inject = lose_fuse_disk<FuseDisk::Mode::hung>});
}

}  // namespace regrow::chaos
