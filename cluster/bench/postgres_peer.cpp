#include "cluster/bench/postgres_peer.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <cmath>
#include <csignal>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/bench/waiting.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace {

std::string trimmed(std::string text) { return text.erase(text.find_last_not_of("\n ") + 1); }

// Returns its output. Its streams pass through files in `folder`.
Result<std::string> run_peer(std::vector<std::string> command, const Path& folder) {
  const Path peer = cli::own_program_folder().parent_path() / "share/regrow/postgres/pg-peer";
  std::error_code ignored;
  if (!std::filesystem::exists(peer, ignored)) {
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
  // A failed check still has a report.
  std::string output = trimmed(cli::read_text_file(streams.output));
  if (process.exit_status() == 0 || !output.empty()) return output;
  constexpr int kNotFound = 127;
  return fail(Errc::unavailable, "{}{}", trimmed(cli::read_text_file(streams.errors)),
              process.exit_status() == kNotFound ? "; install the packages python3 and postgresql" : "");
}

// Takes numbers from the report, each from its JSON pointer.
template <class Key>
Status take(const Numbers& report, std::map<Key, double>& into,
            std::initializer_list<std::pair<Key, std::string>> pointers) {
  for (const auto& [key, pointer] : pointers) {
    REGROW_LET(number, report.at(pointer));
    into[key] = number;
  }
  return {};
}

Status read_loss(const Numbers& report, Measurement& measurement) {
  REGROW_TRY(take(report, measurement.conditions,
                  {{Condition::backup_bytes, "/backup_bytes"},
                   {Condition::log_bytes_to_replay, "/wal_bytes"},
                   {Condition::work_transactions, "/transactions"}}));
  REGROW_TRY(take(report, measurement.figures,
                  {{Figure::restore_s, "/first_commit_s"},
                   {Figure::copy_s, "/copy_s"},
                   {Figure::replay_s, "/replay_s"}}));
  // A transaction that comes at the loss waits for all of it.
  const double outage_ms = 1000 * measurement.figures[Figure::restore_s];
  for (const Figure figure : {Figure::first_commit_ms, Figure::longest_pause_ms, Figure::slowest_ms})
    measurement.figures[figure] = outage_ms;
  return {};
}

}  // namespace

Result<std::string> PostgresPeer::version(const Workspace& workspace) {
  return run_peer({"version"}, workspace.site("postgres").home);
}

PostgresPeer::PostgresPeer(const Options& options, const Workspace& workspace, const Trial& trial,
                           std::uint64_t transactions)
    : options_(options),
      trial_(trial),
      transactions_(transactions),
      site_(workspace.site(fmt::format("postgres-{}-{}", trial.state.size,
                                       is_steady() ? "loaded" : fmt::format("after{}", transactions)))) {}

std::vector<std::string> PostgresPeer::arguments() const {
  std::vector<std::string> words{
      is_steady() ? "tpcc" : "restore", fmt::format("--warehouses={}", trial_.state.size),
      fmt::format("--clients={}", fmt::join(trial_.client_counts, ",")), "--keep=" + site_.home.string()};
  for (const Folder folder : kFolders)
    words.push_back(fmt::format("--{}-dir={}", name_of(folder), site_[folder].string()));
  if (is_steady()) {
    words.push_back(fmt::format("--seconds={:.0f}", std::ceil(trial_.length.count())));
    if (options_.is_quick) words.emplace_back("--warm-up=0");
  } else {
    words.push_back(fmt::format("--transactions={}", transactions_));
  }
  if (options_.is_quick) words.insert(words.end(), {"--spare-segments=0", "--buffers=128MB"});
  if (!options_.full_check) words.emplace_back("--counts-only");
  return words;
}

Status PostgresPeer::prepare() const {
  std::vector<std::string> words = arguments();
  words.emplace_back("--prepare-only");
  cli::note("preparing {}", site_.home.filename().string());
  REGROW_TRY(run_peer(words, site_.home));
  return {};
}

Status PostgresPeer::measure(Measurement& measurement) const {
  REGROW_LET(output, run_peer(arguments(), site_.home));
  REGROW_LET(report, Numbers::parse(output));
  REGROW_LET(is_sound, report.at("/ok"));
  if (is_sound == 0) measurement.problems.push_back("PostgreSQL's tables fail their check: " + output);
  REGROW_TRY(take(report, measurement.conditions,
                  {{Condition::data_bytes, "/db_bytes"},
                   {Condition::pool_bytes, "/buffer_bytes"},
                   {Condition::commits_checked, "/commits_checked"}}));
  return is_steady() ? read_steady(report, measurement) : read_loss(report, measurement);
}

Status PostgresPeer::read_steady(const Numbers& report, Measurement& measurement) const {
  for (std::size_t i = 0; i < trial_.client_counts.size(); ++i) {
    const std::string run = fmt::format("/runs/{}/", i);
    std::map<Figure, double> figures;
    REGROW_TRY(take(report, figures,
                    {{Figure::tps, run + "commits_per_s"},
                     {Figure::best_clients, run + "clients"},
                     {Figure::p50_ms, run + "p50_ms"},
                     {Figure::p99_ms, run + "p99_ms"}}));
    measurement.curves[Curve::tps_by_clients].push_back(
        {figures[Figure::best_clients], figures[Figure::tps]});
    if (figures[Figure::tps] <= measurement.figures[Figure::tps]) continue;
    measurement.figures = figures;
    measurement.note(Condition::clients, trial_.client_counts[i]);
  }
  return {};
}

}  // namespace regrow::bench
