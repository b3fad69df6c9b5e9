#pragma once

#include <functional>

#include "backupd/catalog/garbage.hpp"
#include "backupd/catalog/recovery.hpp"
#include "backupd/images/image_writer.hpp"
#include "common/io/ports.hpp"

namespace regrow::backupd {

// A read of these pages of a backup failed. An empty range stands for the backup's manifest.
struct Damage {
  std::shared_ptr<const Backup> backup;
  PageRange pages;
};

// The databases and their backups, and the only writer of registrations and manifests. The writer actor owns
// the catalog; other threads read its views. A file is durable before a view names it, and leaves the view
// before it is deleted (R6, R7). The FileStore and the LMDB records must outlive the catalog.
class Catalog {
 public:
  static Result<Catalog> open(FileStore& files, Metadata& records);

  // Each change makes a new view.
  const std::shared_ptr<const CatalogView>& view() const { return view_; }

  // Registers a database if it is new, or raises its epoch. A database without a parent gets an empty backup
  // at LSN 0, so that it can be restored from its first commit on.
  Status attach(Identity identity, const Origin& origin, std::int64_t unix_ms, Lsn epoch_start = {});

  // Registers a clone. Its first backup is a copy of the parent's newest manifest that ends at or before the
  // fork, and for which `has_log` holds.
  Status fork(Identity clone, const Origin& origin, std::int64_t unix_ms,
              const std::function<bool(const Backup&)>& has_log, bool is_temporary = false);

  ImageCounter image_counter(DatabaseId database);

  // Gives a backup of a registered database its id, and makes its manifest durable. The backup's images must
  // be published already (R6).
  Result<std::shared_ptr<const Backup>> add(Backup backup, const RangeEntries& ranges);

  // The last age that was saved for a backup, or 0 if none can be read.
  Duration saved_age(const Backup& backup) const;
  void save_ages(const std::vector<std::pair<const Backup*, Duration>>& ages);

  // `retire` and `drop` change only the view. `sweep` deletes the files, and must be called only once every
  // reader can see the new view.
  void retire(DatabaseId id, BackupId backup);
  Status drop(DatabaseId clone);
  Status sweep(std::size_t most_files) { return garbage_.sweep(most_files); }
  bool has_garbage() const { return !garbage_.empty(); }
  // Whether the backup's manifest has yet to reach the bucket.
  bool awaits_upload(const Backup& backup) const { return files_->is_behind(backup.file_name()); }
  // Whether a crash, or a takeover from the bucket, would find other backups than the view has.
  bool has_pending_manifests() const {
    return garbage_.holds_manifest() || files_->is_behind(kManifestSuffix);
  }

  // Reads the pages again, from each backup that may share them. A backup that has really lost them is no
  // longer listed, until a start finds the pages sound.
  void note_damage(const Damage& damage);
  // Stops listing the backups that lack a file, and tries again to read the manifests that start-up could
  // not. Fails if the folder or a registration is gone, because only start-up can work out what is left then.
  Status inspect(Disk& disk, const std::string& folder);
  // Whether the LMDB records can be written. After a failed update, each call tries another.
  Status check_records();

 private:
  Catalog(FileStore& files, Metadata& records, Recovered& recovered);

  Status register_database(Identity identity, const Origin& origin, bool is_temporary = false);
  Status raise_epoch(Identity identity, Lsn epoch_start);
  Status recheck_damage();
  bool read_again(const FileStore::Entry& manifest);
  void withdraw(const std::shared_ptr<const Backup>& backup, const std::string& reason);
  void record(const std::vector<Metadata::Change>& changes);
  Database& edit(DatabaseId database, std::uint64_t retirements = 0);

  FileStore* files_;
  Metadata* records_;
  std::shared_ptr<const CatalogView> view_;
  std::map<DatabaseId, LastIds> last_ids_;
  std::set<DatabaseId> unregistered_;
  std::vector<FileStore::Entry> unread_;  // See Recovered::unread.
  std::map<DatabaseId, ImageCounter> image_counters_;
  Garbage garbage_;
  Status last_update_;
};

}  // namespace regrow::backupd
