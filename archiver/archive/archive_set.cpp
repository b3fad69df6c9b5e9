#include "archiver/archive/archive_set.hpp"

#include "archiver/log/limits.hpp"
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

// The first job that `job_of` finds, going once round the archives from the database after `last`.
template <class JobOf>
std::invoke_result_t<JobOf, const Archive&> next_in_turn(const std::map<DatabaseId, Archive>& archives,
                                                         DatabaseId last, JobOf job_of) {
  auto next = archives.upper_bound(last);
  for (std::size_t tried = 0; tried < archives.size(); ++tried, ++next) {
    if (next == archives.end()) next = archives.begin();
    if (auto job = job_of(next->second)) return job;
  }
  return std::nullopt;
}

}  // namespace

ArchiveSet::ArchiveSet(std::shared_ptr<const ArchiveFolder> folder, LogOptions options,
                       RecoveredFolder recovered)
    : folder_(std::move(folder)),
      options_(std::move(options)),
      drops_(std::move(recovered.drops)),
      stray_runs_(std::move(recovered.stray_runs)) {
  for (ArchiveParts& parts : recovered.archives) {
    const DatabaseId database = parts.control.identity.database;
    discard_trimmed_strays(archives_.try_emplace(database, *folder_, std::move(parts)).first->second);
  }
  for (const auto& [name, damage] : stray_runs_) log::error("{}", damage);
  limit_open_workspaces();
}

Result<ArchiveSet> ArchiveSet::recover(std::shared_ptr<const ArchiveFolder> folder,
                                       const LogOptions& options) {
  const Status disk = check_archive_disk(*folder);
  if (!disk) log::error("{}", disk.error().message);
  REGROW_LET(recovered, recover_folder(*folder, options, disk.has_value()));
  ArchiveSet set(std::move(folder), options, std::move(recovered));
  set.may_change_ = set.disk_ = disk;
  if (set.folder_->bucket) REGROW_TRY(set.folder_->bucket->finish_takeover());
  return set;
}

Result<bool> ArchiveSet::review_disk() {
  disk_ = check_archive_disk(*folder_);
  if (may_change_ || !disk_) return false;
  // R9: a sync that failed is not tried again by the same process.
  if (std::ranges::any_of(archives_, [](const auto& entry) { return !entry.second.is_durable(); }))
    return fail(Errc::io, "{} takes changes again after an error; start the archiver again", folder_->path);
  REGROW_LET(recovered, recover(folder_, options_));
  *this = std::move(recovered);
  return true;
}

void ArchiveSet::discard_trimmed_strays(const Archive& archive) {
  std::erase_if(stray_runs_, [&](const auto& damage) {
    const std::optional<RunInfo> run = parse_run_name(damage.first);
    if (!run || run->database != archive.identity().database || run->lsns.end > archive.trimmed())
      return false;
    garbage_.runs.push_back(*run);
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
  Archive* archive = find_any_epoch(identity.database);
  if (archive == nullptr) return unknown_database(identity.database);
  return check_epoch(archive->identity(), identity).map([&] { return archive; });
}

Archive* ArchiveSet::find_any_epoch(DatabaseId database) {
  const auto found = archives_.find(database);
  return found == archives_.end() ? nullptr : &found->second;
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
  REGROW_LET(archive, Archive::create(*folder_, options_, identity, attach));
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
  // R11: a new epoch would reuse LSNs that a clone counts as its own history.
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
  discard_trimmed_strays(*archive);
  return trimmed.map([&] { return archive->end(); });
}

Status ArchiveSet::fork(Identity identity, const Origin& origin, const LogState& at_fork) {
  REGROW_TRY(may_change_);
  REGROW_TRY(check_new(identity));
  // A request that is repeated finds its clone already there.
  if (archives_.contains(identity.database)) {
    REGROW_LET(archive, find(identity));
    return check_origin(*archive, origin);
  }
  if (identity.epoch != Epoch{1}) {
    return fail(Errc::invalid_argument, "a clone begins in epoch 1, not {}; send that", identity.epoch.value);
  }
  if (!archives_.contains(origin.parent)) return unknown_database(origin.parent);
  REGROW_LET(archive, Archive::fork(*folder_, options_, identity, origin, at_fork));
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
  // R7: a clone's lookups read its parent's runs.
  for (const auto& [clone, archive] : archives_) {
    if (!archive.is_clone_of(database)) continue;
    return fail(Errc::invalid_argument, "the clone {} has the clone {}; drop that first", name,
                database_name(clone));
  }
  REGROW_TRY(drops_.add(*folder_->metadata, database));
  archives_.erase(found);
  std::erase_if(stray_runs_, [&](const auto& damage) { return damage.first.starts_with(name); });
  garbage_.databases.push_back(database);
  log::info("dropped the clone {}", name);
  return {};
}

void ArchiveSet::limit_open_workspaces() {
  while (true) {
    std::size_t total = 0;
    Archive* largest = nullptr;
    for (auto& [database, archive] : archives_) {
      const std::size_t bytes = archive.unsorted().open_memory_bytes();
      total += bytes;
      if (largest == nullptr || bytes > largest->unsorted().open_memory_bytes()) largest = &archive;
    }
    if (total <= workspace_budget_bytes(options_.run_size) / 3 * 2) return;
    largest->seal();
  }
}

void ArchiveSet::seal_lingering() {
  if (!may_change_) return;
  for (auto& [database, archive] : archives_) archive.seal_lingering();
}

bool ArchiveSet::has_room() const {
  return sealed_workspaces() < kMaxSealedWorkspaces &&
         memory_bytes() < workspace_budget_bytes(options_.run_size);
}

std::size_t ArchiveSet::sealed_workspaces() const {
  std::size_t count = 0;
  for (const auto& [database, archive] : archives_) count += archive.unsorted().sealed().size();
  return count;
}

std::size_t ArchiveSet::memory_bytes() const {
  std::size_t total = 0;
  for (const auto& [database, archive] : archives_) total += archive.unsorted().memory_bytes();
  return total;
}

std::optional<RunJob> ArchiveSet::next_job() const {
  if (!may_change_) return std::nullopt;
  return next_in_turn(archives_, last_written_, [](const Archive& archive) -> std::optional<RunJob> {
    if (archive.unsorted().sealed().empty()) return std::nullopt;
    return RunJob{archive.identity(), archive.origin(), archive.unsorted().sealed().front()};
  });
}

void ArchiveSet::add_run(const RunInfo& run) {
  if (Archive* archive = find_any_epoch(run.database)) archive->add_run(run);
  stray_runs_.erase(run.file_name());
  last_written_ = run.database;
}

std::optional<MergeJob> ArchiveSet::next_merge() {
  if (!may_change_) return std::nullopt;
  std::optional<MergeJob> job = next_in_turn(archives_, last_merged_, std::mem_fn(&Archive::next_merge));
  if (job) last_merged_ = job->identity.database;
  return job;
}

bool ArchiveSet::has_run(const RunInfo& run) const {
  const auto found = archives_.find(run.database);
  return found != archives_.end() && found->second.has_run(run);
}

void ArchiveSet::add_merged_run(const RunInfo& run) {
  if (Archive* archive = find_any_epoch(run.database)) archive->add_merged_run(run);
  stray_runs_.erase(run.file_name());
}

bool ArchiveSet::note_damage(const RunInfo& run, bool is_damaged) {
  Archive* archive = find_any_epoch(run.database);
  return archive != nullptr && archive->note_damage(run, is_damaged);
}

Garbage ArchiveSet::release_garbage(const std::set<DatabaseId>& busy) {
  if (!may_change_) return {};
  Garbage garbage{std::exchange(garbage_.runs, {})};
  for (const DatabaseId database : std::exchange(garbage_.databases, {}))
    (busy.contains(database) ? garbage_ : garbage).databases.push_back(database);
  for (auto& [database, archive] : archives_) {
    for (const RunInfo& run : archive.release_runs()) garbage.runs.push_back(run);
  }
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
  // A partial view ends before its archive does, but the log in between is there all the same.
  for (const Ancestor& ancestor : lineage) {
    const ArchiveView& view = *ancestor.archive;
    const auto last = std::find_if(stretches.rbegin(), stretches.rend(),
                                   [&](const Stretch& stretch) { return stretch.archive == &view; });
    if (view.is_partial && last != stretches.rend() && last->lsns.end == view.end())
      last->lsns.end = std::min(ancestor.until, archives_.at(view.identity.database).end());
  }
  return unbroken_ranges(stretches);
}

std::vector<ArchiveStatus> ArchiveSet::status() const {
  std::vector<ArchiveStatus> all;
  for (const auto& [database, archive] : archives_) {
    ArchiveStatus& status = all.emplace_back(archive.status());
    status.stretches = unbroken_log(database);
    if (!archive.is_durable()) status.stretches.back().end = status.durable_lsn;
    status.start_lsn = status.stretches.back().begin;
    status.is_read_only = !disk_;
    if (!disk_) status.warnings.push_back(disk_.error().message);
    for (const auto& [name, damage] : stray_runs_) {
      if (name.starts_with(database_name(database))) status.warnings.push_back(damage);
    }
  }
  return all;
}

}  // namespace regrow::archiver
