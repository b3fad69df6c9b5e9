// Each of these mounts a disk over the spare folder, and has the node retire its data file onto it.

#include <algorithm>

#include "cluster/chaos/faults.hpp"
#include "cluster/chaos/fuse_disk.hpp"

namespace regrow::chaos {
using client::NodeStatus;
namespace {

bool lies_in(const std::string& file, const std::string& folder) { return file.starts_with(folder + '/'); }

// Calls `use` with the mounted disk, once the node has begun to move onto it from `old_file`.
template <class Disk, class Use, class... Arguments>
Result<Injected> with_disk(Scene& scene, Use use, Arguments... arguments) {
  if (!scene.may_mount) return Injected{scene.may_mount.error().message, true};
  REGROW_LET(before, scene.subject.status());
  const Settings::Node& folders = scene.subject.settings().node;
  const std::string spare =
      lies_in(before.data_file, folders.data_dir) ? folders.spare_dirs.front() : folders.data_dir;
  const auto disk = Disk::mount(spare, arguments...);
  if (!disk) return Injected{disk.error().message, true};
  REGROW_TRY(scene.subject.node().retire_device());
  return use(**disk, before.data_file);
}

// `harm` strikes once the data is on the disk. The node must leave it by itself.
template <class Disk, class Harm>
Result<Injected> lose_disk(Scene& scene, Harm harm) {
  return with_disk<Disk>(scene, [&](Disk& disk, const std::string& old_file) -> Result<Injected> {
    REGROW_LET(moved, scene.subject.await_restored(old_file));
    if (!lies_in(moved.data_file, disk.folder()))
      return fail(Errc::internal, "the node went to {}, and not to {}", moved.data_file, disk.folder());
    REGROW_TRY(harm(disk));
    REGROW_LET(after, scene.subject.await_restored(moved.data_file));
    if (lies_in(after.data_file, disk.folder()))
      return fail(Errc::internal, "the node restored onto the failed disk, as {}", after.data_file);
    // The cause names the file by its whole path.
    std::string cause = after.restore.cause;
    if (const std::size_t at = cause.find(moved.data_file); at != cause.npos)
      cause.replace(at, moved.data_file.size(), "the data file");
    return Injected{cause};
  });
}

Result<Injected> lose_fuse_disk(Scene& scene, FuseDisk::Mode mode) {
  return lose_disk<FuseDisk>(scene, [mode](FuseDisk& disk) {
    disk.set_mode(mode);
    return Status();
  });
}

bool waits_for_space(const NodeStatus& node) {
  return node.restore.state == client::RestoreState::waiting &&
         std::any_of(node.warnings.begin(), node.warnings.end(),
                     [](const std::string& warning) { return warning.find("is full") != warning.npos; });
}

}  // namespace

Result<Injected> fail_with_eio(Scene& scene) {
  return lose_disk<LoopDisk>(scene, [](LoopDisk& disk) { return disk.shut_down(); });
}

Result<Injected> make_disk_read_only(Scene& scene) {
  return lose_fuse_disk(scene, FuseDisk::Mode::read_only);
}
Result<Injected> hang_disk(Scene& scene) { return lose_fuse_disk(scene, FuseDisk::Mode::hung); }

Result<Injected> fill_disk(Scene& scene) {
  Subject& subject = scene.subject;
  const auto relieve = [&](SmallDisk& disk, const std::string&) -> Result<Injected> {
    REGROW_LET(full, subject.await("the restore says that it waits for space", waits_for_space));
    const bool gets_space = scene.random() % 2 == 0;
    if (gets_space) {
      REGROW_TRY(disk.resize(2 * kGiB));
      REGROW_LET(resumed, subject.await_restored(""));
      if (resumed.data_file != full.data_file)
        return fail(Errc::internal, "the node took the full disk of {} for a failed one", full.data_file);
      REGROW_TRY(subject.node().retire_device());
    } else {
      const auto other = std::find_if(full.folders.begin(), full.folders.end(),
                                      [&](const std::string& folder) { return folder != disk.folder(); });
      REGROW_TRY(subject.node().add_device(*other));
    }
    REGROW_TRY(subject.await_restored(full.data_file));
    return Injected{fmt::format("the restore waited at segment {} of {}, until it got {}",
                                full.restore.segments_done, full.restore.segments_total,
                                gets_space ? "space" : "another disk")};
  };
  return with_disk<SmallDisk>(scene, relieve, (8 + scene.random() % 40) * kMiB);
}

}  // namespace regrow::chaos
