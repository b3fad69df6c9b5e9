#pragma once

#include <variant>

#include "common/config/settings_tracker.hpp"
#include "node/actors/sockets.hpp"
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

struct Probe {
  std::uint64_t least_bytes = 0;
};
struct Probed {
  std::uint64_t bytes = 0;
};
struct DeviceAnswer {
  Generation generation;
  std::size_t worker = 0;
  std::variant<Error, PagesRead, PagesWritten, DeviceSynced, Probed> outcome;
};

class DataFile;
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
struct FolderAnswered {
  std::uint64_t ticket = 0;
  std::string folder;
  Result<std::shared_ptr<const DataFile>> file;
};
struct FolderDeadline {
  std::uint64_t ticket = 0;
};
struct SurveyFolders {
  std::vector<std::string> folders;
};
struct Redirected {
  Redirect request;
  Status outcome;
};

struct Peers;
struct Begin {
  std::shared_ptr<const Peers> peers;
};

using StorageRef = ActorRef<std::vector<Request>, LogWritten, Continue, DeviceAnswer, std::vector<Rebuilt>,
                            ArchiveState, Tick, BackupdPackets, LogRead, RolledForward, CheckpointSaved,
                            LogTrimmed, DeviceOpened, DevicesChanged, OldFilesRemoved, Redirected, Departure,
                            Survey, LogScanned, CommitsSearched, Packets, Reported, Begin, Stop>;

// Reads a stretch of log into the OS cache ahead of the scattered reads of redo.
struct WarmLog {
  LsnRange range;
};

using LogWriterRef = ActorRef<LogBatch, Tick, Continue, Probe>;
using ShipperRef = ActorRef<std::vector<LogBatch>, Packets, Tick>;
using LogReaderRef = ActorRef<ReadLog, RollForward, WarmLog, SearchCommits>;
using ControlRef = ActorRef<SaveCheckpoint, TrimLog, Redirect>;
using DeviceWorkerRef = ActorRef<ReadPages, WritePages, SyncDevice, Probe>;
using KeeperRef =
    ActorRef<Continue, OpenSpare, ChangeDevices, RemoveOldFiles, FolderAnswered, FolderDeadline>;
using SurveyorRef = ActorRef<SurveyFolders, FolderState>;
using UndoFetcherRef = ActorRef<ReadLog, Packets, Tick>;
using LogScannerRef = ActorRef<ScanLog, Packets, Tick>;
using ReplayWorkerRef = ActorRef<std::vector<Rebuild>, Packets, BackupdPackets, Tick>;

// Work that a transaction waits for has an actor of its own, and never queues behind the background's.
template <class Ref>
struct Lanes {
  Ref urgent;
  Ref background;
};

// Whom the storage actor gives work to.
struct Peers {
  std::shared_ptr<Socket> clients;
  std::shared_ptr<Socket> backupd;
  std::shared_ptr<Socket> archiver;
  LogWriterRef log_writer;
  std::vector<LogReaderRef>
      urgent_log_readers;  // Several, since each read of a page's chain waits for the disk.
  LogReaderRef background_log_reader;
  LogReaderRef commit_searcher;
  ControlRef control;
  KeeperRef keeper;
  SurveyorRef surveyor;
  Lanes<ReplayWorkerRef> replay_workers;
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
};

}  // namespace regrow::node
