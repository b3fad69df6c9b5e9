#include "backupd/server/bucket_gate.hpp"

#include <algorithm>

#include "backupd/base/limits.hpp"

namespace regrow::backupd {

Result<bool> BucketGate::is_met(const Need& need, const ArchiveFacts* archive) {
  // A clone may be half made, or half dropped.
  if (archive == nullptr && (need.is_clone || need.end == Lsn{})) return true;
  if (archive == nullptr || archive->end() < need.end || archive->identity.epoch < need.identity.epoch) {
    return fail(Errc::gap,
                "the archive of database {:016x} is older than its newest backup; let its node send the log "
                "again, or empty backup.dir and run `regrow up DIR --from URL`",
                need.identity.database.value);
  }
  return archive->uploaded.end >= need.end && archive->uploaded.epoch >= need.identity.epoch;
}

void BucketGate::review(const CatalogView& catalog, const ArchiveLink& archiver, Instant now) {
  if (waiting_) {
    if (archiver.status_id() <= waiting_->last_request) return;
    problem_.reset();
    for (const auto& [id, need] : waiting_->needs) {
      const Result<bool> met = is_met(need, archiver.find(id));
      if (!met && now - waiting_->since > kArchiverSilenceLimit) problem_ = met.error();
      if (!met.value_or(false)) return;
    }
    if (!archiver.store() || archiver.store_mismatch(own_)) return;
    store_.release(std::exchange(waiting_, std::nullopt)->last_task);
  }
  const std::vector<BucketIndex::Task> tasks = store_.index().first_tasks(SIZE_MAX);
  if (tasks.empty()) return;
  Batch& batch = waiting_.emplace(Batch{tasks.back().number, archiver.last_request(), now});
  for (const BucketIndex::Task& task : tasks) {
    const std::optional<FileName> name = parse_file_name(task.file.name);
    if (!name || name->kind == FileName::Kind::image || task.removes || batch.needs.contains(name->database))
      continue;
    const Result<const Database*> database = catalog.find_any_epoch(name->database);
    if (!database) continue;
    Need& need = batch.needs[name->database] = {(*database)->identity, {}, (*database)->origin != Origin{}};
    for (const auto& backup : (*database)->described()) need.end = std::max(need.end, backup->end_lsn);
  }
}

}  // namespace regrow::backupd
