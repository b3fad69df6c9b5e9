#pragma once

#include "backupd/actors/archiver_socket.hpp"
#include "backupd/images/limits.hpp"
#include "backupd/roll_forward/roll_schedule.hpp"
#include "common/daemon/request_queue.hpp"
#include "common/daemon/shell.hpp"
#include "common/io/rate.hpp"
#include "common/store/store.hpp"

namespace regrow::backupd {

// The catalog's newest view, for any thread. The writer sets it before it deletes what the view has lost, so
// whoever misses a file can tell whether that is damage.
class SharedView {
 public:
  std::shared_ptr<const CatalogView> get() const {
    const std::lock_guard lock(mutex_);
    return view_;
  }

  void set(std::shared_ptr<const CatalogView> view) {
    const std::lock_guard lock(mutex_);
    view_.swap(view);
  }

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const CatalogView> view_;
};

// Every actor keeps these alive, so the folder stays locked until the last handler has returned.
struct Resources : SharedState {
  Resources(StoreFolder opened, const Settings& started, Ports& own_ports)
      : SharedState(started, "backup", own_ports), folder(std::move(opened)) {}

  StoreFolder folder;
  SharedView view;
  ArchiverSocket writer_link;
  ArchiverSocket roller_link;
  std::atomic<bool> store_differs = false;  // From the archiver's.
  QueueLimit urgent_pages{"backupd's queue of urgent pages", kMaxQueuedPageFetches};
  QueueLimit urgent_ranges{"backupd's queue of urgent ranges", kMaxQueuedRangePages};
  QueueLimit background{"backupd's queue of background fetches", kMaxQueuedRangePages};
  QueueLimit lists{"backupd's queue of listings", kMaxQueuedLists};
  QueueLimit verifications{"backupd's queue of verifications", kMaxQueuedVerifications};
  QueueLimit writes{"backupd's queue of writes", kMaxQueuedWriteBytes};
};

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

struct Rolled {
  std::unique_ptr<RollForward> job;
  Status outcome;
};

struct InspectionDue {};
struct Tick {};
struct Resume {};

using ReaderRef = ActorRef<Calls>;
using VerifierRef = ActorRef<Calls, Tick>;
using RollerRef = ActorRef<RollJob, ArchiveReplies, Tick, Resume>;
using WriterRef =
    ActorRef<Calls, ArchiveReplies, Rolled, Damage, InspectionDue, Tick, Resume, Stop, Reported>;

}  // namespace regrow::backupd
