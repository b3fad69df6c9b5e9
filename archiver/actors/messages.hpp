#pragma once

// The archiver's actors, and what they say to each other. The gateway routes each request:
//
//   lookup ──────────────────────────────────────────▶ two lookup workers: urgent and background ┐
//   locate, history, changedPages, findCommits, fork ▶ history worker                            ├ readers
//   readLog ─────────────────────────────────────────▶ history worker                            │
//   verify ──────────────────────────────────────────▶ verifier, which also scrubs               ┘
//   all else ────────────────────────────────────────▶ ingest
//
// Ingest owns the archives, and gives the other actors their work:
//
//   Ingest posts                      to             which posts back
//   Views                             the readers    ViewsTaken, RunFailure, RunHealed, ForkLocated
//   RunJob, HurrySort                 sorter         RunWritten
//   MergeJob, AbandonMerge            merger         MergeEnded, RunFailure
//   RemoveFile, Garbage, CheckFiles   sweeper        FileRemoved, RunFailure, UpkeepDue
//   UploadTail                        tail uploader  TailUploaded
//
// With a bucket, one more actor uploads runs and control files: common/daemon/uploader.hpp.
//
// Each actor has a thread, and blocks only on its own job. So a lookup never waits for a sync, a merge or a
// verification, and an append never waits for a sort or an unlink while those keep up.

#include "archiver/bucket/tail_upload.hpp"
#include "archiver/server/call.hpp"
#include "common/daemon/shell.hpp"

namespace regrow::archiver {

// What all of the archiver's actors share. The folder stays locked until the last handler has returned.
struct Resources : SharedState {
  Resources(std::shared_ptr<const ArchiveFolder> opened, const Settings& started, Ports& own_ports)
      : SharedState(started, "archiver", own_ports), folder(std::move(opened)) {}

  std::shared_ptr<const ArchiveFolder> folder;
  QueueLimit ingest{"the archiver's queue of writes", kMaxQueuedIngestBytes, kMaxQueuedIngestRequests};
  QueueLimit urgent{"the archiver's queue of urgent lookups", kMaxQueuedUrgentLookups};
  QueueLimit background{"the archiver's queue of background lookups", kMaxQueuedBackgroundLookups};
  QueueLimit history{"the archiver's queue of questions about the past", kMaxQueuedHistoryRequests};
  QueueLimit verifications{"the archiver's queue of verifications", kMaxQueuedVerifications};
};

// Urgent lookups that arrived together. They travel together, because waking a thread costs more than a
// lookup does.
using Calls = std::vector<Call>;

// Ingest's first message.
struct Begin {};

// From ingest to itself: see archiver/baselines/backlog_loader.hpp.
struct BacklogStep {};

// What has changed since a reader's last Views.
struct Views {
  std::vector<ArchiveView> changed;
  std::vector<DatabaseId> dropped;
  std::vector<RunInfo> retired;  // These runs are in no view from now on.
  // If not 0, files wait to be removed, and the reader must answer with ViewsTaken.
  std::uint64_t retirement = 0;
};

struct ViewsTaken {
  std::uint64_t retirement = 0;
};

// The history worker has found the state at a fork, so ingest can create the clone's archive and answer.
struct ForkLocated {
  Call call;
  Handover handover;
};

// From the sorter or the merger to itself. Each numbers its jobs, so that the timer of an earlier job is
// ignored.
struct StepDue {
  std::uint64_t job = 0;
};

// More log is waiting, so the sorter is to finish its run at full speed.
struct HurrySort {};

// The answer to each RunJob.
struct RunWritten {
  Result<RunInfo> run;
};

struct AbandonMerge {};

// The answer to each MergeJob, even to a job that was abandoned.
struct MergeEnded {
  Result<RunInfo> run;
};

// A tail file whose log is in runs. The answer is FileRemoved, even if the removal fails.
struct RemoveFile {
  std::string path;
};

struct FileRemoved {};

// Ingest does its periodic work and posts CheckFiles. The sweeper checks, and schedules the next UpkeepDue.
struct UpkeepDue {};

struct CheckFiles {
  std::vector<ExpectedFiles> archives;
  std::optional<Error> fatal;  // If set, the sweeper halts the archiver for this reason.
};

struct ScrubDue {};

// A run that counted as damaged has passed a whole verification.
struct RunHealed {
  RunInfo run;
};

struct UploadDue {};

struct UploadTail {
  ArchiveViews views;
  Instant time;
};

struct TailUploaded {
  std::map<DatabaseId, Uploaded> uploaded;
  Status outcome;
};

using IngestRef =
    ActorRef<Begin, BacklogStep, Call, ForkLocated, ViewsTaken, RunWritten, MergeEnded, FileRemoved,
             UpkeepDue, RunFailure, RunHealed, UploadDue, TailUploaded, Stop, Reported>;
using LookupRef = ActorRef<Call, Calls, Views>;
using ReaderRef = ActorRef<Call, Views>;
using VerifierRef = ActorRef<Call, Views, ScrubDue>;
using SorterRef = ActorRef<RunJob, StepDue, HurrySort>;
using MergerRef = ActorRef<MergeJob, StepDue, AbandonMerge>;
using TailUploaderRef = ActorRef<UploadTail>;
using SweeperRef = ActorRef<RemoveFile, Garbage, CheckFiles>;

// The actors that work for ingest.
struct Workers {
  LookupRef urgent;
  ReaderRef background;
  ReaderRef history;
  VerifierRef verifier;
  SorterRef sorter;
  MergerRef merger;  // Null if merging is off.
  SweeperRef sweeper;
};

// The base of the actors that work for ingest, and report back to it.
template <class Ref>
class Worker : public Actor<Ref> {
 public:
  Worker(std::shared_ptr<Resources> resources, IngestRef ingest)
      : resources_(std::move(resources)), ingest_(std::move(ingest)) {}

 protected:
  std::shared_ptr<Resources> resources_;
  const ArchiveFolder& folder_ = *resources_->folder;
  IngestRef ingest_;
};

}  // namespace regrow::archiver
