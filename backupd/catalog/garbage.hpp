#pragma once

#include <deque>

#include "backupd/images/file_names.hpp"
#include "common/io/file_store.hpp"
#include "common/io/metadata.hpp"

namespace regrow::backupd {

// The files that the catalog no longer names, in the order in which they must be deleted: a manifest before
// its images, and a registration last. So a crash leaves only whole backups and orphaned images, which
// start-up sweeps (R6). The Catalog owns this queue. The FileStore and the records must outlive it.
class Garbage {
 public:
  Garbage(FileStore& files, Metadata& records) : files_(&files), records_(&records) {}

  void add(std::string name) { names_.push_back(std::move(name)); }
  // Deletes up to `most` files. It stops at a failure, and the next call goes on with the file that failed.
  Status sweep(std::size_t most);

  bool empty() const { return names_.empty(); }
  bool holds(const std::string& name) const;
  bool holds_manifest() const;

 private:
  FileStore* files_;
  Metadata* records_;
  std::deque<std::string> names_;
  // Erasures of records that have not been committed yet.
  std::vector<Metadata::Change> unerased_;
};

}  // namespace regrow::backupd
