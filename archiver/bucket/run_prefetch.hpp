#pragma once

#include "archiver/lookup/archive_view.hpp"
#include "common/store/bucket_store.hpp"

namespace regrow::archiver {

// After a takeover from the bucket, has the store download the runs that the node's restore will read: the
// page records of all the runs since its backup. The archiver learns where that backup is from the lookups.
// Runs that do not all fit the cache are left to be read as needed. Each lookup worker owns a RunPrefetch.
class RunPrefetch {
 public:
  // `bucket` is null if there is none. `files` are its files, decrypted. Both must outlive this object.
  RunPrefetch(const BucketStore* bucket, FileStore& files)
      : bucket_(bucket != nullptr && bucket->has_taken_over() ? bucket : nullptr), files_(files) {}

  void on_lookup(const ArchiveView& archive, Lsn from);

 private:
  const BucketStore* bucket_;
  FileStore& files_;
  std::map<DatabaseId, Lsn> lowest_from_;
};

}  // namespace regrow::archiver
