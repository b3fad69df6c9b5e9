#pragma once

#include "backupd/actors/archiver_socket.hpp"
#include "backupd/catalog/folder.hpp"
#include "backupd/roll_forward/roll_schedule.hpp"
#include "backupd/server/queue_limit.hpp"
#include "common/config/settings_tracker.hpp"
#include "common/daemon/actor.hpp"
#include "common/io/rate.hpp"
#include "common/telemetry/failing_jobs.hpp"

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
struct Resources {
  Resources(Folder opened, const Settings& started, Ports& ports)
      : folder(std::move(opened)), settings(started, "backup"), jobs([&ports] { return ports.utc(); }) {}

  Folder folder;
  SettingsTracker settings;
  FailingJobs jobs;
  SharedView view;
  ArchiverSocket writer_link;
  ArchiverSocket roller_link;
  std::atomic<std::uint64_t> scrubbed_bytes = 0;
  std::atomic<bool> was_fetched_from = false;  // Since the roller last looked.
  std::atomic<bool> store_differs = false;     // From the archiver's.
  std::shared_ptr<Socket> socket;  // Set once requests may be arriving already, so actors never read it.
};

struct Call {
  Peer peer;
  Request request;
  std::size_t cost = 0;  // Given back to the queue's limit when it is answered.
};

struct Calls {
  Socket* socket = nullptr;
  std::shared_ptr<QueueLimit> limit;
  std::vector<Call> calls;
};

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

struct Stop {
  std::function<void()> stopped;
};

using ReaderRef = ActorRef<Calls>;
using VerifierRef = ActorRef<Calls, Tick>;
using RollerRef = ActorRef<RollJob, ArchiveReplies, Tick, Resume>;
using WriterRef =
    ActorRef<Calls, ArchiveReplies, Rolled, Damage, InspectionDue, Tick, Resume, Stop, Reported>;

}  // namespace regrow::backupd
