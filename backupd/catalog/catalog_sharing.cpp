// The calls of Catalog that let a clone share a backup, and that give backups up.

#include <algorithm>

#include "backupd/catalog/catalog.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {

Status Catalog::fork(Identity clone, const Origin& origin, std::int64_t unix_ms,
                     const std::function<bool(const Backup&)>& has_log, bool is_temporary) {
  const auto known = view_->databases.find(clone.database);
  const bool is_registered = known != view_->databases.end();
  if (is_registered && known->second.origin != origin) {
    return fail(Errc::wrong_identity, "backupd has database {:016x} with another origin; choose another id",
                clone.database.value);
  }
  if (origin.parent == DatabaseId{})
    return fail(Errc::invalid_argument, "a fork needs a parent; check the origin");
  if (is_registered && !(known->second.usable.empty() && known->second.unusable.empty())) return {};
  const Identity identity = is_registered ? known->second.identity : clone;

  REGROW_LET(parent, view_->find_any_epoch(origin.parent));
  // A damaged backup is the last resort. The clone then lacks only the damaged pages.
  BackupList candidates = parent->salvageable();
  candidates.insert(candidates.end(), parent->usable.begin(), parent->usable.end());
  for (auto next = candidates.rbegin(); next != candidates.rend(); ++next) {
    const Backup& source = **next;
    // A page beyond the fork belongs to the parent's history, not to the clone's (R11).
    if (source.end_lsn > origin.fork_lsn || !has_log(source)) continue;
    const Result<RangeEntries> ranges = read_range_entries(*files_, source);
    if (!ranges && !shows_damage(ranges.error())) return Failure(ranges.error());
    if (!ranges) {
      note_damage({*next, {}});
      continue;
    }

    if (!is_registered) REGROW_TRY(register_database(identity, origin, is_temporary));
    Backup inherited = source;
    inherited.identity = identity;
    inherited.origin = origin;
    inherited.source = BackupSource::ancestor;
    inherited.upload = {};
    inherited.unix_ms = unix_ms;
    inherited.ancestor = source.owner();
    inherited.new_image_bytes = 0;
    REGROW_TRY(add(std::move(inherited), *ranges));
    return {};
  }
  return fail(Errc::gap,
              "LSN {} of database {:016x} is not restorable: no backup before it is left, or the log between "
              "them is not; `regrow backup list` shows what is",
              origin.fork_lsn.value, origin.parent.value);
}

void Catalog::retire(DatabaseId id, BackupId backup) {
  const BackupList described = view_->databases.at(id).described();
  Database& database = edit(id, 1);
  const auto is_it = [&](const std::shared_ptr<const Backup>& other) { return other->id == backup; };
  for (BackupList* list : {&database.usable, &database.partial, &database.lost}) std::erase_if(*list, is_it);
  database.unusable.erase(backup);
  garbage_.add(manifest_name(id, backup));
  log::info("retired backup {} of database {:016x}", backup.value, id.value);

  const auto retired = std::find_if(described.begin(), described.end(), is_it);
  // If it is unknown which images the backup or a clone uses, they all stay until start-up can sweep them
  // (R7).
  if (retired == described.end() || view_->hides_pins_on((*retired)->owner())) return;
  const std::set<ImageId> used = view_->used_images((*retired)->owner());
  for (const ImageFile& image : (*retired)->images) {
    if (!used.contains(image.id)) garbage_.add((*retired)->image_name(image.id));
  }
}

Status Catalog::drop(DatabaseId clone) {
  if (!view_->databases.contains(clone)) return {};
  REGROW_LET(images, files_->list(kImageSuffix));
  const Database before = view_->databases.at(clone);
  for (const auto& backup : before.usable) retire(clone, backup->id);
  for (const auto& [backup, reason] : before.unusable) retire(clone, backup);
  // The clone's images that no readable manifest names go too.
  for (FileStore::Entry& image : images) {
    const std::optional<FileName> name = parse_file_name(image.name);
    if (name && name->database == clone) garbage_.add(std::move(image.name));
  }
  garbage_.add(registration_name(clone));

  auto next = std::make_shared<CatalogView>(*view_);
  next->databases.erase(clone);
  ++next->retirements;
  view_ = std::move(next);
  unregistered_.erase(clone);
  log::info("dropped database {:016x}", clone.value);
  return {};
}

}  // namespace regrow::backupd
