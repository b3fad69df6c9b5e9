#pragma once

#include "archiver/tail/tail_piece.hpp"

namespace regrow::archiver {

// How much of an archive the bucket has. BucketStatus in schemas/archive.capnp says what the first two mean.
struct Uploaded {
  Lsn end;
  Epoch epoch;
  Instant caught_up_at;  // It has all the log that the archive had then.
};

// Keeps the bucket's pieces (archiver/tail/tail_piece.hpp) up to date. They overtake the outbox, so a large
// merged run does not hold up new log. Log that has left the workspaces is left to its run. For one thread.
// The folder has a bucket, and must outlive it.
class TailUpload {
 public:
  explicit TailUpload(const ArchiveFolder& folder) : folder_(folder), index_(folder.bucket->index()) {}

  // `views` are those of all archives, as of `now`. Uploads what the bucket lacks of them, and removes the
  // pieces that uploaded runs have made needless.
  Status step(const ArchiveViews& views, Instant now);
  const std::map<DatabaseId, Uploaded>& uploaded() const { return uploaded_; }

 private:
  // What a control file says.
  struct Beginning {
    Epoch epoch;
    Lsn lsn;
    friend bool operator==(const Beginning&, const Beginning&) = default;
  };

  struct ControlUpload {
    std::optional<Beginning> uploaded;
    std::optional<Beginning> waiting;
    std::uint64_t task = 0;  // That uploads the one that waits.
  };

  // Of one database, in the bucket.
  struct Files {
    Lsn runs_end;
    std::vector<LsnRange> pieces;   // By first LSN.
    std::vector<LsnRange> leaving;  // Pieces that wait to be removed.
  };

  std::map<DatabaseId, Files> list_files() const;
  std::optional<Beginning> uploaded_control(const ArchiveView& archive);
  Status upload(const ArchiveView& archive, Lsn until, Lsn& reached);

  const ArchiveFolder& folder_;
  const BucketIndex& index_;
  std::map<DatabaseId, ControlUpload> controls_;
  std::map<DatabaseId, Uploaded> uploaded_;
};

}  // namespace regrow::archiver
