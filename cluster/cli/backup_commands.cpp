#include "cluster/cli/backup_commands.hpp"

#include <nlohmann/json.hpp>
#include <thread>

#include "cluster/admin/holdings.hpp"
#include "cluster/admin/long_work.hpp"
#include "cluster/admin/point.hpp"
#include "cluster/admin/tree_audit.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"
#include "common/wire/access.hpp"

namespace regrow::cli {
namespace {

using Json = nlohmann::ordered_json;
using Ranges = std::vector<RestorableRange>;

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

Result<BackupId> roll_forward(const Cluster& cluster, const Holdings& holdings, Lsn through) {
  REGROW_LET(daemons, connect_to_daemons(cluster));
  const BackupId last = holdings.backups.empty() ? BackupId{} : holdings.backups.back().id;
  const client::Instant deadline = deadline_of(cluster);
  ProgressBar bar;
  for (std::uint64_t total = 0;; std::this_thread::sleep_for(kRollPollInterval)) {
    REGROW_LET(progress, daemons.roll_forward(holdings.database, through, last));
    if (progress.backup) return *progress.backup;
    total = std::max(total, progress.pages_left);
    bar.update("rolling forward", total - progress.pages_left, total);
    REGROW_TRY(check_deadline(deadline, "the roll-forward"));
  }
}

Result<BackupId> create_from_archive(const Cluster& cluster) {
  REGROW_LET(holdings, Holdings::read(cluster));
  if (!holdings.archive && holdings.archive.error().code != Errc::not_found)
    return Failure(holdings.archive.error());
  REGROW_LET(node, client::Client::connect(cluster.node_addresses(), cluster.probe_options()));
  const Result<client::NodeStatus> status = node.status();
  if (!status && status.error().code == Errc::denied) return Failure(status.error());
  if (!status) note("the node does not answer, so the backup ends where the archive does");
  // The daemons may hold only another node's database.
  if (status && status->identity.database != holdings.database) return create_backup(cluster);

  const Lsn archived = holdings.archive ? holdings.archive->durable_lsn : Lsn{};
  Result<BackupId> rolled = roll_forward(cluster, holdings, status ? status->durable_lsn : archived);
  if (rolled || !status) return rolled;
  for (const Errc hopeless : {Errc::timeout, Errc::denied, Errc::no_space}) {
    if (rolled.error().code == hopeless) return rolled;
  }
  note("taking the backup from the node, because {}", rolled.error().message);
  return create_backup(cluster);
}

const char* source_of(const client::BackupInfo& backup) {
  if (backup.is_inherited) return "parent";
  if (backup.is_rolled_forward) return "archive";
  return backup.end_lsn == Lsn{} ? "empty" : "node";
}

Json list_json(const Holdings& holdings, const Result<Ranges>& ranges) {
  Json json{{"database", format_database_id(holdings.database)}, {"backups", Json::array()}};
  for (const client::BackupInfo& backup : holdings.backups) {
    json["backups"].push_back({{"id", backup.id.value},
                               {"time", format_time(backup.unix_ms)},
                               {"unix_ms", backup.unix_ms},
                               {"source", source_of(backup)},
                               {"pages", backup.page_count},
                               {"bytes", backup.stored_bytes},
                               {"added_bytes", backup.added_bytes},
                               {"min_lsn", backup.min_lsn.value},
                               {"end_lsn", backup.end_lsn.value},
                               {"in_bucket", backup.is_in_bucket}});
  }
  Json& restorable = json["restorable"] = ranges ? Json::array() : Json();
  for (const RestorableRange& range : ranges.value_or(Ranges())) {
    restorable.push_back({{"from_lsn", range.from.value},
                          {"to_lsn", range.to.value},
                          {"from_time", format_precise_time(range.from_us)},
                          {"to_time", format_precise_time(range.to_us)}});
  }
  return json;
}

void print_ranges(const Ranges& ranges) {
  if (ranges.empty()) print_line("nothing is restorable");
  for (const RestorableRange& range : ranges) {
    print_line("restorable from {} (LSN {}) to {} (LSN {})", format_precise_time(range.from_us),
               range.from.value, format_precise_time(range.to_us), range.to.value);
  }
}

// One run of `regrow backup verify`.
class Verification {
 public:
  Verification(const Cluster& cluster, client::BackupClient& daemons)
      : cluster_(cluster), daemons_(daemons), deadline_(deadline_of(cluster)) {}

  Outcome run(bool deep) {
    REGROW_LET(before, Holdings::read(cluster_));
    if (!before.archive && before.archive.error().code != Errc::not_found)
      return Failure(before.archive.error());
    REGROW_TRY(read_files("verifying backups",
                          [&](ByteView cursor) { return daemons_.verify_backups(before.database, cursor); }));
    REGROW_TRY(read_files("verifying the archive", [&](ByteView cursor) {
      return before.archive.and_then(
          [&](const auto& archive) { return daemons_.verify_archive(archive.identity, cursor); });
    }));
    if (deep) REGROW_TRY(replay_and_check());

    REGROW_LET(after, Holdings::read(cluster_));
    REGROW_LET(ranges, after.restorable(daemons_));
    if (after.archive && (ranges.empty() || ranges.back().to < after.archive->stretches.back().begin)) {
      problem("no usable backup meets the archive's newest log; run `regrow backup create --from-node`");
    }
    bar_.erase();
    print_ranges(ranges);
    print_line("{}: {} files, {}{}", problems_ == 0 ? "ok" : "FAILED", format_count(files_),
               format_bytes(bytes_), replayed_);
    return problems_ == 0 ? Exit::done : Exit::negative;
  }

 private:
  void problem(const std::string& text) {
    ++problems_;
    bar_.erase();
    announce("problem: {}", text);
  }

  Status read_files(std::string_view label, const std::function<Result<client::Verified>(ByteView)>& step) {
    std::uint64_t done = 0;
    Bytes cursor;
    do {
      const Result<client::Verified> verified = step(cursor);
      if (!verified && verified.error().code != Errc::not_found) return Failure(verified.error());
      if (!verified) {
        problem(verified.error().message);
        break;
      }
      for (const std::string& text : verified->problems) problem(text);
      files_ += verified->files;
      done += verified->bytes;
      cursor = verified->cursor;
      bar_.update(label, std::min(done, verified->total_bytes), verified->total_bytes);
      REGROW_TRY(check_deadline(deadline_, "the verification"));
    } while (!cursor.empty());
    bytes_ += done;
    return {};
  }

  Status replay_and_check() {
    REGROW_LET(holdings, Holdings::read(cluster_));
    for (int attempt = 1; holdings.archive && !holdings.backups.empty(); ++attempt) {
      const BackupId backup = holdings.backups.back().id;
      Status checked = check_trees(holdings.archive->identity, backup);
      if (checked) break;
      const Errc code = checked.error().code;
      if (code != Errc::gap && code != Errc::corrupt && code != Errc::not_found) return checked;
      REGROW_LET(now, Holdings::read(cluster_));
      holdings = std::move(now);
      const auto is_it = [&](const client::BackupInfo& other) { return other.id == backup; };
      if (code == Errc::corrupt || std::any_of(holdings.backups.begin(), holdings.backups.end(), is_it)) {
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
    const client::CheckReport report = audit.finish(state.unsettled_tables);
    for (const std::string& text : report.problems) problem(text);
    replayed_ =
        fmt::format("; backup {} replayed to LSN {}: {} tables, {} pages, {} rows", backup.value,
                    state.lsn.value, report.tables, format_count(report.pages), format_count(report.rows));
    return {};
  }

  const Cluster& cluster_;
  client::BackupClient& daemons_;
  client::Instant deadline_;
  ProgressBar bar_;
  std::uint64_t files_ = 0;
  std::uint64_t bytes_ = 0;
  std::uint64_t problems_ = 0;
  std::string replayed_;
};

}  // namespace

Outcome backup_create(const Cluster& cluster, const BackupArguments& arguments) {
  REGROW_LET(id, arguments.from_node ? create_backup(cluster) : create_from_archive(cluster));
  print_line("created backup {}", id.value);
  return Exit::done;
}

Outcome backup_list(const Cluster& cluster, const BackupArguments& arguments) {
  REGROW_LET(holdings, Holdings::read(cluster));
  REGROW_LET(daemons, connect_to_daemons(cluster));
  const Result<Ranges> ranges = holdings.restorable(daemons);
  if (!ranges) note("what is restorable is not known: {}", cluster.with_advice(ranges.error()).message);
  if (arguments.json) {
    print_line("{}", list_json(holdings, ranges).dump());
    return Exit::done;
  }

  constexpr std::string_view kRow = "{:<6}{:<22}{:<8}{:>10}{:>12}{:>12}{:>16}{}";
  const bool has_bucket =
      holdings.archive ? holdings.archive->bucket.has_value() : !cluster.settings.store.url.empty();
  print_line(kRow, "ID", "TIME", "SOURCE", "PAGES", "SIZE", "ADDED", "END LSN",
             has_bucket ? "  IN BUCKET" : "");
  for (const client::BackupInfo& backup : holdings.backups) {
    const char* const uploaded = backup.is_in_bucket ? "  yes" : "  not yet";
    print_line(kRow, backup.id.value, format_time(backup.unix_ms), source_of(backup), backup.page_count,
               format_bytes(backup.stored_bytes), format_bytes(backup.added_bytes), backup.end_lsn.value,
               has_bucket ? uploaded : "");
  }
  if (ranges) print_ranges(*ranges);
  return Exit::done;
}

Outcome backup_verify(const Cluster& cluster, const BackupArguments& arguments) {
  REGROW_LET(daemons, connect_to_daemons(cluster));
  return Verification(cluster, daemons).run(arguments.deep);
}

}  // namespace regrow::cli
