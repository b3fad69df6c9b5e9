#pragma once

#include "backupd/recovery.hpp"

namespace regrow::backupd {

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

 private:
  Catalog(FileStore& files, Metadata& records, Recovered& recovered);

  Status register_database(Identity identity, const Origin& origin);
  Status raise_epoch(Identity identity, const Origin& origin);
  void record(const std::vector<Metadata::Change>& changes);
  Database& edit(DatabaseId database);

  FileStore* files_;
  Metadata* records_;
  std::shared_ptr<const CatalogView> view_;
  std::map<DatabaseId, LastIds> last_ids_;
};

}  // namespace regrow::backupd
