#include "cluster/admin/history/backups.hpp"

#include <thread>
#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/admin/history/tree_audit.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
namespace {

constexpr std::chrono::milliseconds kRollPollInterval{20};
// Under a short window, backups may be retired faster than they can be replayed.
constexpr int kDeepAttempts = 5;

client::Instant deadline_of(const Cluster& cluster) {
  return client::deadline_after(client::Clock::now(), cluster.long_timeout());
}

Status check_deadline(client::Instant deadline, std::string_view work) {
  if (client::Clock::now() < deadline) return {};
  return fail(Errc::timeout, "{} did not end in time; give a longer --timeout, or none", work);
}

Result<BackupId> roll_forward(const Cluster& cluster, const Inventory& inventory, Lsn through) {
  REGROW_LET(daemons, connect_to_daemons(cluster));
  const BackupId last = inventory.backups.empty() ? BackupId{} : inventory.backups.back().id;
  const client::Instant deadline = deadline_of(cluster);
  ProgressBar bar;
  for (std::uint64_t total = 0;; std::this_thread::sleep_for(kRollPollInterval)) {
    REGROW_LET(progress, daemons.roll_forward(inventory.database, through, last));
    if (progress.backup) return progress.backup->id;
    total = std::max(total, progress.pages_left);
    bar.update("rolling forward", total - progress.pages_left, total);
    REGROW_TRY(check_deadline(deadline, "the roll-forward"));
  }
}

// One run of verify_backups, on the caller's thread. It sums up what the steps find.
class Verification {
 public:
  Verification(const Cluster& cluster, client::BackupClient& daemons, const ProblemCallback& on_problem)
      : cluster_(cluster), daemons_(daemons), on_problem_(on_problem), deadline_(deadline_of(cluster)) {}

  Result<VerificationReport> run(bool deep) {
    REGROW_LET(before, Inventory::read(cluster_));
    if (!before.archive && before.archive.error().code != Errc::not_found)
      return Failure(before.archive.error());
    REGROW_TRY(read_files("verifying backups",
                          [&](ByteView cursor) { return daemons_.verify_backups(before.database, cursor); }));
    REGROW_TRY(read_files("verifying the archive", [&](ByteView cursor) {
      return before.archive.and_then(
          [&](const auto& archive) { return daemons_.verify_archive(archive.identity, cursor); });
    }));
    if (deep) REGROW_TRY(replay_and_check());

    REGROW_LET(after, Inventory::read(cluster_));
    REGROW_LET(ranges, after.restorable(daemons_));
    if (after.archive && (ranges.empty() || ranges.back().to < after.archive->stretches.back().begin)) {
      problem("no usable backup meets the archive's newest log; run `regrow backup create --from-node`");
    }
    report_.ranges = ranges;
    return report_;
  }

 private:
  void problem(const std::string& text) {
    report_.is_sound = false;
    bar_.erase();
    on_problem_(text);
  }

  Status read_files(std::string_view label, const std::function<Result<Verified>(ByteView)>& step) {
    std::uint64_t done = 0;
    Bytes cursor;
    do {
      const Result<Verified> verified = step(cursor);
      if (!verified && verified.error().code != Errc::not_found) return Failure(verified.error());
      if (!verified) {
        problem(verified.error().message);
        break;
      }
      for (const std::string& text : verified->problems) problem(text);
      report_.files += verified->files;
      done += verified->bytes;
      cursor = verified->cursor;
      bar_.update(label, std::min(done, verified->total_bytes), verified->total_bytes);
      REGROW_TRY(check_deadline(deadline_, "the verification"));
    } while (!cursor.empty());
    report_.bytes += done;
    return {};
  }

  Status replay_and_check() {
    REGROW_LET(inventory, Inventory::read(cluster_));
    for (int attempt = 1; inventory.archive && !inventory.backups.empty(); ++attempt) {
      const BackupId backup = inventory.backups.back().id;
      Status checked = check_trees(inventory.archive->identity, backup);
      if (checked) break;
      const Errc code = checked.error().code;
      if (code != Errc::gap && code != Errc::corrupt && code != Errc::not_found) return checked;
      REGROW_LET(now, Inventory::read(cluster_));
      inventory = std::move(now);
      const auto is_it = [&](const client::BackupInfo& other) { return other.id == backup; };
      if (code == Errc::corrupt || std::ranges::any_of(inventory.backups, is_it)) {
        problem(fmt::format("backup {} cannot be replayed: {}", backup.value, checked.error().message));
        break;
      }
      if (attempt == kDeepAttempts) {
        return fail(Errc::busy, "backups are retired before they are replayed; lengthen backup.retention");
      }
    }
    return {};
  }

  Status check_trees(Identity identity, BackupId backup) {
    REGROW_LET(state, daemons_.locate(identity, {}));
    TreeAudit audit;
    const PageId end{state.page_count};
    for (PageRange pages; pages.end < end;) {
      pages = {pages.end, pages.end + std::min(kMaxFetchPages, end - pages.end)};
      REGROW_LET(memory, daemons_.rebuild(identity, backup, pages, state.lsn));
      for (std::size_t at = 0; at < memory.size(); at += kPageBytes) audit.add(Page(memory.data() + at));
      bar_.update("replaying pages", pages.end.value, end.value);
      REGROW_TRY(check_deadline(deadline_, "the verification"));
    }
    std::set<PageId> half_written;
    for (const auto& open : state.open_transactions)
      half_written.insert(open.tables.begin(), open.tables.end());
    const client::CheckReport report = audit.finish(half_written);
    for (const std::string& text : report.problems) problem(text);
    report_.replay = {backup, state.lsn, report};
    return {};
  }

  const Cluster& cluster_;
  client::BackupClient& daemons_;
  const ProblemCallback& on_problem_;
  client::Instant deadline_;
  ProgressBar bar_;
  VerificationReport report_;
};

}  // namespace

Result<BackupId> create_backup_from_archive(const Cluster& cluster) {
  REGROW_LET(inventory, Inventory::read(cluster));
  if (!inventory.archive && inventory.archive.error().code != Errc::not_found)
    return Failure(inventory.archive.error());
  REGROW_LET(node, client::Client::connect(cluster.node_addresses(), cluster.probe_options()));
  const Result<client::NodeStatus> status = node.status();
  if (!status && status.error().code == Errc::denied) return Failure(status.error());
  if (!status) note("the node does not answer, so the backup ends where the archive does");
  // The daemons may hold only another node's database.
  if (status && status->identity.database != inventory.database) return create_backup(cluster);

  const Lsn archived = inventory.archive ? inventory.archive->durable_lsn : Lsn{};
  Result<BackupId> rolled = roll_forward(cluster, inventory, status ? status->durable_lsn : archived);
  if (rolled || !status) return rolled;
  for (const Errc hopeless : {Errc::timeout, Errc::denied, Errc::no_space}) {
    if (rolled.error().code == hopeless) return rolled;
  }
  note("taking the backup from the node, because {}", rolled.error().message);
  return create_backup(cluster);
}

Result<VerificationReport> verify_backups(const Cluster& cluster, bool deep,
                                          const ProblemCallback& on_problem) {
  REGROW_LET(daemons, connect_to_daemons(cluster));
  return Verification(cluster, daemons, on_problem).run(deep);
}

}  // namespace regrow::cli
