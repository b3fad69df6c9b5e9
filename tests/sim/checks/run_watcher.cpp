#include "tests/sim/checks/run_watcher.hpp"

#include <algorithm>

#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::sim {
namespace {

std::optional<archiver::RunInfo> run_at(std::string_view path) {
  return archiver::parse_run_name(path.substr(path.rfind('/') + 1));
}

}  // namespace

std::vector<const RunWatcher::Run*> RunWatcher::runs_within(const archiver::RunInfo& wide) const {
  std::vector<const Run*> within;
  for (const auto& [path, run] : runs_) {
    const LsnRange lsns = run.info.lsns;
    if (run.info.database == wide.database && lsns != wide.lsns && lsns.begin >= wide.lsns.begin &&
        lsns.end <= wide.lsns.end)
      within.push_back(&run);
  }
  return within;
}

// Start-up syncs the folder before it removes any run.
void RunWatcher::on_starting(const std::vector<std::string>& paths) {
  runs_.clear();
  for (const std::string& path : paths) {
    if (const auto run = run_at(path)) runs_[path] = {*run};
  }
  for (const std::string_view path : paths) {
    const std::size_t suffix = path.find(archiver::kRunSuffix);
    if (suffix == std::string_view::npos) continue;
    const auto run = run_at(path.substr(0, suffix + archiver::kRunSuffix.size()));
    if (run && !runs_within(*run).empty()) journal_.mark(Mark::merge_cut_short, path);
  }
}

void RunWatcher::on_done(const DiskCall& call) {
  if (call.kind == DiskCall::Kind::rename) {
    runs_.erase(std::string(call.path));
    on_named(call.target);
  } else if (call.kind == DiskCall::Kind::remove) {
    on_removed(call.path);
  } else if (call.kind == DiskCall::Kind::sync_folder) {
    for (auto& [path, run] : runs_) run.is_durable |= path.substr(0, path.rfind('/') + 1) == call.path;
  }
}

void RunWatcher::on_named(std::string_view path) {
  const auto run = run_at(path);
  if (!run) return;
  const std::vector<const Run*> inputs = runs_within(*run);
  if (!inputs.empty()) journal_.mark(Mark::runs_merged, path);
  if (std::any_of(inputs.begin(), inputs.end(), std::mem_fn(&Run::is_merged)))
    journal_.mark(Mark::merged_run_merged);
  runs_[std::string(path)] = {*run, false, !inputs.empty()};
}

void RunWatcher::on_removed(std::string_view path) {
  const auto removed = runs_.extract(std::string(path));
  if (!removed || !removed.mapped().is_durable) return;
  const archiver::RunInfo& gone = removed.mapped().info;
  Lsn kept = std::max(gone.lsns.begin, given_up_[gone.database]);
  for (const auto& [other, run] : runs_) {
    if (run.is_durable && run.info.database == gone.database && run.info.lsns.contains(kept))
      kept = run.info.lsns.end;
  }
  if (kept < gone.lsns.end) journal_.violate("R7: {} goes, but no other run has LSN {}", path, kept.value);
}

void RunWatcher::on_request(const Bytes& message) {
  static_cast<void>(decode_message<wire::ArchiveRequest>(message, [&](wire::ArchiveRequest::Reader request) {
    Lsn& given_up = given_up_[DatabaseId{request.getIdentity().getDatabase()}];
    if (request.isTrim()) given_up = std::max(given_up, Lsn{request.getTrim()});
    if (request.isDrop()) given_up = Lsn::max();
    return Status();
  }));
}

}  // namespace regrow::sim
