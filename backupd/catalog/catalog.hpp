#pragma once

#include <functional>

#include "backupd/catalog/garbage.hpp"
#include "backupd/catalog/recovery.hpp"
#include "backupd/images/image_writer.hpp"
#include "common/io/ports.hpp"

namespace regrow::backupd {

// A read of these pages of a backup failed. No pages stand for its manifest.
struct Damage {
  std::shared_ptr<const Backup> backup;
  PageRange pages;
};

// The databases and their backups, and the only writer of registrations and manifests. One thread uses it;
// others read its views. The files and the records must outlive it.
class Catalog {
 public:
  static Result<Catalog> open(FileStore& files, Metadata& records);

  // Each change makes a new view.
  const std::shared_ptr<const CatalogView>& view() const { return view_; }

  // Registers a database if it is new, or raises its epoch. One without a parent gets an empty backup at LSN
  // 0.
  Status attach(Identity identity, const Origin& origin, std::int64_t unix_ms, Lsn epoch_start = {});

  // Registers a clone, with a copy of the parent's newest backup that lies before the fork and `has_log`.
  Status fork(Identity clone, const Origin& origin, std::int64_t unix_ms,
              const std::function<bool(const Backup&)>& has_log, bool is_temporary = false);

  ImageCounter image_counter(DatabaseId database);

  // Gives a backup of a registered database its id, and makes it durable. Its images are published already.
  Result<std::shared_ptr<const Backup>> add(Backup backup, const RangeEntries& ranges);

  // The last age that was saved for a backup, or 0 if none can be read.
  Duration saved_age(const Backup& backup) const;
  void save_ages(const std::vector<std::pair<const Backup*, Duration>>& ages);

  // These two change only the view. Once every reader can see that, sweep deletes the files.
  void retire(DatabaseId id, BackupId backup);
  Status drop(DatabaseId clone);
  Status sweep(std::size_t most_files) { return garbage_.sweep(most_files); }
  bool has_garbage() const { return !garbage_.empty(); }
  bool awaits_upload(const Backup& backup) const { return files_->is_behind(backup.file_name()); }
  // Whether a crash, or a takeover from the bucket, would find other backups than the view has.
  bool has_unsettled_manifests() const {
    return garbage_.holds_manifest() || files_->is_behind(kManifestSuffix);
  }

  // Reads the pages again, from each backup that may share them. One that has lost them is no longer listed,
  // until a start finds them sound.
  void note_damage(const Damage& damage);
  // Stops listing the backups that lack a file. Fails if the folder or a registration is gone: only start-up
  // can work out what is left then.
  Status inspect(Disk& disk, const std::string& folder);
  // How the last update of the records went. After a failure, each call tries them again.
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
