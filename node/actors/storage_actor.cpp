#include "node/actors/storage_actor.hpp"

#include "common/telemetry/log.hpp"
#include "node/actors/device.hpp"
#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kTicksBetweenSpareSearches = ticks_in(std::chrono::seconds(1));
constexpr std::uint64_t kTicksBetweenSurveys = ticks_in(std::chrono::seconds(2));
constexpr std::uint64_t kTicksBetweenRemovals = ticks_in(std::chrono::seconds(10));
constexpr std::uint64_t kTicksToHearArchiver = ticks_in(std::chrono::milliseconds(500));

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
  StorageActor(Context context, const Settings& settings, const Restarted& restarted)
      : context_(std::move(context)),
        engine_(Tuning(settings), restarted.engine),
        is_reopening_(restarted.engine.device.has_value()) {
    engine_.set_folders(restarted.keeper.folders());
    engine_.set_settings_tracker(context_.settings);
  }

  void set_self(StorageRef self) { context_.storage = std::move(self); }

  void on(Begin& begin) {
    peers_ = std::move(begin.peers);
    find_spare();
    survey_folders();
    post(context_.storage, Tick{});
  }

  void on(Reported& reported) {
    if (!has_begun()) return reported({.ready = fail(Errc::unavailable, "it is starting")});
    engine_.set_clock(context_.ports.now());
    reported(engine_.report());
  }

  void on(ArchiveState& archive) {
    has_heard_archiver_ =
        has_heard_archiver_ || !archive.problem || archive.problem->code != Errc::wrong_identity;
    engine_.on(archive);
    advance();
  }

  // Those that the engine takes as they are.
  template <class Event>
  void on(Event& event) {
    engine_.on(event);
    advance();
  }

  template <class Event>
  void on(std::vector<Event>& events) {
    engine_.set_clock(context_.ports.now());
    for (Event& event : events) engine_.on(event);
    advance();
  }

  void on(BackupdPackets& replies) {
    for (const Packet& reply : replies.packets) engine_.on_backupd_reply(reply.body);
    advance();
  }

  void on(Packets& replies) {
    for (const Packet& reply : replies.packets) engine_.on_archiver_reply(reply.body);
    advance();
  }

  void on(Continue&) {
    will_continue_ = false;
    advance();
  }

  void on(Tick&) {
    post_after(context_.storage, kTick, Tick{});
    ++ticks_;
    if (!has_begun()) return;
    engine_.on_tick();
    if (const Status alive = device_ ? device_->on_tick() : Status(); !alive) lose_device(alive.error());
    if (ticks_ % kTicksBetweenSpareSearches == 0) find_spare();
    if (ticks_ % kTicksBetweenSurveys == 0) {
      survey_folders();
      engine_.set_refusals(context_.sockets->refusals());
    }
    const bool is_retry_due = ticks_ % kTicksBetweenRemovals == 0 && std::exchange(has_old_files_, false);
    if ((std::exchange(was_restoring_, engine_.is_restoring()) || is_retry_due) && !was_restoring_)
      post(peers_->keeper, RemoveOldFiles{});
    advance();
  }

  void on(OldFilesRemoved& removed) {
    if (!removed.outcome) has_old_files_ = true;
    engine_.on_old_files_removed(removed.folder, removed.outcome);
  }

  void on(DeviceAnswer& answer) {
    if (!device_ || !device_->accept(answer)) return;
    if (const auto* error = std::get_if<Error>(&answer.outcome)) lose_device(*error);
    if (auto* read = std::get_if<PagesRead>(&answer.outcome)) engine_.on(*read);
    if (auto* written = std::get_if<PagesWritten>(&answer.outcome)) engine_.on(*written);
    if (auto* synced = std::get_if<DeviceSynced>(&answer.outcome)) engine_.on(*synced);
    advance();
  }

  void on(DeviceOpened& opened) {
    const bool was_reopening = std::exchange(is_reopening_, false);
    is_finding_spare_ = false;
    if (opened.file) {
      device_.emplace(context_, *opened.file);
      engine_.on((*opened.file)->description());
    } else if (!was_reopening) {
      engine_.on_no_spare(opened.file.error());
    } else if (opened.file.error().code == Errc::invalid_argument) {
      // A file from a later release has not failed.
      return context_.ports.halt(opened.file.error());
    } else {
      lose_device(opened.file.error());
    }
    advance();
  }

  void on(Redirected& done) { answer(done.request.peer, done.request.request, done.outcome); }

  void on(DevicesChanged& changed) {
    engine_.set_folders(std::move(changed.folders));
    survey_folders();
    const ChangeDevices& request = changed.request;
    if (changed.outcome && request.add_folder) engine_.on_folder_added();
    if (changed.outcome && !request.add_folder && device_) engine_.retire_device();
    find_spare();
    advance();
    answer(request.peer, request.request, changed.outcome);
  }

  void on(Stop& stop) {
    stopped_ = std::move(stop.stopped);
    engine_.begin_stop();
    advance();
  }

 private:
  void answer(const Peer& peer, std::uint64_t id, const Status& outcome) {
    peers_->clients->send({outcome ? encode_answer({.peer = peer, .id = id}, {}, false)
                                   : encode_failure(peer, id, outcome.error())});
  }

  // A node whose epoch has ended learns so from the archiver, and should not take commits before then.
  bool has_begun() const {
    return peers_ && !is_reopening_ && (has_heard_archiver_ || ticks_ > kTicksToHearArchiver);
  }

  void lose_device(const Error& cause) {
    device_.reset();
    engine_.on_device_lost(cause);
    was_restoring_ = true;  // A short restore may be over by the next tick.
    find_spare();
  }

  void find_spare() {
    if (peers_ && !device_ && !is_reopening_ && !std::exchange(is_finding_spare_, true))
      post(peers_->keeper, OpenSpare{engine_.page_count()});
  }

  void survey_folders() { post(peers_->surveyor, SurveyFolders{engine_.folders()}); }

  void advance() {
    if (!has_begun()) return;
    engine_.set_clock(context_.ports.now());
    if (const std::optional<Error> verdict = engine_.take_device_verdict()) lose_device(*verdict);
    hand_out(engine_.advance(context_.ports.utc()));
    // Going round by the mailbox lets other messages in.
    if (engine_.is_busy() && !std::exchange(will_continue_, true)) post(context_.storage, Continue{});
    if (stopped_ && engine_.has_stopped()) std::exchange(stopped_, nullptr)();
  }

  const LogReaderRef& next_log_reader() {
    return peers_->urgent_log_readers[log_reads_++ % peers_->urgent_log_readers.size()];
  }

  void hand_out(Work work) {
    if (work.halt) return context_.ports.halt(*work.halt);
    const Peers& peers = *peers_;
    if (work.log_batch) post(peers.log_writer, std::move(*work.log_batch));
    for (ReadPages& read : work.reads) device_->read(std::move(read));
    post_by_lane(peers.replay_workers, std::move(work.rebuilds));
    if (!work.replies.empty()) peers.clients->send(std::move(work.replies));

    for (WritePages& write : work.writes) device_->write(std::move(write));
    if (work.sync_device) device_->sync();
    for (const ReadLog& read : work.log_reads) {
      if (read.record < peers.first_lsn) {
        post(peers.undo_fetcher, read);
      } else {
        post(next_log_reader(), read);
      }
    }
    if (work.log_scan) post(peers.log_scanner, std::move(*work.log_scan));
    for (Redirect& redirect : work.redirects) post(peers.control, std::move(redirect));
    for (RollForward& page : work.roll_forwards) {
      const LogReaderRef& reader = page.urgent ? next_log_reader() : peers.background_log_reader;
      post(reader, std::move(page));
    }
    send_all(*peers.backupd, std::move(work.to_backupd));
    send_all(*peers.archiver, std::move(work.to_archiver));
    if (work.commit_search) post(peers.commit_searcher, std::move(*work.commit_search));
    if (work.checkpoint) post(peers.control, std::move(*work.checkpoint));
    if (work.trim) post(peers.control, *work.trim);
    for (ChangeDevices& change : work.device_changes) post(peers.keeper, std::move(change));
  }

  Context context_;
  Engine engine_;
  std::shared_ptr<const Peers> peers_;
  bool is_reopening_;
  bool has_heard_archiver_ = false;
  std::optional<Device> device_;
  bool is_finding_spare_ = false;
  bool was_restoring_ = true;  // The last run may have ended before it removed its old files.
  bool has_old_files_ = false;
  bool will_continue_ = false;
  std::uint64_t ticks_ = 0;
  std::size_t log_reads_ = 0;
  std::function<void()> stopped_;
};

}  // namespace

StorageRef spawn_storage(const Context& context, const Settings& settings, const Restarted& restarted) {
  const auto actor = std::make_shared<StorageActor>(context, settings, restarted);
  StorageRef ref = spawn<StorageRef>(context.runtime, actor);
  actor->set_self(ref);
  return ref;
}

}  // namespace regrow::node
