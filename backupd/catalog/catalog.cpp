#include "backupd/catalog/catalog.hpp"

#include <algorithm>

#include "backupd/images/image_reader.hpp"
#include "common/format/checksum.hpp"
#include "common/io/folder_listing.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {
namespace {

bool shares_an_image(const Backup& one, const Backup& other) {
  return one.owner() == other.owner() &&
         std::find_first_of(one.images.begin(), one.images.end(), other.images.begin(), other.images.end()) !=
             one.images.end();
}

Status probe(FileStore& files, const Backup& backup, PageRange pages) {
  if (!pages.empty()) {
    REGROW_TRY(ImageReader(files, 1).read(backup, pages));
  } else if (const Result<RangeEntries> entries = read_range_entries(files, backup); !entries) {
    return with_context(entries.error(), "cannot read " + backup.file_name());
  }
  return {};
}

std::optional<std::string> missing_file(const Backup& backup, const FolderListing& files) {
  if (files.lacks(backup.file_name())) return backup.file_name();
  for (const ImageFile& image : backup.images) {
    std::string name = backup.image_name(image.id);
    if (files.lacks(name)) return name;
  }
  return std::nullopt;
}

Bytes encode_age(const Backup& backup, std::chrono::milliseconds age) {
  Bytes value;
  append_fixed(value, age.count());
  append_fixed(value, checksum(value, backup.checksum));
  return value;
}

// A clone's backup that needs log below the fork pins the parent's log (R7). Only `fork` checks that the
// caller has the right to do that, whereas any node can attach with any origin. So no other backup may begin
// a pin, or move a pin back.
Status check_pin(const Database& database, const Backup& backup) {
  if (backup.is_inherited() ||
      backup.oldest_open_lsn >= std::min(database.origin.fork_lsn, database.oldest_needed_lsn()))
    return {};
  return fail(
      Errc::gap,
      "the backup needs the log of database {:016x} from LSN {}, which is not kept for this clone; make "
      "it again once the transactions that were open at the fork are rolled back",
      database.origin.parent.value, backup.oldest_open_lsn.value);
}

}  // namespace

Result<Catalog> Catalog::open(FileStore& files, Metadata& records) {
  REGROW_LET(recovered, recover(files, records));
  Catalog catalog(files, records, recovered);
  if (!recovered.missing_records.empty()) {
    log::info("rebuilding {} records of the catalog from the files", recovered.missing_records.size());
    catalog.record(recovered.missing_records);
  }
  REGROW_TRY(catalog.recheck_damage());
  return catalog;
}

Catalog::Catalog(FileStore& files, Metadata& records, Recovered& recovered)
    : files_(&files),
      records_(&records),
      view_(std::make_shared<const CatalogView>(std::move(recovered.view))),
      last_ids_(std::move(recovered.last_ids)),
      unregistered_(std::move(recovered.unregistered)),
      unread_(std::move(recovered.unread)),
      garbage_(files, records) {}

ImageCounter Catalog::image_counter(DatabaseId database) {
  ImageCounter& counter = image_counters_[database];
  if (!counter) counter = std::make_shared<std::atomic<std::uint64_t>>(last_ids_[database].image.value);
  return counter;
}

Status Catalog::attach(Identity identity, const Origin& origin, std::int64_t unix_ms, Lsn epoch_start) {
  if (!view_->databases.contains(identity.database)) REGROW_TRY(register_database(identity, origin));
  REGROW_LET(database, view_->find_to_read(identity));
  if (database->origin != origin) {
    return fail(
        Errc::wrong_identity,
        "backupd has database {:016x} with another origin (parent {:016x}, LSN {}); check backup.address",
        identity.database.value, database->origin.parent.value, database->origin.fork_lsn.value);
  }
  if (identity.epoch > database->identity.epoch) REGROW_TRY(raise_epoch(identity, epoch_start));
  // This is checked at every attach, because a crash or a full disk may have come between the registration
  // and the first backup.
  if (origin.parent == DatabaseId{} && last_ids_[identity.database].backup == BackupId{}) {
    REGROW_TRY(add({.identity = identity, .origin = origin, .unix_ms = unix_ms}, {}));
  }
  return {};
}

Status Catalog::register_database(Identity identity, const Origin& origin, bool is_temporary) {
  if (identity.database == DatabaseId{} || identity.epoch == Epoch{}) {
    return fail(Errc::invalid_argument, "a database's id and epoch cannot be 0; attach with its identity");
  }
  if (origin.parent == identity.database || (origin.parent == DatabaseId{} && origin != Origin{})) {
    return fail(Errc::invalid_argument, "a fork needs another database as its parent; check the origin");
  }
  if (garbage_.holds(registration_name(identity.database))) {
    return fail(Errc::busy, "database {:016x} is being dropped", identity.database.value);
  }
  const Database database{.identity = identity, .origin = origin, .is_temporary = is_temporary};
  REGROW_LET(registration, write_registration(*files_, database));
  record({registration});
  auto next = std::make_shared<CatalogView>(*view_);
  next->databases[identity.database] = database;
  // Only a clone's manifests can pin another database's files.
  if (origin.parent == DatabaseId{}) next->unreadable.erase(identity.database);
  view_ = std::move(next);
  log::info("registered database {:016x}", identity.database.value);
  return {};
}

Status Catalog::raise_epoch(Identity identity, Lsn epoch_start) {
  Database database = view_->databases.at(identity.database);
  database.identity = identity;
  database.epoch_start = epoch_start;
  REGROW_LET(registration, write_registration(*files_, database));
  record({registration});
  edit(identity.database) = std::move(database);
  log::info("database {:016x} is in epoch {}", identity.database.value, identity.epoch.value);
  return {};
}

Result<std::shared_ptr<const Backup>> Catalog::add(Backup backup, const RangeEntries& ranges) {
  const DatabaseId database = backup.identity.database;
  REGROW_ASSERT(view_->databases.contains(database));
  REGROW_TRY(check_pin(view_->databases.at(database), backup));
  backup.id = last_ids_[database].backup + 1;
  const std::string name = backup.file_name();
  Result<Backup> written = write_manifest(*files_, std::move(backup), ranges);
  if (!written) {
    // The manifest may have been published before the failure. If it cannot be removed, the next backup gets
    // the same id and replaces it.
    static_cast<void>(files_->remove(name));
    return Failure(written.error());
  }
  ++last_ids_[database].backup;
  record({{name, encode_summary(*written)}});
  auto added = std::make_shared<const Backup>(std::move(*written));
  REGROW_ASSERT(view_->databases.at(database).usable.empty() ||
                view_->databases.at(database).usable.back()->id < added->id);
  edit(database).usable.push_back(added);
  log::info("stored backup {} of database {:016x}: {} pages in {} bytes, {} of them new", added->id.value,
            database.value, added->page_count, added->image_bytes(), added->new_image_bytes);
  return added;
}

Duration Catalog::saved_age(const Backup& backup) const {
  const Result<std::optional<Bytes>> value = records_->get(age_key(backup.file_name()));
  if (!value || !*value) return {};
  const std::chrono::milliseconds age(ByteReader(**value).fixed<std::int64_t>());
  return **value == encode_age(backup, age) ? Duration(age) : Duration();
}

void Catalog::save_ages(const std::vector<std::pair<const Backup*, Duration>>& ages) {
  std::vector<Metadata::Change> changes;
  changes.reserve(ages.size());
  for (const auto& [backup, age] : ages) {
    changes.push_back({age_key(backup->file_name()),
                       encode_age(*backup, std::chrono::floor<std::chrono::milliseconds>(age))});
  }
  if (!changes.empty()) record(changes);
}

void Catalog::note_damage(const Damage& damage) {
  Bytes pages;
  append_fixed(pages, damage.pages);
  const std::shared_ptr<const CatalogView> before = view_;
  for (const auto& [id, database] : before->databases) {
    for (const auto& backup : database.usable) {
      if (backup != damage.backup && (damage.pages.empty() || !shares_an_image(*backup, *damage.backup)))
        continue;
      // A reader may have met a fault that has passed, so only a fresh read condemns a backup.
      const Status read = probe(files_->uncached(), *backup, damage.pages);
      if (read || !shows_damage(read.error())) continue;
      withdraw(backup, read.error().message);
      record({{damage_key(backup->file_name()), pages}});
    }
  }
}

Status Catalog::recheck_damage() {
  REGROW_LET(notes, records_->scan(kDamagePrefix));
  for (const auto& [key, value] : notes) {
    const std::optional<FileName> name = parse_file_name(ByteView(key).substr(kDamagePrefix.size()));
    const auto pages = ByteReader(value).fixed<PageRange>();
    if (!name || !view_->databases.contains(name->database)) continue;
    const auto backup = view_->databases.at(name->database).find(BackupId{name->number});
    if (!backup) continue;
    if (const Status read = probe(files_->uncached(), **backup, pages); read) {
      record({{key, std::nullopt}});
    } else {
      withdraw(*backup, read.error().message);
    }
  }
  return {};
}

// Lets restores use a backup whose manifest could not be read at the start (see Recovered::unread). Gives
// false if the manifest should be tried again later.
bool Catalog::read_again(const FileStore::Entry& manifest) {
  if (garbage_.holds(manifest.name)) return true;
  Result<Backup> summary = read_summary(*files_, manifest);
  if (!summary) return shows_damage(summary.error());
  const auto known = view_->databases.find(summary->identity.database);
  if (known == view_->databases.end()) return false;
  if (summary->origin != known->second.origin || summary->identity.epoch > known->second.identity.epoch)
    return true;
  Database& database = edit(summary->identity.database);
  database.unusable.try_emplace(summary->id, manifest.name + " could not be read at the start");
  database.partial.push_back(std::make_shared<const Backup>(std::move(*summary)));
  return true;
}

Status Catalog::inspect(Disk& disk, const std::string& folder) {
  const auto vanished = [](const std::string& path) {
    return fail(Errc::io, "{} has vanished; start backupd again, and it goes on from what is left", path);
  };
  const FolderListing files(disk, folder, files_);
  if (files.is_gone()) return vanished(folder);
  std::erase_if(unread_, [this](const FileStore::Entry& manifest) { return read_again(manifest); });
  const std::shared_ptr<const CatalogView> before = view_;
  for (const auto& [id, database] : before->databases) {
    if (files.lacks(registration_name(id)) && !unregistered_.contains(id))
      return vanished(folder + "/" + registration_name(id));
    for (const auto& backup : database.usable) {
      if (const auto name = missing_file(*backup, files)) withdraw(backup, *name + " is missing");
    }
  }
  return {};
}

void Catalog::withdraw(const std::shared_ptr<const Backup>& backup, const std::string& reason) {
  Database& database = edit(backup->identity.database);
  std::erase(database.usable, backup);
  database.partial.push_back(backup);
  database.unusable[backup->id] = reason;
  log::error("backup {} of database {:016x} is no longer listed: {}", backup->id.value,
             backup->identity.database.value, reason);
}

// The files are durable by now, and start-up rebuilds whatever the records lack (R6), so a failure here loses
// nothing.
void Catalog::record(const std::vector<Metadata::Change>& changes) {
  const Status committed = records_->commit(changes);
  if (!committed && last_update_)
    log::warning("the next start will bring the catalog up to date: {}", committed.error().message);
  last_update_ = committed;
}

// The changes that failed may be out of date by now. So the retry writes the registrations, which are always
// current.
Status Catalog::check_records() {
  if (last_update_) return {};
  std::vector<Metadata::Change> changes;
  for (const auto& [id, database] : view_->databases) {
    if (!unregistered_.contains(id)) changes.push_back(registration_record(database));
  }
  record(changes);
  return last_update_;
}

Database& Catalog::edit(DatabaseId database, std::uint64_t retirements) {
  auto next = std::make_shared<CatalogView>(*view_);
  next->retirements += retirements;
  view_ = next;
  return next->databases[database];
}

}  // namespace regrow::backupd
