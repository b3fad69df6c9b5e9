#pragma once

// The archiver's actors, and what they say to each other:
//
//   socket ─ all but lookups ─▶ ingest ─ RunJob ──────▶ run writer ─ RunWritten ─────────────▶ ingest
//      │                         │  ├── RemoveFile ──▶ sweeper ──── FileRemoved ────────────▶ ingest
//      │                       Views└── Inspect ─────▶ sweeper ──── RunDamaged ─────────────▶ ingest
//      │                         ▼
//      └─── lookup ─▶ urgent lookups, background lookups ────────── RunDamaged ─────────────▶ ingest
//
// Each blocks only on its own job, so a lookup never waits for a sync, and an append never for a sort or an
// unlink.

#include <atomic>

#include "archiver/protocol.hpp"
#include "common/actors/actor.hpp"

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
  std::shared_ptr<Socket> socket;
  QueueBound ingest{kMaxQueuedIngestRequests, kMaxQueuedIngestBytes};
  QueueBound urgent{kMaxQueuedUrgentLookups};
  QueueBound background{kMaxQueuedBackgroundLookups};
};

// A request that has a place in a queue. It is answered exactly once.
struct Call {
  Request request;
  std::shared_ptr<const Bytes> message;  // Only of an append, which points into it.
  Peer peer;
  Socket* socket = nullptr;
  QueueBound* queue = nullptr;
  Caller caller;

  std::size_t queued_bytes() const { return message ? message->size() : 0; }

  template <class Answer>
  void answer(const Answer& answer) {
    queue->leave(queued_bytes());
    socket->send_one(std::move(peer), encode_reply(request.id, answer));
  }
};

struct Begin {};

struct Views {
  std::vector<ArchiveView> changed;
};

struct RunWritten {
  Result<RunInfo> run;
};

struct RemoveFile {
  std::string path;
};

struct FileRemoved {};

struct InspectionDue {};

struct Inspect {
  std::vector<Inventory> archives;
};

struct RunDamaged {
  RunInfo run;
};

using IngestRef = ActorRef<Begin, Call, RunWritten, FileRemoved, InspectionDue, RunDamaged, Reported>;
using LookupRef = ActorRef<Call, Views>;
using RunWriterRef = ActorRef<RunJob>;
using SweeperRef = ActorRef<RemoveFile, Inspect>;

}  // namespace regrow::archiver
