#pragma once

#include "backupd/base/archive_link.hpp"
#include "backupd/catalog/catalog_view.hpp"
#include "common/store/bucket_store.hpp"

namespace regrow::backupd {

// Holds backupd's files back from the bucket until the archiver has uploaded what they depend on (R1, R13). A
// manifest goes up only after the log through its newest page, and a registration only after its epoch.
// Nothing goes up until the archiver is known to use the same URL, and to encrypt if and only if backupd
// does. The writer actor owns the gate. The store must outlive it.
class BucketGate {
 public:
  BucketGate(BucketStore& store, StoreFacts own) : store_(store), own_(std::move(own)) {}

  // Call this after each answer of the archiver.
  void review(const CatalogView& catalog, const ArchiveLink& archiver, Instant now);
  // Set while the gate stays shut for a reason other than the archiver's lag or a mismatch of the stores.
  const std::optional<Error>& problem() const { return problem_; }

 private:
  // What the archiver must have uploaded of one database.
  struct Need {
    Identity identity;
    Lsn end;
    bool is_clone = false;
  };

  // The uploads that waited at one moment, and what their databases needed then. They are released together.
  struct Batch {
    std::uint64_t last_task = 0;
    std::uint64_t last_request = 0;  // Only a status that was asked for later knows of all that log.
    Instant since;
    std::map<DatabaseId, Need> needs;
  };

  // Gives an error if waiting alone will not meet the need.
  static Result<bool> is_met(const Need& need, const ArchiveFacts* archive);

  BucketStore& store_;
  StoreFacts own_;
  std::optional<Batch> waiting_;
  std::optional<Error> problem_;
};

}  // namespace regrow::backupd
