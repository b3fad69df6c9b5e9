#include "cluster/chaos/faults.hpp"

#include <csignal>
#include <thread>

#include "cluster/admin/scratch/data_loss.hpp"

namespace regrow::chaos {
namespace fs = std::filesystem;
using cli::Loss;
using client::NodeStatus;
using client::RestoreState;
using Clients = FaultKind::Clients;
namespace {

// Far below the number that makes a media failure.
constexpr std::size_t kDamagedPages = 6;
constexpr std::array kLossNames{"deleted", "truncated", "overwritten"};

Loss any_loss(Scene& scene) { return static_cast<Loss>(scene.random() % kLossNames.size()); }
const char* name_of(Loss loss) { return kLossNames.at(static_cast<std::size_t>(loss)); }

// The length of an outage is a part of the fault.
std::uint64_t linger(Scene& scene, std::uint64_t least_ms, std::uint64_t most_ms) {
  const std::uint64_t ms = least_ms + scene.random() % (most_ms - least_ms);
  std::this_thread::sleep_for(std::chrono::milliseconds(ms));
  return ms;
}

Status remove_folder(const std::string& folder) {
  std::error_code error;
  fs::remove_all(folder, error);
  if (error) return posix::failure("remove", folder, error.value());
  return {};
}

Result<Injected> kill_daemon(Scene& scene, Role role) {
  REGROW_TRY(scene.subject.kill(role));
  const std::uint64_t ms = linger(scene, 0, 200);
  REGROW_TRY(scene.subject.restart());
  return Injected{fmt::format("started again after {} ms", ms)};
}

Result<Injected> stop_daemon(Scene& scene, Role role) {
  REGROW_TRY(scene.subject.signal(role, SIGSTOP));
  const std::uint64_t ms = linger(scene, 100, 1200);
  REGROW_TRY(scene.subject.signal(role, SIGCONT));
  return Injected{fmt::format("continued after {} ms", ms)};
}

Result<Injected> restored(Scene& scene, const NodeStatus& before) {
  REGROW_LET(after, scene.subject.await_restored(before.data_file));
  return Injected{fmt::format("restored {} segments", after.restore.segments_total)};
}

Result<Injected> lose_data(Scene& scene, Loss loss) {
  REGROW_LET(before, scene.subject.status());
  REGROW_TRY(cli::destroy_file(before.data_file, loss));
  return restored(scene, before);
}

Result<Injected> lose_data_while_down(Scene& scene, Loss loss) {
  REGROW_LET(before, scene.subject.status());
  REGROW_TRY(scene.subject.kill(Role::node));
  REGROW_TRY(cli::destroy_file(before.data_file, loss));
  REGROW_TRY(scene.subject.restart());
  return restored(scene, before);
}

Result<Injected> retire_device(Scene& scene) {
  REGROW_LET(before, scene.subject.status());
  REGROW_TRY(scene.subject.node().retire_device());
  return restored(scene, before);
}

// Loses the data file, and returns in the middle of the restore.
Result<NodeStatus> provoke_restore(Scene& scene) {
  constexpr int kAttempts = 5;
  const std::uint64_t percent = scene.random() % 60;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    REGROW_LET(before, scene.subject.status());
    // Overwriting may take longer than the restore does.
    REGROW_TRY(cli::destroy_file(before.data_file, scene.random() % 2 == 0 ? Loss::remove : Loss::truncate));
    REGROW_LET(during, scene.subject.await("a restore is under way", [&](const NodeStatus& node) {
      return !node.data_file.empty() && node.data_file != before.data_file &&
             std::uint64_t{node.restore.segments_done} * 100 >= percent * node.restore.segments_total;
    }));
    if (during.restore.state == RestoreState::running) return during;
  }
  return fail(Errc::internal, "{} restores were over before a fault could strike", kAttempts);
}

template <class Strike>
Result<Injected> during_restore(Scene& scene, Strike strike) {
  REGROW_LET(during, provoke_restore(scene));
  REGROW_LET(injected, strike(during));
  REGROW_TRY(scene.subject.await_restored(""));
  return Injected{fmt::format("at segment {} of {}; {}", during.restore.segments_done,
                              during.restore.segments_total, injected.remark)};
}

Result<Injected> lose_spare(Scene& scene) {
  return during_restore(scene, [&](const NodeStatus& during) -> Result<Injected> {
    const Loss loss = any_loss(scene);
    REGROW_TRY(cli::destroy_file(during.data_file, loss));
    REGROW_TRY(scene.subject.await_restored(during.data_file));
    return Injected{name_of(loss)};
  });
}

// Puts back old versions of pages that the node has written since.
Result<PageImages> undo_writes(Scene& scene, const RawDataFile& file) {
  constexpr std::size_t kWatchedPages = 256;
  REGROW_LET(watched, file.sample(kWatchedPages, scene.random));
  Result<PageImages> old;
  REGROW_TRY(scene.subject.await("the node writes pages", [&](const NodeStatus&) {
    old = file.outdated(watched);
    return !old || old->size() >= kDamagedPages;
  }));
  REGROW_TRY(old);
  old->erase(std::next(old->begin(), kDamagedPages), old->end());
  REGROW_TRY(file.write(*old));
  return old;
}

// Without `how`, they become stale.
Result<Injected> damage_pages(Scene& scene, std::optional<Damage> how) {
  constexpr int kAttempts = 5;
  constexpr std::chrono::seconds kCheckTimeout{60};
  Subject& subject = scene.subject;
  REGROW_LET(before, subject.status());
  REGROW_LET(file, RawDataFile::open(before.data_file));
  // The node may overwrite all of them from its pool before it ever reads one.
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    REGROW_LET(damaged, how ? file.damage(*how, kDamagedPages, scene.random) : undo_writes(scene, file));
    REGROW_LET(report, subject.node().check(kCheckTimeout));
    if (!report.problems.empty()) return fail(Errc::corrupt, "check finds: {}", report.problems.front());
    REGROW_LET(after, subject.await("the damaged pages are written back", [&](const NodeStatus& node) {
      return node.data_file != before.data_file ||
             file.outdated(damaged).value_or(PageImages()).size() == damaged.size();
    }));
    if (after.data_file != before.data_file)
      return fail(Errc::internal, "{} bad pages became a media failure: {}", damaged.size(),
                  after.restore.cause);
    if (const std::uint64_t repaired = after.pages_repaired - before.pages_repaired; repaired > 0)
      return Injected{fmt::format("{} pages damaged, {} repaired", damaged.size(), repaired)};
  }
  return fail(Errc::internal, "no damaged page was counted as repaired");
}

Result<Injected> lose_log(Scene& scene) {
  Subject& subject = scene.subject;
  // Commits that were acknowledged as local are safe only once they are archived too.
  const Durability usual = subject.settings().node.durability;
  REGROW_TRY(subject.set_durability(Durability::remote));
  REGROW_TRY(subject.await_commits());
  REGROW_LET(before, subject.status());
  REGROW_TRY(subject.await("the log is archived",
                           [&](const NodeStatus& node) { return node.archived_lsn >= before.durable_lsn; }));

  REGROW_TRY(subject.kill(Role::node));
  REGROW_TRY(remove_folder(subject.settings().node.log_dir));
  const bool whole_machine = scene.random() % 2 == 0;
  if (whole_machine) {
    for (const std::string& folder : before.folders) REGROW_TRY(remove_folder(folder));
  }
  REGROW_TRY(subject.restart(cli::Takeover::yes));
  REGROW_LET(after, subject.await_restored(before.data_file));
  if (after.identity.database != before.identity.database || after.identity.epoch <= before.identity.epoch)
    return fail(Errc::wrong_identity, "the new node does not have the same database in a higher epoch");
  REGROW_TRY(subject.set_durability(usual));
  return Injected{fmt::format("{}taken over as epoch {}", whole_machine ? "with the data disks; " : "",
                              after.identity.epoch.value)};
}

Result<Injected> lose_daemon_folder(Scene& scene, Role role) {
  const Settings& settings = scene.subject.settings();
  REGROW_TRY(scene.subject.kill(role));
  REGROW_TRY(remove_folder(role == Role::archiver ? settings.archiver.dir : settings.backup.dir));
  linger(scene, 0, 200);
  REGROW_TRY(scene.subject.restart());
  REGROW_TRY(scene.subject.await_health());
  // The proof that it has healed.
  REGROW_TRY(lose_data(scene, any_loss(scene)));
  return Injected{"healed, and restored from the new backup"};
}

void add_process_faults(std::vector<FaultKind>& kinds, Role role, const std::string& daemon) {
  const auto add = [&](const std::string& name, Clients clients, Result<Injected> (*strike)(Scene&, Role)) {
    kinds.push_back({name, clients, [=](Scene& scene) { return strike(scene, role); }});
    kinds.push_back({name + "-in-restore", clients, [=](Scene& scene) {
                       return during_restore(scene, [&](const NodeStatus&) { return strike(scene, role); });
                     }});
  };
  add("kill-" + daemon, role == Role::node ? Clients::may_fail : Clients::unharmed, kill_daemon);
  add("stop-" + daemon, Clients::unharmed, stop_daemon);
}

}  // namespace

std::vector<FaultKind> all_fault_kinds() {
  std::vector<FaultKind> kinds;
  const auto add = [&kinds](std::string name, Clients clients, auto inject, auto... arguments) {
    kinds.push_back({std::move(name), clients, [=](Scene& scene) { return inject(scene, arguments...); }});
  };
  add_process_faults(kinds, Role::node, "node");
  add_process_faults(kinds, Role::archiver, "archiver");
  add_process_faults(kinds, Role::backupd, "backupd");
  for (const Loss loss : {Loss::remove, Loss::truncate, Loss::overwrite}) {
    add(fmt::format("data-{}", name_of(loss)), Clients::unharmed, lose_data, loss);
    add(fmt::format("data-{}-while-down", name_of(loss)), Clients::may_fail, lose_data_while_down, loss);
  }
  add("spare-lost-in-restore", Clients::unharmed, lose_spare);
  add("pages-flipped", Clients::unharmed, damage_pages, Damage::flipped);
  add("pages-zeroed", Clients::unharmed, damage_pages, Damage::zeroed);
  add("pages-misplaced", Clients::unharmed, damage_pages, Damage::misplaced);
  add("pages-stale", Clients::unharmed, damage_pages, std::nullopt);
  add("log-lost", Clients::may_fail, lose_log);
  add("archive-lost", Clients::unharmed, lose_daemon_folder, Role::archiver);
  add("backups-lost", Clients::unharmed, lose_daemon_folder, Role::backupd);
  add("device-retired", Clients::unharmed, retire_device);
  add("disk-eio", Clients::unharmed, fail_with_eio);
  add("disk-full", Clients::unharmed, fill_disk);
  add("disk-read-only", Clients::unharmed, make_disk_read_only);
  add("disk-hang", Clients::unharmed, hang_disk);
  return kinds;
}

}  // namespace regrow::chaos
