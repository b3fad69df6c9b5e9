#include "cluster/bench/trials/starting_state.hpp"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <fstream>

#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/trials/clients.hpp"
#include "cluster/bench/trials/json_number.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"
#include "common/base/limits.hpp"

namespace regrow::bench {
namespace {

// This file is written last, so a state that lacks it is unfinished.
constexpr const char* kRecord = "state.json";
constexpr const char* kSample = "ledger-sample";
constexpr std::size_t kSampleLines = 2000;
constexpr std::uint64_t kLeastRunBytes = 16 * kKiB;
constexpr std::uint64_t kMostRunBytes = kGiB;
constexpr KvMix kKvWork{.updates = 100};
// States are prepared at full speed, which leaves roll-forward and merging the least time to keep up.
constexpr const char* kQuickestCommits = "node.durability=local";

// The user's settings that affect the files of a state. Other settings can share a kept state.
std::vector<std::string> shaping_assignments(const Options& options) {
  std::vector<std::string> chosen = options.assignments;
  std::erase_if(chosen, [](const std::string& each) {
    return !each.starts_with("archiver.") && !each.starts_with("backup.");
  });
  return chosen;
}

std::string name_of(const StateSpec& spec, const Options& options) {
  std::string name = fmt::format("{}-{}", spec.data == Data::tpcc ? "tpcc" : "kv", spec.size);
  if (!spec.setup) return name + "-loaded";
  name += fmt::format("-log{}-", options.log_percent);
  if (spec.archiver == ArchiverMode::copy) {
    name += "copy";
  } else {
    name += spec.setup == Setup::paper ? fmt::format("runs{}", spec.runs) : "default";
  }
  std::string shaping;
  for (const std::string& assignment : shaping_assignments(options)) shaping += assignment + '\n';
  return shaping.empty() ? name : name + '-' + fingerprint(shaping);
}

Status write_sample(const ClusterFolders& folders) {
  std::ifstream counted(folders.ledger());
  const std::size_t stride = std::count(std::istreambuf_iterator<char>(counted), {}, '\n') / kSampleLines + 1;
  std::ifstream ledger(folders.ledger());
  std::string sample;
  std::size_t number = 0;
  for (std::string line; std::getline(ledger, line);) {
    if (number++ % stride == 0) sample += line + '\n';
  }
  return write_file(folders.home / kSample, sample);
}

// Stops the cluster, and marks its files as a finished state.
Status finish_state(TestBed& bed, std::uint64_t transactions, std::uint64_t log_bytes) {
  REGROW_LET(status, bed.node().status());
  REGROW_TRY(bed.stop());
  REGROW_TRY(write_sample(bed.folders()));
  return write_file(bed.folders().home / kRecord,
                    fmt::format(R"({{"data_bytes": {}, "transactions": {}, "log_bytes": {}}})",
                                status.page_count * kPageBytes, transactions, log_bytes));
}

Result<StartingState> read_state(const ClusterFolders& folders) {
  const std::string record = cli::read_text_file(folders.home / kRecord);
  StartingState state{folders};
  for (const auto& [pointer, member] : {std::pair{"/data_bytes", &state.data_bytes},
                                        {"/transactions", &state.transactions},
                                        {"/log_bytes", &state.log_bytes}}) {
    REGROW_LET(number, json_number(record, pointer));
    *member = static_cast<std::uint64_t>(number);
  }
  return state;
}

// Makes a state that is only loaded. The short retention trims the load's log from the archive: no restore
// reads that log, and merging it would disturb the trials.
Status load(const StateSpec& spec, const ClusterFolders& folders) {
  constexpr std::uint64_t kRunBytes = 16 * kMiB;
  constexpr std::chrono::seconds kTrimLimit{30};
  REGROW_LET(
      bed, TestBed::start(folders, {kQuickestCommits, "backup.retention=1s", "backup.roll_forward=false",
                                    "archiver.merge=false", fmt::format("archiver.run_size={}", kRunBytes)}));
  REGROW_TRY(write_file(folders.ledger(), ""));
  REGROW_TRY(make_workload(spec, kKvWork)->load(bed->cluster()));
  const Instant deadline = Clock::now() + kTrimLimit;
  REGROW_TRY(wait_until([&]() -> Result<bool> {
    REGROW_LET(archive, bed->archive());
    return archive.runs <= 1 || Clock::now() > deadline;
  }));
  return finish_state(*bed, 0, 0);
}

// Neither the pool nor the number of clients changes what is logged, so both are chosen for speed.
std::vector<std::string> preparing_settings(const StateSpec& spec, const Options& options,
                                            const StartingState& base) {
  const std::uint64_t memory = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGE_SIZE);
  std::vector<std::string> settings = settings_of(spec);
  settings.emplace_back(kQuickestCommits);
  settings.push_back(pool_setting(std::min(base.data_bytes, memory / 4), 100));
  for (const std::string& assignment : shaping_assignments(options)) settings.push_back(assignment);
  return settings;
}

int preparing_clients(const StateSpec& spec) { return static_cast<int>(std::min(8LL * spec.size, 128LL)); }

// Makes a state by running the workload on a loaded state, until the log is as large as --log asks.
Status work(const StateSpec& spec, const Options& options, const StartingState& loaded,
            const ClusterFolders& folders) {
  REGROW_TRY(loaded.copy_to(folders, true));
  REGROW_LET(bed, TestBed::start(folders, preparing_settings(spec, options, loaded)));
  REGROW_LET(backup, bed->newest_backup());
  const std::uint64_t wanted_bytes = backup.stored_bytes * options.log_percent / 100;

  const std::unique_ptr<Workload> workload = make_workload(spec, kKvWork);
  const Instant began = Clock::now();
  Clients clients(*workload, *bed, preparing_clients(spec));
  cli::ProgressBar progress;
  std::uint64_t log_bytes = 0;
  REGROW_TRY(wait_until([&]() -> Result<bool> {
    REGROW_TRY(clients.check_running());
    REGROW_LET(status, bed->node().status());
    log_bytes = status.durable_lsn - std::min(backup.min_lsn, status.durable_lsn);
    progress.update("writing the log to replay", std::min(log_bytes, wanted_bytes), wanted_bytes);
    return log_bytes >= wanted_bytes;
  }));
  // The node takes seconds to write its pool out, in which backupd must not get to finish a roll-forward.
  REGROW_TRY(bed->signal(cli::Role::backupd, SIGTERM));
  REGROW_LET(trace, clients.finish());
  return finish_state(*bed, trace.commits({began, Clock::now()}), log_bytes);
}

// Makes a state by sorting the log that an archiver in copy mode has kept. The workload thus runs only once
// for the baselines and for every number of runs, and all of those trials replay the same transactions.
Status sort(const StateSpec& spec, const Options& options, const StartingState& copied,
            const ClusterFolders& folders) {
  const std::uint64_t run_bytes = std::clamp(copied.log_bytes / spec.runs, kLeastRunBytes, kMostRunBytes);
  std::vector<std::string> settings = preparing_settings(spec, options, copied);
  settings.push_back(fmt::format("archiver.run_size={}", run_bytes));
  REGROW_TRY(copied.copy_to(folders, true));
  REGROW_LET(bed, TestBed::start(folders, settings));
  REGROW_TRY(wait_until([&]() -> Result<bool> {
    REGROW_LET(archive, bed->archive());
    if (!archive.warnings.empty()) return fail(Errc::io, "{}", archive.warnings.front());
    return archive.durable_lsn - archive.sorted_lsn < run_bytes;
  }));
  return finish_state(*bed, copied.transactions, copied.log_bytes);
}

}  // namespace

Status StartingState::copy_to(const ClusterFolders& copy, bool whole_ledger) const {
  for (const Folder folder : kFolders) REGROW_TRY(duplicate_folder(folders[folder], copy[folder]));
  // The node uses direct I/O, so cached pages of its data file would only waste memory.
  drop_page_cache(copy[Folder::data]);
  return copy_durably(whole_ledger ? folders.ledger() : folders.home / kSample, copy.ledger());
}

Result<StartingState> prepare_state(const StateSpec& spec, const Options& options,
                                    const Workspace& workspace) {
  const std::string name = name_of(spec, options);
  const ClusterFolders folders = workspace.folders(name);
  if (Result<StartingState> kept = read_state(folders); kept && folders.exists()) return kept;

  const bool is_sorted_later = spec.setup == Setup::paper && spec.archiver == ArchiverMode::sorted;
  std::optional<StartingState> base;
  if (spec.setup) {
    const StateSpec copied{spec.data, spec.size, spec.setup, ArchiverMode::copy};
    REGROW_LET(prepared,
               prepare_state(is_sorted_later ? copied : StateSpec{spec.data, spec.size}, options, workspace));
    base = prepared;
  }
  cli::note("preparing {}", name);
  REGROW_TRY(folders.reset());
  const Status made =
      !base ? load(spec, folders) : (is_sorted_later ? sort : work)(spec, options, *base, folders);
  if (!made) return with_context(made.error(), "cannot prepare " + name);
  return read_state(folders);
}

std::vector<std::string> settings_of(const StateSpec& spec) {
  std::vector<std::string> settings;
  if (spec.setup == Setup::paper)
    settings.insert(settings.end(), {"archiver.merge=false", "backup.roll_forward=false"});
  if (spec.archiver == ArchiverMode::copy) settings.emplace_back("archiver.mode=copy");
  return settings;
}

std::string pool_setting(std::uint64_t data_bytes, int percent) {
  constexpr std::uint64_t kLeastBytes = 512 * kKiB;
  const std::uint64_t room = percent >= 100 ? std::min<std::uint64_t>(data_bytes, 512 * kMiB) : 0;
  return fmt::format("node.buffer_pool={}", std::max(data_bytes * percent / 100 + room, kLeastBytes));
}

}  // namespace regrow::bench
