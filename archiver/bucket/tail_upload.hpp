#pragma once

#include "archiver/bucket/tail_piece.hpp"

namespace regrow::archiver {

// How much of an archive the bucket has. BucketStatus in schemas/archive.capnp defines `end` and `epoch`.
struct Uploaded {
  Lsn end;
  Epoch epoch;
  Instant caught_up_at;  // The bucket has all the log that the archive had at this time.
};

// Keeps the bucket's pieces (archiver/bucket/tail_piece.hpp) up to date, and works out how much log the
// bucket can bring back (R13). Pieces bypass the store's outbox, so that a large merged run does not hold up
// new log. Log that is no longer in a workspace gets no piece, and reaches the bucket with its run.
//
// The tail uploader owns it, on its own thread. The folder must have a bucket, and must outlive it.
class TailUpload {
 public:
  explicit TailUpload(const ArchiveFolder& folder) : folder_(folder), index_(folder.bucket->index()) {}

  // `views` has every archive, as of `now`. Uploads the log that the bucket lacks, and removes the
  // pieces that uploaded runs have made needless.
  Status step(const ArchiveViews& views, Instant now);
  const std::map<DatabaseId, Uploaded>& uploaded() const { return uploaded_; }

 private:
  // The epoch and the first LSN that one version of a control file names.
  struct Beginning {
    Epoch epoch;
    Lsn lsn;
    friend bool operator==(const Beginning&, const Beginning&) = default;
  };

  // Which version of a database's control file the bucket has, and which version is on its way there.
  struct ControlUpload {
    std::optional<Beginning> uploaded;
    std::optional<Beginning> waiting;
    std::uint64_t task = 0;  // The outbox's task that uploads `waiting`.
  };

  // What the bucket has of one database.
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
