#pragma once

// backupd's actors, and what they say to each other:
//
//   socket ─ fetch, list ─▶ readers   ─ Damage ──▶ writer
//          ─ verify ──────▶ verifier  ─ Damage ──▶ writer
//          ─ leases, fences, log ─▶ stand-in ◀─ ArchiverWord, CloneDropped, PartialReport ─ writer
//          ─ heat ────────▶ heat keeper
//          ─ all else ────▶ writer    ─ RollJob ─▶ roller ─ Rolled ─▶ writer
//
// The writer and the roller each have a socket to the archiver, whose replies come as ArchiveReplies. With a
// bucket, one more actor works off the outbox: common/daemon/uploader.hpp.

#include "backupd/base/limits.hpp"
#include "backupd/roll_forward/roll_schedule.hpp"
#include "backupd/stand_in/stand_in_service.hpp"
#include "common/daemon/request_queue.hpp"
#include "common/daemon/shell.hpp"
#include "common/io/rate.hpp"
#include "common/net/redirectable_socket.hpp"
#include "common/store/store.hpp"

namespace regrow::backupd {

// What all of backupd's actors share. Every actor keeps it alive, so the folder stays locked until the last
// handler has returned.
struct Resources : SharedState {
  Resources(StoreFolder opened, const Settings& started, Ports& own_ports)
      : SharedState(started, "backup", own_ports), folder(std::move(opened)) {}

  // Whether a comeback would find all of the backup. Safe from any thread.
  bool is_in_bucket(const Backup& backup) const {
    return folder.bucket && folder.bucket->is_intact() && !store_differs &&
           folder.bucket->index().last_task_for(backup.file_name()) == 0;
  }

  StoreFolder folder;
  // The catalog's newest view. The writer stores it before it deletes the files that the view has lost (R7),
  // so an actor that misses a file can tell from the newest view whether that is damage. A message would come
  // too late for that.
  std::atomic<std::shared_ptr<const CatalogView>> view;
  // The two sockets to the archiver. Both are made before the writer or the roller runs.
  std::optional<RedirectableSocket> writer_link;
  std::optional<RedirectableSocket> roller_link;
  std::atomic<bool> store_differs = false;  // The archiver has another URL or encryption.
  QueueLimit urgent_pages{"backupd's queue of urgent pages", kMaxQueuedPageFetches};
  QueueLimit urgent_ranges{"backupd's queue of urgent ranges", kMaxQueuedRangePages};
  QueueLimit background{"backupd's queue of background fetches", kMaxQueuedRangePages};
  QueueLimit lists{"backupd's queue of listings", kMaxQueuedLists};
  QueueLimit verifications{"backupd's queue of verifications", kMaxQueuedVerifications};
  QueueLimit writes{"backupd's queue of writes", kMaxQueuedWriteBytes};
  QueueLimit stand_in{"backupd's queue of leases and log", kMaxQueuedWriteBytes};
  QueueLimit heat{"backupd's queue of heat", kMaxQueuedHeatBytes};
};

// A request on its way to the actor that answers it.
struct Call {
  Request request;
  Caller caller;
  ReplyPath reply;
  std::shared_ptr<const Bytes> message;  // The pages of a StorePages point into the message.
};

using Calls = std::vector<Call>;

struct ArchiveReplies {
  std::vector<Packet> packets;
};

// A roll-forward has ended, well or not.
struct Rolled {
  std::unique_ptr<RollForward> job;
  Status outcome;
};

// What a new status of the archiver says of each database in the catalog.
struct ArchiverWord {
  std::vector<ArchivedLog> archives;
};

// The writer has dropped a clone. The stand-in actor removes its own files of that clone, and then answers.
struct CloneDropped {
  DatabaseId clone;
  std::uint64_t request_id = 0;
  std::optional<ReplyPath> reply;  // Nobody waits for the drop of an abandoned clone.
};

// The writer's part of a report, for the stand-in actor to finish and hand over.
struct PartialReport {
  Report report;
  Reported reported;
};

struct InspectionDue {};
struct Tick {};
struct Resume {};

using ReaderRef = ActorRef<Calls>;
using StandInRef = ActorRef<Calls, ArchiverWord, CloneDropped, PartialReport>;
using VerifierRef = ActorRef<Calls, Tick>;
using RollerRef = ActorRef<RollJob, ArchiveReplies, Tick, Resume>;
using WriterRef =
    ActorRef<Calls, ArchiveReplies, Rolled, Damage, InspectionDue, Tick, Resume, Stop, Reported>;

}  // namespace regrow::backupd
