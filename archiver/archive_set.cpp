#include "archiver/archive_set.hpp"

#include "archiver/limits.hpp"
#include "archiver/run_registry.hpp"
#include "archiver/run_writer.hpp"
#include "common/format/checksum.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

// Leaves LSNs room to grow without wrapping.
constexpr Lsn kMaxStartLsn{std::uint64_t{1} << 62};

}  // namespace

Result<RunInfo> RunJob::perform(const ArchiveFolder& folder) const {
  REGROW_LET(run, write_run(*folder.store, identity, origin, workspace));
  REGROW_TRY(register_run(*folder.metadata, run));
  return run;
}

Result<ArchiveSet> ArchiveSet::recover(std::shared_ptr<const ArchiveFolder> folder, std::uint64_t run_size) {
  REGROW_LET(recovered, recover_runs(*folder->store, *folder->metadata));
  REGROW_LET(tails, Tail::find_files(folder->disk, folder->tail_path));
  for (const auto& [database, runs] : recovered.runs) tails.try_emplace(database);

  ArchiveSet set(std::move(folder), run_size);
  for (auto& [database, files] : tails) {
    REGROW_LET(archive, Archive::recover(*set.folder_, run_size, database,
                                         std::move(recovered.runs[database]), std::move(files)));
    set.archives_.emplace(database, std::move(archive));
  }
  for (const auto& [name, damage] : recovered.damage) log::error("{}", damage);
  set.damaged_files_ = std::move(recovered.damage);
  set.limit_open_workspaces();
  return set;
}

Result<Lsn> ArchiveSet::attach(Identity identity, const Attach& attach) {
  if (const auto found = archives_.find(identity.database); found != archives_.end()) {
    REGROW_TRY(check_epoch(found->second.identity(), identity));
    if (found->second.origin() != attach.origin) {
      return fail(Errc::wrong_identity,
                  "the archive of database {} has another origin; check archiver.address",
                  database_name(identity.database));
    }
    return found->second.end();
  }
  if (identity.database == DatabaseId{} || identity.epoch == Epoch{}) {
    return fail(Errc::invalid_argument, "a database id or an epoch is never 0; send the node's identity");
  }
  if (attach.start < attach.origin.fork_lsn || attach.start > kMaxStartLsn) {
    return fail(Errc::invalid_argument, "an archive cannot start at LSN {}; send the node's oldest LSN",
                attach.start.value);
  }
  if (archives_.size() >= kMaxDatabases) {
    return fail(Errc::too_large, "this archiver has its limit of {} databases; use another one",
                kMaxDatabases);
  }
  REGROW_LET(archive, Archive::create(*folder_, run_size_, identity, attach));
  archives_.emplace(identity.database, std::move(archive));
  log::info("archiving database {} from LSN {}", database_name(identity.database), attach.start.value);
  return attach.start;
}

Result<Lsn> ArchiveSet::append(Identity identity, const Append& append) {
  const auto found = archives_.find(identity.database);
  if (found == archives_.end()) return unknown_database(identity.database);
  Archive& archive = found->second;
  REGROW_TRY(check_epoch(archive.identity(), identity));
  if (checksum(append.records, identity.database.value ^ append.lsn.value) != append.checksum) {
    return fail(Errc::corrupt, "the batch at LSN {} fails its checksum; send it again", append.lsn.value);
  }
  REGROW_TRY(archive.append(append.lsn, append.records));
  limit_open_workspaces();
  return archive.end();
}

// Open workspaces leave a third of the budget free, so only sealed ones can fill it.
void ArchiveSet::limit_open_workspaces() {
  while (true) {
    std::size_t total = 0;
    Archive* largest = nullptr;
    for (auto& [database, archive] : archives_) {
      const std::size_t bytes = archive.unsorted().open_memory_bytes();
      total += bytes;
      if (largest == nullptr || bytes > largest->unsorted().open_memory_bytes()) largest = &archive;
    }
    if (total <= workspace_budget_bytes(run_size_) / 3 * 2) return;
    largest->seal();
  }
}

bool ArchiveSet::has_room() const {
  std::size_t sealed = 0;
  for (const auto& [database, archive] : archives_) sealed += archive.unsorted().sealed().size();
  return sealed < kMaxSealedWorkspaces && memory_bytes() < workspace_budget_bytes(run_size_);
}

std::size_t ArchiveSet::memory_bytes() const {
  std::size_t total = 0;
  for (const auto& [database, archive] : archives_) {
    total += archive.unsorted().open_memory_bytes() + archive.unsorted().sealed_memory_bytes();
  }
  return total;
}

std::optional<RunJob> ArchiveSet::next_job() const {
  auto next = archives_.upper_bound(last_written_);
  for (std::size_t tried = 0; tried < archives_.size(); ++tried, ++next) {
    if (next == archives_.end()) next = archives_.begin();
    const Archive& archive = next->second;
    if (!archive.unsorted().sealed().empty()) {
      return RunJob{archive.identity(), archive.origin(), archive.unsorted().sealed().front()};
    }
  }
  return std::nullopt;
}

void ArchiveSet::add_run(const RunInfo& run) {
  archives_.at(run.database).add_run(run);
  damaged_files_.erase(run.file_name());
  last_written_ = run.database;
}

std::vector<std::string> ArchiveSet::release_tail_files() {
  std::vector<std::string> paths;
  for (auto& [database, archive] : archives_) {
    for (std::string& path : archive.release_tail_files()) paths.push_back(std::move(path));
  }
  return paths;
}

std::vector<ArchiveView> ArchiveSet::take_changed_views() {
  std::vector<ArchiveView> views;
  for (const auto& [database, archive] : archives_) {
    const std::uint64_t version = archive.unsorted().version();
    const auto [taken, is_new] = taken_versions_.try_emplace(database, version);
    if (std::exchange(taken->second, version) != version || is_new) views.push_back(archive.view());
  }
  return views;
}

std::vector<ArchiveStatus> ArchiveSet::status() const {
  std::vector<ArchiveStatus> all;
  for (const auto& [database, archive] : archives_) {
    ArchiveStatus& status = all.emplace_back(archive.status());
    for (const auto& [name, damage] : damaged_files_) {
      if (name.starts_with(database_name(database))) status.warnings.push_back(damage);
    }
  }
  return all;
}

}  // namespace regrow::archiver
