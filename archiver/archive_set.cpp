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
  REGROW_LET(controls, folder->store->list(kControlSuffix));
  std::map<DatabaseId, ArchiveFiles> found;
  for (auto& [database, runs] : recovered.runs) found[database].runs = std::move(runs);
  for (auto& [database, tail] : tails) found[database].tail = std::move(tail);
  for (const FileStore::Entry& file : controls) {
    if (const auto database = parse_control_name(file.name)) found[*database].control_bytes = file.size;
  }

  ArchiveSet set(std::move(folder), run_size);
  for (const auto& [name, damage] : recovered.damage) log::error("{}", damage);
  set.damaged_files_ = std::move(recovered.damage);
  for (auto& [database, files] : found) REGROW_TRY(set.adopt(database, std::move(files)));
  set.limit_open_workspaces();
  return set;
}

Status ArchiveSet::adopt(DatabaseId database, ArchiveFiles files) {
  std::set<Lsn> damaged;
  for (const RunInfo& run : files.runs) {
    if (damaged_files_.erase(run.file_name()) > 0) damaged.insert(run.lsns.begin);
  }
  REGROW_LET(parts, recover_archive(*folder_, run_size_, database, std::move(files)));
  if (!parts) {
    log::error("no file of database {} can be read; it is unknown until its node attaches",
               database_name(database));
    return {};
  }
  for (const RunInfo& run : parts->runs) {
    if (damaged.contains(run.lsns.begin)) parts->control.damaged_runs.insert(run.lsns.begin);
  }
  archives_.try_emplace(database, *folder_, std::move(*parts));
  return {};
}

Result<Archive*> ArchiveSet::find(Identity identity) {
  const auto found = archives_.find(identity.database);
  if (found == archives_.end()) return unknown_database(identity.database);
  REGROW_TRY(check_epoch(found->second.identity(), identity));
  return &found->second;
}

Result<Lsn> ArchiveSet::attach(Identity identity, const Attach& attach) {
  if (identity.database == DatabaseId{} || identity.epoch == Epoch{}) {
    return fail(Errc::invalid_argument, "a database id or an epoch is never 0; send the node's identity");
  }
  if (attach.start < attach.origin.fork_lsn || attach.start > kMaxStartLsn) {
    return fail(Errc::invalid_argument, "an archive cannot start at LSN {}; send the node's oldest LSN",
                attach.start.value);
  }
  if (archives_.contains(identity.database)) {
    REGROW_LET(archive, find(identity));
    if (archive->origin() != attach.origin) {
      return fail(Errc::wrong_identity,
                  "the archive of database {} has another origin; check archiver.address",
                  database_name(identity.database));
    }
    REGROW_TRY(archive->attach(attach));
    return archive->end();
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
  REGROW_LET(archive, find(identity));
  if (checksum(append.records, identity.database.value ^ append.lsn.value) != append.checksum) {
    return fail(Errc::corrupt, "the batch at LSN {} fails its checksum; send it again", append.lsn.value);
  }
  REGROW_TRY(archive->append(append.lsn, append.records));
  limit_open_workspaces();
  return archive->end();
}

Result<Handover> ArchiveSet::take_over(Identity identity, const TakeOver& request) {
  const auto found = archives_.find(identity.database);
  if (found == archives_.end()) return unknown_database(identity.database);
  return found->second.take_over(identity.epoch, request);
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
    const std::uint64_t version = archive.version();
    const auto [taken, is_new] = taken_versions_.try_emplace(database, version);
    if (std::exchange(taken->second, version) != version || is_new) views.push_back(archive.view());
  }
  return views;
}

std::vector<Inventory> ArchiveSet::inventories() const {
  std::vector<Inventory> all;
  all.reserve(archives_.size());
  for (const auto& [database, archive] : archives_) all.push_back(archive.inventory());
  return all;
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
