#pragma once

#include "backupd/archive_link.hpp"
#include "backupd/catalog_view.hpp"
#include "common/store/bucket_store.hpp"

namespace regrow::backupd {

// R1 in the bucket: a manifest goes there only after the log up to its newest page, and a registration only
// after its epoch. For one thread. The store must outlive it.
class UploadGate {
 public:
  explicit UploadGate(BucketStore& store) : store_(store) {}

  // After each answer of the archiver.
  void review(const CatalogView& catalog, const ArchiveLink& archiver);

 private:
  struct Need {
    Identity identity;
    Lsn end;
  };

  // The tasks that the store had at some moment, and what the catalog needed then.
  struct Batch {
    std::uint64_t last_task = 0;
    std::uint64_t last_request = 0;  // Only the answer to a later one knows of all that log.
    std::vector<Need> needs;
  };

  static bool is_met(const Need& need, const ArchiveFacts* archive);

  BucketStore& store_;
  std::optional<Batch> waiting_;
};

}  // namespace regrow::backupd
