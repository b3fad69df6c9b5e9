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

// Far fewer bad pages than make the node give up its disk.
constexpr std::size_t kDamagedPages = 6;
constexpr std::array kLossNames{"deleted", "truncated", "overwritten"};

Loss any_loss(FaultContext& context) { return static_cast<Loss>(context.random() % kLossNames.size()); }
const char* name_of(Loss loss) { return kLossNames.at(static_cast<std::size_t>(loss)); }

// Sleeps for a random time, because the length of an outage is a part of the fault. Returns the milliseconds.
std::uint64_t pause_at_random(FaultContext& context, std::uint64_t least_ms, std::uint64_t most_ms) {
  const std::uint64_t ms = least_ms + context.random() % (most_ms - least_ms);
  std::this_thread::sleep_for(std::chrono::milliseconds(ms));
  return ms;
}

Result<Injected> kill_daemon(FaultContext& context, Role role) {
  REGROW_TRY(context.cluster.kill(role));
  const std::uint64_t ms = pause_at_random(context, 0, 200);
  REGROW_TRY(context.cluster.restart());
  return Injected{fmt::format("started again after {} ms", ms)};
}

Result<Injected> stop_daemon(FaultContext& context, Role role) {
  REGROW_TRY(context.cluster.signal(role, SIGSTOP));
  const std::uint64_t ms = pause_at_random(context, 100, 1200);
  REGROW_TRY(context.cluster.signal(role, SIGCONT));
  return Injected{fmt::format("continued after {} ms", ms)};
}

Result<Injected> restored(FaultContext& context, const NodeStatus& before) {
  REGROW_LET(after, context.cluster.await_restored(before.data_file));
  return Injected{fmt::format("restored {} segments", after.restore.segments_total)};
}

Result<Injected> lose_data(FaultContext& context, Loss loss) {
  REGROW_LET(before, context.cluster.status());
  REGROW_TRY(cli::destroy_file(before.data_file, loss));
  return restored(context, before);
}

Result<Injected> lose_data_while_down(FaultContext& context, Loss loss) {
  REGROW_LET(before, context.cluster.status());
  REGROW_TRY(context.cluster.kill(Role::node));
  REGROW_TRY(cli::destroy_file(before.data_file, loss));
  REGROW_TRY(context.cluster.restart());
  return restored(context, before);
}

Result<Injected> retire_device(FaultContext& context) {
  REGROW_LET(before, context.cluster.status());
  REGROW_TRY(context.cluster.node().retire_device());
  return restored(context, before);
}

// Loses the data file, and returns in the middle of the restore.
Result<NodeStatus> provoke_restore(FaultContext& context) {
  constexpr int kAttempts = 5;
  const std::uint64_t percent = context.random() % 60;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    REGROW_LET(before, context.cluster.status());
    // Overwriting may take longer than the restore does.
    REGROW_TRY(
        cli::destroy_file(before.data_file, context.random() % 2 == 0 ? Loss::remove : Loss::truncate));
    REGROW_LET(during, context.cluster.await("a restore is under way", [&](const NodeStatus& node) {
      return !node.data_file.empty() && node.data_file != before.data_file &&
             std::uint64_t{node.restore.segments_done} * 100 >= percent * node.restore.segments_total;
    }));
    if (during.restore.state == RestoreState::running) return during;
  }
  return fail(Errc::internal, "{} restores were over before a fault could strike", kAttempts);
}

template <class Strike>
Result<Injected> during_restore(FaultContext& context, Strike strike) {
  REGROW_LET(during, provoke_restore(context));
  REGROW_LET(injected, strike(during));
  REGROW_TRY(context.cluster.await_restored(""));
  return Injected{fmt::format("at segment {} of {}; {}", during.restore.segments_done,
                              during.restore.segments_total, injected.remark)};
}

Result<Injected> lose_spare(FaultContext& context) {
  return during_restore(context, [&](const NodeStatus& during) -> Result<Injected> {
    const Loss loss = any_loss(context);
    REGROW_TRY(cli::destroy_file(during.data_file, loss));
    REGROW_TRY(context.cluster.await_restored(during.data_file));
    return Injected{name_of(loss)};
  });
}

// Puts back old versions of pages that the node has written since.
Result<PageImages> undo_writes(FaultContext& context, const RawDataFile& file) {
  constexpr std::size_t kWatchedPages = 256;
  REGROW_LET(watched, file.sample(kWatchedPages, context.random));
  Result<PageImages> old;
  REGROW_TRY(context.cluster.await("the node writes pages", [&](const NodeStatus&) {
    old = file.outdated(watched);
    return !old || old->size() >= kDamagedPages;
  }));
  REGROW_TRY(old);
  old->erase(std::next(old->begin(), kDamagedPages), old->end());
  REGROW_TRY(file.write(*old));
  return old;
}

// Without `how`, the pages become stale: their last write is undone.
Result<Injected> damage_pages(FaultContext& context, std::optional<Damage> how) {
  constexpr int kAttempts = 5;
  constexpr std::chrono::seconds kCheckTimeout{60};
  TargetCluster& cluster = context.cluster;
  REGROW_LET(before, cluster.status());
  REGROW_LET(file, RawDataFile::open(before.data_file));
  // The node may overwrite all the damaged pages from its pool before it reads any of them, so try several
  // times.
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    REGROW_LET(damaged, how ? file.damage(*how, kDamagedPages, context.random) : undo_writes(context, file));
    REGROW_LET(report, cluster.node().check(kCheckTimeout));
    if (!report.problems.empty()) return fail(Errc::corrupt, "check finds: {}", report.problems.front());
    REGROW_LET(after, cluster.await("the damaged pages are written back", [&](const NodeStatus& node) {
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

Result<Injected> lose_log(FaultContext& context) {
  TargetCluster& cluster = context.cluster;
  const Durability usual = cluster.settings().node.durability;
  REGROW_TRY(cluster.go_remote());
  REGROW_LET(before, cluster.status());

  REGROW_TRY(cluster.kill(Role::node));
  REGROW_TRY(remove_folder(cluster.settings().node.log_dir));
  const bool whole_machine = context.random() % 2 == 0;
  if (whole_machine) {
    for (const std::string& folder : before.folders) REGROW_TRY(remove_folder(folder));
  }
  REGROW_TRY(cluster.restart(cli::Takeover::yes));
  REGROW_LET(after, cluster.await_restored(before.data_file));
  if (after.identity.database != before.identity.database || after.identity.epoch <= before.identity.epoch)
    return fail(Errc::wrong_identity, "the new node does not have the same database in a higher epoch");
  REGROW_TRY(cluster.set_durability(usual));
  return Injected{fmt::format("{}taken over as epoch {}", whole_machine ? "with the data disks; " : "",
                              after.identity.epoch.value)};
}

Result<Injected> lose_daemon_folder(FaultContext& context, Role role) {
  const Settings& settings = context.cluster.settings();
  REGROW_TRY(context.cluster.kill(role));
  REGROW_TRY(remove_folder(role == Role::archiver ? settings.archiver.dir : settings.backup.dir));
  pause_at_random(context, 0, 200);
  REGROW_TRY(context.cluster.restart());
  REGROW_TRY(context.cluster.await_health());
  // A restore proves that the daemon has rebuilt what it lost.
  REGROW_TRY(lose_data(context, any_loss(context)));
  return Injected{"healed, and restored from the new backup"};
}

void add_process_faults(std::vector<FaultKind>& kinds, Role role, const std::string& daemon) {
  const auto add = [&](const std::string& name, Clients clients,
                       Result<Injected> (*strike)(FaultContext&, Role)) {
    kinds.push_back({name, clients, [=](FaultContext& context) { return strike(context, role); }});
    kinds.push_back({name + "-in-restore", clients, [=](FaultContext& context) {
                       return during_restore(context,
                                             [&](const NodeStatus&) { return strike(context, role); });
                     }});
  };
  add("kill-" + daemon, role == Role::node ? Clients::may_fail : Clients::unharmed, kill_daemon);
  add("stop-" + daemon, Clients::unharmed, stop_daemon);
}

}  // namespace

Status remove_folder(const std::string& folder) {
  std::error_code error;
  fs::remove_all(folder, error);
  if (error) return posix::failure("remove", folder, error.value());
  return {};
}

std::vector<FaultKind> all_fault_kinds() {
  std::vector<FaultKind> kinds;
  const auto add = [&kinds](std::string name, Clients clients, auto inject, auto... arguments) {
    kinds.push_back(
        {std::move(name), clients, [=](FaultContext& context) { return inject(context, arguments...); }});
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
  add_failover_faults(kinds);
  add_slow_clock_fault(kinds);
  add_takeover_faults(kinds);
  add_disk_faults(kinds);
  return kinds;
}

}  // namespace regrow::chaos
