#include "backupd/upload_gate.hpp"

#include <algorithm>

namespace regrow::backupd {

// What the archiver does not have at all would hold up every other database for good.
bool UploadGate::is_met(const Need& need, const ArchiveFacts* archive) {
  return archive == nullptr || !archive->uploaded ||
         (archive->uploaded->end >= std::min(need.end, archive->end()) &&
          archive->uploaded->epoch >= std::min(need.identity.epoch, archive->identity.epoch));
}

void UploadGate::review(const CatalogView& catalog, const ArchiveLink& archiver) {
  if (waiting_) {
    const auto has_log = [&](const Need& need) {
      return is_met(need, archiver.find(need.identity.database));
    };
    if (archiver.status_id() <= waiting_->last_request || !std::ranges::all_of(waiting_->needs, has_log))
      return;
    store_.release(std::exchange(waiting_, std::nullopt)->last_task);
  }
  const std::uint64_t last_task = store_.index().last_task("");
  if (last_task == 0) return;
  Batch& batch = waiting_.emplace(Batch{last_task, archiver.last_request()});
  for (const auto& [id, database] : catalog.databases) {
    Need& need = batch.needs.emplace_back(Need{database.identity});
    for (const auto& backup : database.described()) need.end = std::max(need.end, backup->end_lsn);
  }
}

}  // namespace regrow::backupd
