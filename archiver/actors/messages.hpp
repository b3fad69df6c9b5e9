#pragma once

// The archiver's actors, and what they say to each other:
//
//   socket ─ lookup ──────────────────────────────▶ urgent lookups, background lookups ┐
//          ─ locate, history, changedPages, fork ─▶ inquirer                           ├ the readers
//          ─ verify ──────────────────────────────▶ verifier, which also scrubs        ┘
//          ─ all else ────────────────────────────▶ ingest
//
//   ingest ─ Views ────────────────────────▶ readers     ViewsTaken, RunFailure, RunHealed, ForkLocated
//          ─ RunJob, HurrySort ────────────▶ run writer  RunWritten
//          ─ MergeJob, AbandonMerge ───────▶ merger      MergeEnded, RunFailure
//          ─ RemoveFile, Garbage, Inspect ─▶ sweeper     FileRemoved, RunFailure
//          ─ UploadTail ───────────────────▶ tail uploader  TailUploaded
//                                                        ^ what each sends back to ingest
//
// A reader passes a call that needs a backlog to ingest, and gets it back: archiver/actors/backlog_desk.hpp.
//
// With a bucket, one more works off the outbox: common/daemon/uploader.hpp.
//
// Each blocks only on its own job, so a lookup never waits for a sync, a merge or a verification, and an
// append never for a sort or an unlink. A run is removed only after every reader has taken a view without it.

#include "archiver/archive/protocol.hpp"
#include "archiver/bucket/tail_upload.hpp"
#include "common/daemon/request_queue.hpp"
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
  QueueLimit history{"the archiver's queue of questions about the past", kMaxQueuedInquiries};
  QueueLimit verifications{"the archiver's queue of verifications", kMaxQueuedVerifications};
};

// A request on its way through the archiver's actors. It is answered exactly once.
struct Call {
  Request request;
  Caller caller;
  ReplyPath reply;
  std::shared_ptr<const Bytes> message;  // Kept only for an append, whose records point into the message.
  bool is_past_backlog = false;          // Ingest has seen to the backlog that it needs.
  std::vector<Packet>* outbox =
      nullptr;  // If set, the answer is left there, to be sent together with others.

  template <class Answer>
  void answer(const Answer& answer) {
    Bytes body = encode_reply(request.id, answer);
    outbox == nullptr ? reply.send(std::move(body)) : outbox->push_back(reply.pack(std::move(body)));
  }
};

// Urgent lookups that arrived together. They travel together, because waking a thread costs more than a
// lookup does.
using Calls = std::vector<Call>;

struct Begin {};

struct BacklogStep {};

struct Views {
  std::vector<ArchiveView> changed;
  std::vector<DatabaseId> dropped;
  std::vector<RunInfo> retired;  // In none of the views from now on.
  std::uint64_t receipt = 0;     // Unless it is 0, it is answered with ViewsTaken.
};

struct ViewsTaken {
  std::uint64_t receipt = 0;
};

struct ForkLocated {
  Call call;
  Handover handover;
};

struct SortStep {
  std::uint64_t sort = 0;
};

struct HurrySort {};

struct RunWritten {
  Result<RunInfo> run;
};

struct MergeStep {
  std::uint64_t merge = 0;
};

struct AbandonMerge {};

// One for each MergeJob.
struct MergeEnded {
  Result<RunInfo> run;
};

struct RemoveFile {
  std::string path;
};

struct FileRemoved {};

struct InspectionDue {};

struct Inspect {
  std::vector<Inventory> archives;
  std::optional<Error> verdict;  // Why the archiver must stop.
};

struct ScrubDue {};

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
             InspectionDue, RunFailure, RunHealed, UploadDue, TailUploaded, Stop, Reported>;
using ReaderRef = ActorRef<Call, Calls, Views>;
using VerifierRef = ActorRef<Call, Views, ScrubDue>;
using RunWriterRef = ActorRef<RunJob, SortStep, HurrySort>;
using MergerRef = ActorRef<MergeJob, MergeStep, AbandonMerge>;
using TailUploaderRef = ActorRef<UploadTail>;
using SweeperRef = ActorRef<RemoveFile, Garbage, Inspect>;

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
