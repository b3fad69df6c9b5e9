#include "cluster/bench/trials/postgres_peer.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <cmath>
#include <csignal>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/folder/files.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/trials/json_number.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace {

std::string trimmed(std::string text) { return text.erase(text.find_last_not_of("\n ") + 1); }

// Runs pg-peer, and returns its standard output. The output and the errors pass through files in `folder`.
Result<std::string> run_peer(std::vector<std::string> command, const Path& folder) {
  const Path peer = cli::own_program_folder().parent_path() / "share/regrow/postgres/pg-peer";
  if (!cli::is_present(peer)) {
    return fail(Errc::unavailable,
                "{} is missing; install Regrow's package, or copy cluster/bench/postgres there",
                peer.string());
  }
  command.insert(command.begin(), {peer, fmt::format("--parent={}", getpid())});
  const cli::Process::Streams streams{.output = folder / "peer.out", .errors = folder / "peer.err"};
  REGROW_TRY(make_folder(folder));
  for (const Path& file : {streams.output, streams.errors}) REGROW_TRY(write_file(file, ""));
  REGROW_LET(process, cli::Process::spawn(command, streams));
  if (const Status ended = wait_until([&] { return !process.running(); }); !ended) {
    REGROW_TRY(process.signal(SIGTERM));
    process.wait(std::chrono::minutes(1));
    return Failure(ended.error());
  }
  // If its check fails, pg-peer exits with 1 but still prints a report.
  std::string output = trimmed(cli::read_text_file(streams.output));
  if (process.exit_status() == 0 || !output.empty()) return output;
  constexpr int kNotFound = 127;
  return fail(Errc::unavailable, "{}{}", trimmed(cli::read_text_file(streams.errors)),
              process.exit_status() == kNotFound ? "; install the packages python3 and postgresql" : "");
}

// Copies numbers from the JSON report into the map. Each key is paired with the JSON pointer of its number.
template <class Key>
Status take(const std::string& report, std::map<Key, double>& into,
            std::initializer_list<std::pair<Key, std::string>> pointers) {
  for (const auto& [key, pointer] : pointers) {
    REGROW_LET(number, json_number(report, pointer));
    into[key] = number;
  }
  return {};
}

Status read_loss(const std::string& report, Measurement& measurement) {
  REGROW_TRY(
      take(report, measurement.conditions,
           {{Condition::backup_bytes, "/backup_bytes"}, {Condition::work_transactions, "/transactions"}}));
  REGROW_TRY(take(report, measurement.figures,
                  {{figure::kRestoreS, "/first_commit_s"},
                   {figure::kCopyS, "/copy_s"},
                   {figure::kReplayS, "/replay_s"}}));
  REGROW_LET(wal_bytes, json_number(report, "/wal_bytes"));
  measurement.figures[figure::kLogToReplayMb] = wal_bytes / 1e6;
  // PostgreSQL is down throughout, so a transaction that begins at the loss waits for the whole restore.
  const double outage_ms = 1000 * measurement.figures[figure::kRestoreS];
  for (const Figure figure : {figure::kFirstCommitMs, figure::kLongestPauseMs, figure::kSlowestMs})
    measurement.figures[figure] = outage_ms;
  return {};
}

Status read_steady(const std::string& report, const std::vector<int>& client_counts,
                   Measurement& measurement) {
  for (std::size_t i = 0; i < client_counts.size(); ++i) {
    const std::string run = fmt::format("/runs/{}/", i);
    std::map<Figure, double> figures;
    REGROW_TRY(take(report, figures,
                    {{figure::kTps, run + "commits_per_s"},
                     {figure::kP50Ms, run + "p50_ms"},
                     {figure::kP99Ms, run + "p99_ms"}}));
    measurement.add_steady_run(client_counts[i], figures);
  }
  return {};
}

ClusterFolders folders_of(const PostgresPeer& peer) {
  const bool is_steady = peer.trial.kind == Trial::Kind::postgres_steady;
  const std::string work = is_steady ? "loaded" : fmt::format("after{}", peer.transactions);
  return peer.workspace.folders(fmt::format("postgres-{}-{}", peer.trial.state.size, work));
}

std::vector<std::string> arguments_of(const PostgresPeer& peer) {
  const ClusterFolders folders = folders_of(peer);
  const bool is_steady = peer.trial.kind == Trial::Kind::postgres_steady;
  std::vector<std::string> words{is_steady ? "tpcc" : "restore",
                                 fmt::format("--warehouses={}", peer.trial.state.size),
                                 fmt::format("--clients={}", fmt::join(peer.trial.client_counts, ",")),
                                 "--keep=" + folders.home.string()};
  for (const Folder folder : kFolders)
    words.push_back(fmt::format("--{}-dir={}", name_of(folder), folders[folder].string()));
  if (is_steady) {
    words.push_back(fmt::format("--seconds={:.0f}", std::ceil(peer.trial.length.count())));
    if (peer.options.is_quick) words.emplace_back("--warm-up=0");
  } else {
    words.push_back(fmt::format("--transactions={}", peer.transactions));
  }
  if (peer.options.is_quick) words.insert(words.end(), {"--spare-segments=0", "--buffers=128MB"});
  if (!peer.options.full_check) words.emplace_back("--counts-only");
  return words;
}

}  // namespace

Result<std::string> postgres_version(const Workspace& workspace) {
  return run_peer({"version"}, workspace.folders("postgres").home);
}

Status PostgresPeer::prepare() const {
  const Path home = folders_of(*this).home;
  std::vector<std::string> words = arguments_of(*this);
  words.emplace_back("--prepare-only");
  cli::note("preparing {}", home.filename().string());
  REGROW_TRY(run_peer(words, home));
  return {};
}

Status PostgresPeer::measure(Measurement& measurement) const {
  REGROW_LET(report, run_peer(arguments_of(*this), folders_of(*this).home));
  REGROW_LET(is_sound, json_number(report, "/ok"));
  if (is_sound == 0) measurement.problems.push_back("PostgreSQL's tables fail their check: " + report);
  REGROW_TRY(take(report, measurement.conditions,
                  {{Condition::data_bytes, "/db_bytes"},
                   {Condition::pool_bytes, "/buffer_bytes"},
                   {Condition::commits_checked, "/commits_checked"}}));
  if (trial.kind == Trial::Kind::postgres_loss) return read_loss(report, measurement);
  return read_steady(report, trial.client_counts, measurement);
}

}  // namespace regrow::bench
