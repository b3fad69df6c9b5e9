#pragma once

#include <variant>

#include "common/config/settings_tracker.hpp"
#include "common/daemon/relaunch.hpp"
#include "node/actors/sockets.hpp"
#include "node/base/lease_state.hpp"
#include "node/base/relaunch_note.hpp"
#include "node/server/placement.hpp"
#include "node/sessions/request.hpp"

// The node's actors, by what each accepts. node/base/work.hpp has the messages that carry the engine's work.
namespace regrow::node {

struct Tick {};
struct Continue {};
struct Packets {
  std::vector<Packet> packets;
};
struct BackupdPackets {
  std::vector<Packet> packets;
};

// Asks whether a file is still there, and at least this large.
struct Probe {
  std::uint64_t least_bytes = 0;
};
struct Probed {
  std::uint64_t bytes = 0;
};
// Any Error means that the device has failed.
struct DeviceAnswer {
  Generation generation;
  std::size_t worker = 0;
  std::variant<Error, PagesRead, PagesWritten, DeviceSynced, Probed> outcome;
};

class DataFile;
// Gives up the current data file for good, and asks for an empty file in the first folder that takes one.
struct OpenSpare {
  std::uint32_t page_count = 0;
};
struct DeviceOpened {
  Result<std::shared_ptr<const DataFile>> file;
};
struct DevicesChanged {
  ChangeDevices request;
  Status outcome;
  std::vector<std::string> folders;
};
struct RemoveOldFiles {};
struct OldFilesRemoved {
  std::string folder;
  Status outcome;
};
// These two race. Whichever names an attempt first decides that attempt.
struct FolderAnswered {
  std::uint64_t attempt = 0;
  std::string folder;
  Result<std::shared_ptr<const DataFile>> file;
};
struct FolderDeadline {
  std::uint64_t attempt = 0;
};
struct DescribeFolders {
  std::vector<std::string> folders;
};
struct Redirected {
  Redirect request;
  Status outcome;
};

struct LeaseTimer {
  std::uint64_t number = 0;  // Only the timer that was set last counts.
};
// From the storage actor, for as long as it and the log writer are working.
struct Pulse {};
struct SaveArmed {
  bool is_armed = false;
};
struct ArmedSaved {
  Status outcome;
};

// This run of the node cannot go on. `error` is the reason to halt with, if it cannot relaunch either.
struct Leave {
  RelaunchNote::Cause cause = RelaunchNote::Cause::replaced;
  Error error;
};
struct SaveStop {
  Lsn log_end;
};
struct StopSaved {};

struct Outlets;
struct Begin {
  std::shared_ptr<const Outlets> outlets;
};

using StorageRef =
    ActorRef<std::vector<Request>, LogWritten, Continue, DeviceAnswer, std::vector<Rebuilt>, ArchiveState,
             Tick, BackupdPackets, LogRead, RolledForward, CheckpointSaved, LogTrimmed, DeviceOpened,
             DevicesChanged, OldFilesRemoved, Redirected, Departure, FolderReport, LogScanned,
             CommitsSearched, Packets, LeaseState, Leave, StopSaved, Reported, Begin, Stop>;

// Reads a part of the log into the OS cache ahead of the scattered reads of redo.
struct WarmLog {
  LsnRange range;
};

using FolderJob = std::function<void(Disk&)>;
using LogWriterRef = ActorRef<LogBatch, Tick, Continue, Probe>;
using ShipperRef = ActorRef<std::vector<LogBatch>, Packets, BackupdPackets, Tick>;
using LeaseRef =
    ActorRef<LeaseOrder, LeaseTimer, Pulse, Packets, BackupdPackets, ArmedSaved, Redirect, Redirected>;
using LogReaderRef = ActorRef<ReadLog, RollForward, WarmLog, SearchCommits>;
using ControlRef = ActorRef<SaveCheckpoint, TrimLog, SaveArmed, SaveStop, Redirect>;
using DeviceWorkerRef = ActorRef<ReadPages, WritePages, SyncDevice, Probe>;
using FolderWorkerRef = ActorRef<FolderJob>;
using DeviceOpenerRef =
    ActorRef<Continue, OpenSpare, ChangeDevices, RemoveOldFiles, FolderAnswered, FolderDeadline>;
using FolderMonitorRef = ActorRef<DescribeFolders, FolderState>;
using UndoFetcherRef = ActorRef<ReadLog, Packets, Tick>;
using LogScannerRef = ActorRef<ScanLog, Packets, Tick>;
using ReplayWorkerRef = ActorRef<std::vector<Rebuild>, Packets, BackupdPackets, Tick>;

// The actors and sockets that the storage actor gives work to. Filled in before Begin, and then never
// changed.
struct Outlets {
  std::shared_ptr<Socket> clients;
  std::shared_ptr<Socket> backupd;
  std::shared_ptr<Socket> archiver;
  LogWriterRef log_writer;
  // Several, since each read of a page's chain of records waits for the disk.
  std::vector<LogReaderRef> urgent_log_readers;
  LogReaderRef background_log_reader;
  LogReaderRef commit_searcher;
  ControlRef control;
  LeaseRef lease;
  std::shared_ptr<SharedLease> shared_lease = std::make_shared<SharedLease>();
  DeviceOpenerRef device_opener;
  FolderMonitorRef folder_monitor;
  // Two workers, so that a rebuild which a transaction waits for never queues behind the background pass.
  ReplayWorkerRef urgent_replay;
  ReplayWorkerRef background_replay;
  Lsn first_lsn;  // Log below this comes from the undo fetcher.
  UndoFetcherRef undo_fetcher;
  LogScannerRef log_scanner;
};

// What the actors share. The ports and the runtime outlive them.
struct Context {
  Ports& ports;
  ActorRuntime& runtime;
  std::shared_ptr<Sockets> sockets;
  StorageRef storage;
  std::shared_ptr<SettingsTracker> settings;
  Relaunch relaunch;
};

// Starts an actor that has the members `self` and `archiver`, and gives it a socket of its own to the
// archiver.
template <class Actor, class Ref>
Status spawn_with_archiver(const Context& context, Actor state, Ref& ref) {
  const auto actor = std::make_shared<Actor>(std::move(state));
  ref = actor->self = spawn<Ref>(context.runtime, actor);
  const auto connected = context.sockets->connect<Packets>(DaemonRole::archiver, ref);
  return connected.map([&](const auto& socket) { actor->archiver = socket; });
}
// Runs jobs on one folder. The disk of any folder may hang, so each folder is touched only by workers of its
// own, and nobody waits for them without a deadline.
struct FolderWorker {
  // Starts the worker, unless `ref` names one already.
  static const FolderWorkerRef& start(const Context& context, FolderWorkerRef& ref) {
    if (!ref)
      ref = spawn<FolderWorkerRef>(context.runtime,
                                   std::make_shared<FolderWorker>(FolderWorker{context.ports.disk()}));
    return ref;
  }
  void on(FolderJob& job) { job(disk); }

  Disk& disk;
};

}  // namespace regrow::node
