#include "node/actors/storage_actor.hpp"

#include "common/telemetry/log.hpp"
#include "node/actors/device.hpp"
#include "node/protocol.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kTicksBetweenSpareSearches = ticks_in(std::chrono::seconds(1));

template <class Ref, class Item>
void post_by_lane(const Lanes<Ref>& lanes, std::vector<Item> items) {
  if (items.empty()) return;
  std::vector<Item> urgent;
  std::vector<Item> background;
  for (Item& item : items) (item.urgent ? urgent : background).push_back(std::move(item));
  if (!urgent.empty()) post(lanes.urgent, std::move(urgent));
  if (!background.empty()) post(lanes.background, std::move(background));
}

class StorageActor {
 public:
  StorageActor(Ports& ports, ActorRuntime& runtime, const Settings& settings, const Restarted& restarted)
      : context_{ports, runtime, {}}, engine_(Tuning(settings), restarted.engine) {
    engine_.set_folders(restarted.keeper.folders());
    if (restarted.data_file) first_file_ = std::make_shared<const DataFile>(*restarted.data_file);
  }

  void set_self(StorageRef self) { context_.storage = std::move(self); }

  void on(Begin& begin) {
    peers_ = std::move(begin.peers);
    if (first_file_) device_.emplace(context_, std::exchange(first_file_, nullptr));
    find_spare();
    post(context_.storage, Tick{});
  }

  // Those that the engine takes as they are.
  template <class Event>
  void on(Event& event) {
    engine_.on(event);
    advance();
  }

  template <class Event>
  void on(std::vector<Event>& events) {
    for (Event& event : events) engine_.on(event);
    advance();
  }

  void on(BackupdPackets& replies) {
    for (const Packet& reply : replies.packets) engine_.on_backupd_reply(reply.body);
    advance();
  }

  void on(Continue&) {
    will_continue_ = false;
    advance();
  }

  void on(Tick&) {
    post_after(context_.storage, kTick, Tick{});
    engine_.on_tick();
    if (const Status alive = device_ ? device_->on_tick() : Status(); !alive) lose_device(alive.error());
    if (++ticks_ % kTicksBetweenSpareSearches == 0) find_spare();
    if (std::exchange(was_restoring_, engine_.is_restoring()) && !was_restoring_)
      post(peers_->keeper, RemoveOldFiles{});
    advance();
  }

  void on(DeviceAnswer& answer) {
    if (!device_ || !device_->accept(answer)) return;
    if (const auto* error = std::get_if<Error>(&answer.outcome)) lose_device(*error);
    if (auto* read = std::get_if<PagesRead>(&answer.outcome)) engine_.on(*read);
    if (auto* written = std::get_if<PagesWritten>(&answer.outcome)) engine_.on(*written);
    if (auto* synced = std::get_if<DeviceSynced>(&answer.outcome)) engine_.on(*synced);
    advance();
  }

  void on(SpareOpened& spare) {
    is_finding_spare_ = false;
    if (spare.file) {
      device_.emplace(context_, *spare.file);
      engine_.on((*spare.file)->description());
    } else {
      engine_.on_no_spare(spare.file.error());
    }
    advance();
  }

  void on(DevicesChanged& changed) {
    engine_.set_folders(std::move(changed.folders));
    const ChangeDevices& request = changed.request;
    if (changed.outcome && device_ && (!request.add_folder || engine_.is_disk_full())) {
      lose_device({Errc::io, request.add_folder ? "its disk is full" : "it was retired"});
    }
    find_spare();
    advance();
    peers_->clients->send({changed.outcome
                               ? encode_answer({.peer = request.peer, .id = request.request}, {}, false)
                               : encode_failure(request.peer, request.request, changed.outcome.error())});
  }

  void on(Stop& stop) {
    stopped_ = std::move(stop.stopped);
    engine_.begin_stop();
    advance();
  }

 private:
  void lose_device(const Error& cause) {
    device_.reset();
    engine_.on_device_lost(cause);
    find_spare();
  }

  void find_spare() {
    if (!device_ && !std::exchange(is_finding_spare_, true))
      post(peers_->keeper, OpenSpare{engine_.page_count()});
  }

  void advance() {
    if (!peers_) return;
    if (const std::optional<Error> verdict = engine_.take_device_verdict()) lose_device(*verdict);
    hand_out(engine_.advance(context_.ports.utc()));
    // Going round by the mailbox lets other messages in.
    if (engine_.is_busy() && !std::exchange(will_continue_, true)) post(context_.storage, Continue{});
    if (stopped_ && engine_.has_stopped()) std::exchange(stopped_, nullptr)();
  }

  void hand_out(Work work) {
    const Peers& peers = *peers_;
    if (work.log_batch) post(peers.log_writer, std::move(*work.log_batch));
    for (ReadPages& read : work.reads) device_->read(std::move(read));
    post_by_lane(peers.replay_workers, std::move(work.rebuilds));
    if (!work.replies.empty()) peers.clients->send(std::move(work.replies));

    for (WritePages& write : work.writes) device_->write(std::move(write));
    if (work.sync_device) device_->sync();
    for (const ReadLog& read : work.log_reads) post(peers.log_readers.urgent, read);
    post_by_lane(peers.log_readers, std::move(work.roll_forwards));
    send_all(*peers.backupd, std::move(work.to_backupd));
    if (work.checkpoint) post(peers.control, std::move(*work.checkpoint));
    if (work.trim) post(peers.control, *work.trim);
    for (ChangeDevices& change : work.device_changes) post(peers.keeper, std::move(change));
  }

  Context context_;
  Engine engine_;
  std::shared_ptr<const Peers> peers_;
  std::shared_ptr<const DataFile> first_file_;
  std::optional<Device> device_;
  bool is_finding_spare_ = false;
  bool was_restoring_ = true;  // The last run may have ended before it removed its old files.
  bool will_continue_ = false;
  std::uint64_t ticks_ = 0;
  std::function<void()> stopped_;
};

}  // namespace

StorageRef spawn_storage(Ports& ports, ActorRuntime& runtime, const Settings& settings,
                         const Restarted& restarted) {
  const auto actor = std::make_shared<StorageActor>(ports, runtime, settings, restarted);
  StorageRef ref = spawn<StorageRef>(runtime, actor);
  actor->set_self(ref);
  return ref;
}

}  // namespace regrow::node
