#pragma once

#include "backupd/catalog/archive_link.hpp"
#include "backupd/catalog/catalog_view.hpp"
#include "common/store/bucket_store.hpp"

namespace regrow::backupd {

// R1 in the bucket: a manifest goes there only after the log up to its newest page, and a registration only
// after its epoch. Nothing goes there until the archiver is known to have the same URL, and to be encrypted
// if and only if backupd is. For one thread. The store must outlive it.
class UploadGate {
 public:
  UploadGate(BucketStore& store, StoreFacts own) : store_(store), own_(std::move(own)) {}

  // After each answer of the archiver.
  void review(const CatalogView& catalog, const ArchiveLink& archiver, Instant now);
  // Set while the gate stays shut for another reason than a lag or a mismatch of the stores.
  const std::optional<Error>& problem() const { return problem_; }

 private:
  struct Need {
    Identity identity;
    Lsn end;
    bool is_clone = false;
  };

  // The tasks that the store had at some moment, and what their databases needed then.
  struct Batch {
    std::uint64_t last_task = 0;
    std::uint64_t last_request = 0;  // Only the answer to a later one knows of all that log.
    Instant since;
    std::map<DatabaseId, Need> needs;
  };

  // An error if waiting alone will not meet it.
  static Result<bool> is_met(const Need& need, const ArchiveFacts* archive);

  BucketStore& store_;
  StoreFacts own_;
  std::optional<Batch> waiting_;
  std::optional<Error> problem_;
};

}  // namespace regrow::backupd
