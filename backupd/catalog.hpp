#pragma once

#include "backupd/recovery.hpp"

namespace regrow::backupd {

// A read of these pages of a backup found its files missing or damaged.
struct Damage {
  std::shared_ptr<const Backup> backup;
  PageRange pages;
  std::string reason;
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
  Status attach(Identity identity, const Origin& origin, std::int64_t unix_ms);

  ImageId next_image(DatabaseId database) { return ++last_ids_[database].image; }

  // Gives a backup of a registered database its id, and makes it durable. Its images are published already.
  Result<std::shared_ptr<const Backup>> add(Backup backup, const RangeEntries& ranges);

  // The backup is no longer listed, until a start finds those pages sound again.
  void note_damage(const Damage& damage);
  // Stops listing the backups that lack a file. Fails if the folder or a registration is gone: only start-up
  // can work out what is left then.
  Status inspect(Disk& disk, const std::string& folder);

 private:
  Catalog(FileStore& files, Metadata& records, Recovered& recovered);

  Status register_database(Identity identity, const Origin& origin);
  Status raise_epoch(Identity identity, const Origin& origin);
  Status recheck_damage();
  bool withdraw(const std::shared_ptr<const Backup>& backup, const std::string& reason);
  void record(const std::vector<Metadata::Change>& changes);
  Database& edit(DatabaseId database);

  FileStore* files_;
  Metadata* records_;
  std::shared_ptr<const CatalogView> view_;
  std::map<DatabaseId, LastIds> last_ids_;
  std::set<DatabaseId> unregistered_;
};

}  // namespace regrow::backupd
