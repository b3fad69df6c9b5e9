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

#include <atomic>

#include "archiver/archive/protocol.hpp"
#include "archiver/bucket/tail_upload.hpp"
#include "common/config/settings_tracker.hpp"
#include "common/daemon/actor.hpp"
#include "common/telemetry/failing_jobs.hpp"

namespace regrow::archiver {

// Counts the requests that wait for one actor. The socket's thread enters them, and any thread lets them
// leave.
class QueueBound {
 public:
  explicit QueueBound(std::size_t max_requests, std::size_t max_bytes = 0)
      : max_requests_(max_requests), max_bytes_(max_bytes) {}

  bool try_enter(std::size_t bytes) {
    if (requests_ >= max_requests_ || bytes_ + bytes > max_bytes_) return false;
    ++requests_;
    bytes_ += bytes;
    return true;
  }

  void leave(std::size_t bytes) {
    --requests_;
    bytes_ -= bytes;
  }

 private:
  const std::size_t max_requests_;
  const std::size_t max_bytes_;
  std::atomic<std::size_t> requests_ = 0;
  std::atomic<std::size_t> bytes_ = 0;
};

// What calls point to. The actors that answer calls share it, because they may outlive the daemon.
struct Gateway {
  Gateway(const Settings& started, Ports& ports)
      : settings(started, "archiver"), jobs([&ports] { return ports.utc(); }) {}

  SettingsTracker settings;
  FailingJobs jobs;
  std::shared_ptr<Socket> socket;
  QueueBound ingest{kMaxQueuedIngestRequests, kMaxQueuedIngestBytes};
  QueueBound urgent{kMaxQueuedUrgentLookups};
  QueueBound background{kMaxQueuedBackgroundLookups};
  QueueBound inquiries{kMaxQueuedInquiries};
  QueueBound verifications{kMaxQueuedVerifications};
  std::atomic<std::uint64_t> scrubbed_bytes = 0;
  std::atomic<bool> had_urgent_lookup = false;  // Since the merger last looked.
};

// A request that has a place in a queue. It is answered exactly once.
struct Call {
  Request request;
  std::shared_ptr<const Bytes> message;  // Only of an append, which points into it.
  Peer peer;
  Socket* socket = nullptr;
  QueueBound* queue = nullptr;
  Caller caller;
  bool is_past_backlog = false;           // Ingest has seen to the backlog that it needs.
  std::vector<Packet>* outbox = nullptr;  // If set, the answer is left there for the caller to send.

  std::size_t queued_bytes() const { return message ? message->size() : 0; }

  template <class Answer>
  void answer(const Answer& answer) {
    queue->leave(queued_bytes());
    Bytes body = encode_reply(request.id, answer);
    if (outbox == nullptr) return socket->send_one(std::move(peer), std::move(body));
    outbox->push_back({std::move(peer), std::move(body)});
  }
};

// Urgent lookups that arrived together. Waking a thread costs more than such a lookup does.
struct Calls {
  std::vector<Call> calls;
};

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

struct Stop {
  std::function<void()> stopped;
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

}  // namespace regrow::archiver
