#include "archiver/archive/archive_set.hpp"

#include "archiver/bucket/arrival.hpp"
#include "archiver/log/limits.hpp"
#include "archiver/runs/run_registry.hpp"
#include "archiver/runs/sort.hpp"
#include "common/io/writable.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

// Leaves LSNs room to grow without wrapping.
constexpr Lsn kMaxStartLsn{std::uint64_t{1} << 62};

Status check_origin(const Archive& archive, const Origin& origin) {
  if (archive.origin() == origin) return {};
  return fail(Errc::wrong_identity, "the archive of database {} has another origin; check archiver.address",
              database_name(archive.identity().database));
}

Status check_archive_disk(const ArchiveFolder& folder) {
  const Status writable = check_writable(folder.disk, folder.path);
  if (writable) return {};
  return fail(Errc::io,
              "the archiver serves its archive, but stores no new log: {}; make that disk writable, or copy "
              "the folder to another",
              writable.error().message);
}

}  // namespace

Result<RunInfo> RunJob::perform(const ArchiveFolder& folder) const {
  REGROW_LET(run, write_run(*folder.store, identity, origin, *workspace));
  REGROW_TRY(register_run(*folder.metadata, run));
  return run;
}

Status Garbage::remove(const ArchiveFolder& folder) {
  Status outcome;
  const auto is_gone = [&](const Status& removed) {
    if (!removed) outcome = removed;
    return removed.has_value();
  };
  std::erase_if(
      runs, [&](const RunInfo& run) { return is_gone(remove_run(*folder.store, *folder.metadata, run)); });
  std::erase_if(databases, [&](DatabaseId database) { return is_gone(purge(folder, database)); });
  return outcome;
}

Result<ArchiveSet> ArchiveSet::recover(std::shared_ptr<const ArchiveFolder> folder, std::uint64_t run_size) {
  const Status disk = check_archive_disk(*folder);
  const bool may_write = disk.has_value();
  // A process that was killed may have renamed a file without making the name durable.
  if (may_write) REGROW_TRY(folder->disk.sync_folder(folder->path));
  if (may_write) REGROW_TRY(folder->disk.sync_folder(folder->tail_path));
  const std::shared_ptr<BucketStore> bucket = folder->bucket;
  if (bucket && bucket->index().owner().is_arriving) REGROW_TRY(arrive(*folder));
  REGROW_LET(drops, Drops::recover(*folder, may_write));
  REGROW_LET(recovered, recover_runs(*folder->store, *folder->metadata, may_write));
  REGROW_LET(tails, Tail::find_files(folder->disk, folder->tail_path, may_write));
  REGROW_LET(controls, folder->store->list(kControlSuffix));
  std::map<DatabaseId, ArchiveFiles> found;
  for (auto& [database, runs] : recovered.runs) found[database].runs = std::move(runs);
  for (auto& [database, tail] : tails) found[database].tail = std::move(tail);
  for (const FileStore::Entry& file : controls) {
    if (const auto database = parse_control_name(file.name)) found[*database].control_bytes = file.size;
  }
  if (!may_write) std::erase_if(found, [&](const auto& entry) { return !drops.check(entry.first); });

  ArchiveSet set(std::move(folder), run_size, std::move(drops));
  set.may_change_ = set.disk_ = disk;
  if (!disk) log::error("{}", disk.error().message);
  set.damaged_files_ = std::move(recovered.damage);
  for (auto& [database, files] : found) REGROW_TRY(set.adopt(database, std::move(files)));
  for (const auto& [name, damage] : set.damaged_files_) log::error("{}", damage);
  set.limit_open_workspaces();
  if (bucket) REGROW_TRY(bucket->finish_takeover());
  return set;
}

Result<bool> ArchiveSet::review_disk() {
  disk_ = check_archive_disk(*folder_);
  if (may_change_ || !disk_) return false;
  // R9: a sync that failed is not tried again.
  if (std::ranges::any_of(archives_, [](const auto& entry) { return !entry.second.is_durable(); }))
    return fail(Errc::io, "{} takes changes again after an error; start the archiver again", folder_->path);
  REGROW_LET(recovered, recover(folder_, run_size_));
  *this = std::move(recovered);
  return true;
}

Status ArchiveSet::adopt(DatabaseId database, ArchiveFiles files) {
  std::map<Lsn, std::string> damaged;
  for (const RunInfo& run : files.runs) {
    if (auto damage = damaged_files_.extract(run.file_name()))
      damaged[run.lsns.begin] = std::move(damage.mapped());
  }
  REGROW_LET(parts,
             recover_archive(*folder_, run_size_, database, std::move(files), may_change_.has_value()));
  if (!parts) {
    log::error("no file of database {} can be read; it is unknown until its node attaches",
               database_name(database));
    return {};
  }
  for (const RunInfo& run : parts->runs) {
    if (run.lsns.end <= parts->control.trimmed || !damaged.contains(run.lsns.begin)) continue;
    log::error("{}", damaged[run.lsns.begin]);
    parts->control.damaged_runs.insert(run.lsns.begin);
  }
  forget_trimmed_damage(archives_.try_emplace(database, *folder_, std::move(*parts)).first->second);
  return {};
}

void ArchiveSet::forget_trimmed_damage(const Archive& archive) {
  std::erase_if(damaged_files_, [&](const auto& damage) {
    const std::optional<RunInfo> run = parse_run_name(damage.first);
    if (!run || run->database != archive.identity().database || run->lsns.end > archive.trimmed())
      return false;
    needless_files_.push_back(*run);
    return true;
  });
}

Status ArchiveSet::check_new(Identity identity) const {
  if (identity.database == DatabaseId{} || identity.epoch == Epoch{}) {
    return fail(Errc::invalid_argument, "a database id or an epoch is never 0; send the node's identity");
  }
  if (archives_.size() >= kMaxDatabases && !archives_.contains(identity.database)) {
    return fail(Errc::too_large, "this archiver has its limit of {} databases; use another one",
                kMaxDatabases);
  }
  return drops_.check(identity.database);
}

Result<Archive*> ArchiveSet::find(Identity identity) {
  const auto found = archives_.find(identity.database);
  if (found == archives_.end()) return unknown_database(identity.database);
  REGROW_TRY(check_epoch(found->second.identity(), identity));
  return &found->second;
}

Archive* ArchiveSet::find_any_epoch(DatabaseId database) {
  const auto found = archives_.find(database);
  return found == archives_.end() ? nullptr : &found->second;
}

Archive* ArchiveSet::next_unwanted_backlog(const std::set<DatabaseId>& except) {
  if (folder_->mode == ArchiverMode::copy) return nullptr;
  for (auto& [database, archive] : archives_) {
    if (archive.has_backlog() && !except.contains(database)) return &archive;
  }
  return nullptr;
}

Status ArchiveSet::load_backlog(Archive& archive) {
  REGROW_TRY(archive.load_backlog());
  limit_open_workspaces();
  return {};
}

Result<Lsn> ArchiveSet::attach(Identity identity, const Attach& attach) {
  REGROW_TRY(check_new(identity));
  if (attach.start < attach.origin.fork_lsn || attach.start > kMaxStartLsn) {
    return fail(Errc::invalid_argument, "an archive cannot start at LSN {}; send the node's oldest LSN",
                attach.start.value);
  }
  if (archives_.contains(identity.database)) {
    REGROW_LET(archive, find(identity));
    REGROW_TRY(check_origin(*archive, attach.origin));
    if (!archive->is_ready_for(attach)) REGROW_TRY(may_change_);
    REGROW_TRY(archive->attach(attach));
    return archive->end();
  }
  REGROW_TRY(may_change_);
  REGROW_LET(archive, Archive::create(*folder_, run_size_, identity, attach));
  archives_.emplace(identity.database, std::move(archive));
  log::info("archiving database {} from LSN {}", database_name(identity.database), attach.start.value);
  return attach.start;
}

Result<Lsn> ArchiveSet::append(Identity identity, const Append& append) {
  REGROW_TRY(may_change_);
  REGROW_LET(archive, find(identity));
  if (Append::sealed(identity.database, append.lsn, append.records).checksum != append.checksum) {
    return fail(Errc::corrupt, "the batch at LSN {} fails its checksum; send it again", append.lsn.value);
  }
  REGROW_TRY(archive->append(append.lsn, append.records));
  limit_open_workspaces();
  return archive->end();
}

Result<Handover> ArchiveSet::take_over(Identity identity, const TakeOver& request) {
  REGROW_TRY(may_change_);
  const auto found = archives_.find(identity.database);
  if (found == archives_.end()) return unknown_database(identity.database);
  for (const auto& [database, clone] : archives_) {
    if (!clone.is_clone_of(identity.database) || clone.origin().fork_lsn <= found->second.end()) continue;
    return fail(
        Errc::gap,
        "the archive of database {} has lost LSNs {} to {}, on which its clone {} is built; let its node "
        "send them again, or drop the clone",
        database_name(identity.database), found->second.end().value, clone.origin().fork_lsn.value,
        database_name(database));
  }
  return found->second.take_over(identity.epoch, request, unbroken_log(identity.database).back().begin);
}

Result<Lsn> ArchiveSet::trim(Identity identity, Lsn lsn) {
  REGROW_TRY(may_change_);
  REGROW_LET(archive, find(identity));
  const Status trimmed = archive->trim(lsn);
  forget_trimmed_damage(*archive);
  REGROW_TRY(trimmed);
  return archive->end();
}

Status ArchiveSet::fork(Identity identity, const Origin& origin, const LogState& at_fork) {
  REGROW_TRY(may_change_);
  REGROW_TRY(check_new(identity));
  if (archives_.contains(identity.database)) {
    REGROW_LET(archive, find(identity));
    return check_origin(*archive, origin);
  }
  if (identity.epoch != Epoch{1}) {
    return fail(Errc::invalid_argument, "a clone begins in epoch 1, not {}; send that", identity.epoch.value);
  }
  if (!archives_.contains(origin.parent)) return unknown_database(origin.parent);
  REGROW_LET(archive, Archive::fork(*folder_, run_size_, identity, origin, at_fork));
  archives_.emplace(identity.database, std::move(archive));
  log::info("archiving database {}, a clone of {} at LSN {}", database_name(identity.database),
            database_name(origin.parent), origin.fork_lsn.value);
  return {};
}

Status ArchiveSet::drop(DatabaseId database) {
  REGROW_TRY(may_change_);
  const auto found = archives_.find(database);
  if (found == archives_.end()) return {};
  const std::string name = database_name(database);
  if (found->second.origin().parent == DatabaseId{}) {
    return fail(Errc::invalid_argument,
                "database {} is no clone, so its archive is never dropped; name a clone", name);
  }
  for (const auto& [clone, archive] : archives_) {
    if (!archive.is_clone_of(database)) continue;
    return fail(Errc::invalid_argument, "the clone {} has the clone {}; drop that first", name,
                database_name(clone));
  }
  REGROW_TRY(drops_.add(*folder_->metadata, database));
  archives_.erase(found);
  taken_versions_.erase(database);
  std::erase_if(damaged_files_, [&](const auto& damage) { return damage.first.starts_with(name); });
  dropped_views_.push_back(database);
  unpurged_.insert(database);
  log::info("dropped the clone {}", name);
  return {};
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

bool ArchiveSet::is_sorting_behind() const {
  std::size_t sealed = 0;
  for (const auto& [database, archive] : archives_) sealed += archive.unsorted().sealed().size();
  return sealed > 1 || !has_room();
}

std::size_t ArchiveSet::memory_bytes() const {
  std::size_t total = 0;
  for (const auto& [database, archive] : archives_) {
    total += archive.unsorted().open_memory_bytes() + archive.unsorted().sealed_memory_bytes();
  }
  return total;
}

std::optional<RunJob> ArchiveSet::next_job() const {
  if (!may_change_) return std::nullopt;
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
  if (const auto found = archives_.find(run.database); found != archives_.end()) found->second.add_run(run);
  damaged_files_.erase(run.file_name());
  last_written_ = run.database;
}

std::optional<MergeJob> ArchiveSet::next_merge() {
  if (!may_change_) return std::nullopt;
  auto next = archives_.upper_bound(last_merged_);
  for (std::size_t tried = 0; tried < archives_.size(); ++tried, ++next) {
    if (next == archives_.end()) next = archives_.begin();
    if (std::optional<MergeJob> job = next->second.next_merge()) {
      last_merged_ = next->first;
      return job;
    }
  }
  return std::nullopt;
}

bool ArchiveSet::has_run(const RunInfo& run) const {
  const auto found = archives_.find(run.database);
  return found != archives_.end() && found->second.has_run(run);
}

void ArchiveSet::add_merged_run(const RunInfo& run) {
  if (const auto found = archives_.find(run.database); found != archives_.end())
    found->second.add_merged_run(run);
  damaged_files_.erase(run.file_name());
}

bool ArchiveSet::note_damage(const RunInfo& run, bool is_damaged) {
  const auto found = archives_.find(run.database);
  return found != archives_.end() && found->second.note_damage(run, is_damaged);
}

Garbage ArchiveSet::release_garbage(const std::set<DatabaseId>& busy) {
  if (!may_change_) return {};
  Garbage garbage{std::exchange(needless_files_, {})};
  for (auto& [database, archive] : archives_) {
    for (const RunInfo& run : archive.release_runs()) garbage.runs.push_back(run);
  }
  for (const DatabaseId database : unpurged_) {
    if (!busy.contains(database)) garbage.databases.push_back(database);
  }
  for (const DatabaseId database : garbage.databases) unpurged_.erase(database);
  return garbage;
}

std::vector<std::string> ArchiveSet::release_tail_files() {
  if (!may_change_) return {};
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

ArchiveViews ArchiveSet::family_views(DatabaseId database) const {
  ArchiveViews views;
  for (auto next = archives_.find(database); next != archives_.end() && !views.contains(next->first);
       next = archives_.find(next->second.origin().parent)) {
    views.emplace(next->first, next->second.view());
  }
  return views;
}

ArchiveViews ArchiveSet::views() const {
  ArchiveViews views;
  for (const auto& [database, archive] : archives_) views.emplace(database, archive.view());
  return views;
}

std::vector<LsnRange> ArchiveSet::unbroken_log(DatabaseId database) const {
  const ArchiveViews views = family_views(database);
  const Lineage lineage = lineage_of(views, database).value();
  std::vector<Stretch> stretches = stretches_of(lineage);
  for (const Ancestor& ancestor : lineage) {
    const ArchiveView& view = *ancestor.archive;
    const auto last = std::find_if(stretches.rbegin(), stretches.rend(),
                                   [&](const Stretch& stretch) { return stretch.archive == &view; });
    if (view.has_backlog && last != stretches.rend() && last->lsns.end == view.end())
      last->lsns.end = std::min(ancestor.until, archives_.at(view.identity.database).end());
  }
  return unbroken_ranges(stretches);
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
    status.stretches = unbroken_log(database);
    if (!archive.is_durable()) status.stretches.back().end = status.durable_lsn;
    status.start_lsn = status.stretches.back().begin;
    if (!disk_) status.warnings.push_back(disk_.error().message);
    for (const auto& [name, damage] : damaged_files_) {
      if (name.starts_with(database_name(database))) status.warnings.push_back(damage);
    }
  }
  return all;
}

}  // namespace regrow::archiver
