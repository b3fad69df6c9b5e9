#pragma once

#include <variant>

#include "common/actors/actor.hpp"
#include "node/request.hpp"
#include "node/work.hpp"

// The node's actors, by what each accepts. node/work.hpp has the messages that carry the engine's work.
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
struct SpareOpened {
  Result<std::shared_ptr<const DataFile>> file;
};
struct DevicesChanged {
  ChangeDevices request;
  Status outcome;
  std::vector<std::string> folders;
};
struct RemoveOldFiles {};

struct Peers;
struct Begin {
  std::shared_ptr<const Peers> peers;
};
struct Stop {
  std::function<void()> stopped;
};

using StorageRef = ActorRef<std::vector<Request>, LogWritten, Continue, DeviceAnswer, std::vector<Rebuilt>,
                            ArchiveState, Tick, BackupdPackets, LogRead, std::vector<RolledForward>,
                            CheckpointSaved, LogTrimmed, SpareOpened, DevicesChanged, Begin, Stop>;

// Reads a stretch of log into the OS cache, in order, ahead of the scattered reads of redo.
struct WarmLog {
  LsnRange range;
};

using LogWriterRef = ActorRef<LogBatch, Tick, Continue>;
using ShipperRef = ActorRef<std::vector<LogBatch>, Packets, Tick>;
using LogReaderRef = ActorRef<ReadLog, std::vector<RollForward>, WarmLog>;
using ControlRef = ActorRef<SaveCheckpoint, TrimLog>;
using DeviceWorkerRef = ActorRef<ReadPages, WritePages, SyncDevice, Probe>;
using KeeperRef = ActorRef<OpenSpare, ChangeDevices, RemoveOldFiles>;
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
  LogWriterRef log_writer;
  Lanes<LogReaderRef> log_readers;
  ControlRef control;
  KeeperRef keeper;
  Lanes<ReplayWorkerRef> replay_workers;
};

// What the actors share. All of it outlives them.
struct Context {
  Ports& ports;
  ActorRuntime& runtime;
  StorageRef storage;
};

// Opens the node's sockets, and closes them all when it is destroyed.
class Sockets {
 public:
  explicit Sockets(Network& network) : network_(network) {}
  Sockets(const Sockets&) = delete;
  Sockets& operator=(const Sockets&) = delete;
  ~Sockets() {
    for (const auto& socket : sockets_) socket->close();
  }

  Result<std::shared_ptr<Socket>> listen(const std::string& address, Network::Receiver receiver) {
    REGROW_LET(socket, network_.listen(address, std::move(receiver)));
    return sockets_.emplace_back(socket);
  }

  // Replies go to `actor`, as a Message.
  template <class Message, class Ref>
  Result<std::shared_ptr<Socket>> connect(const std::string& address, const Ref& actor) {
    REGROW_LET(socket, network_.connect(address, [actor](Socket&, std::vector<Packet> packets) {
      post(actor, Message{std::move(packets)});
    }));
    return sockets_.emplace_back(socket);
  }

 private:
  Network& network_;
  std::vector<std::shared_ptr<Socket>> sockets_;
};

inline void send_all(Socket& socket, std::vector<Bytes> bodies) {
  std::vector<Packet> packets;
  packets.reserve(bodies.size());
  for (Bytes& body : bodies) packets.push_back({{}, std::move(body)});
  if (!packets.empty()) socket.send(std::move(packets));
}

}  // namespace regrow::node
