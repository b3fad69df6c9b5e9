#include "common/telemetry/log.hpp"
#include "node/actors/device_workers.hpp"
#include "node/actors/spawn.hpp"
#include "node/server/engine.hpp"
#include "node/sessions/answer_gate.hpp"
#include "node/sessions/protocol.hpp"
#include "node/wal/succession.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kTicksBetweenSpareSearches = ticks_in(std::chrono::seconds(1));
constexpr std::uint64_t kTicksBetweenFolderReports = ticks_in(std::chrono::seconds(2));
constexpr std::uint64_t kTicksBetweenRemovals = ticks_in(std::chrono::seconds(10));
constexpr std::uint64_t kTicksToHearArchiver = ticks_in(std::chrono::milliseconds(500));
constexpr std::uint64_t kTicksBetweenPulses = ticks_in(std::chrono::milliseconds(250));
constexpr std::uint64_t kTicksToRelease = ticks_in(std::chrono::milliseconds(200));
constexpr std::uint64_t kTicksToSaveStop = ticks_in(std::chrono::seconds(1));
// A log disk that is silent for this long has failed. With no standby the node waits longer, since a takeover
// from itself costs a restore.
constexpr std::uint64_t kTicksToGiveWay = ticks_in(kDeviceAnswerLimit);
constexpr std::uint64_t kTicksToMoveLog = 2 * kTicksToGiveWay;
// After a clean stop, standbys leave the node this long to come back.
constexpr std::chrono::seconds kRestartGrace{10};

// Owns the Engine and the workers of the current device. It passes each message to the engine, and hands out
// the engine's Work. It must never block, since every request goes through this thread.
class StorageActor {
 public:
  StorageActor(Context context, const Settings& settings, const Restarted& restarted)
      : context_(std::move(context)),
        engine_(Tuning(settings), restarted.engine),
        note_{.database = restarted.log.identity.database, .log_folder = restarted.log.path},
        written_end_(restarted.log.recovered_end),
        is_reopening_(restarted.engine.device.has_value()) {
    engine_.surroundings() = {.folders = restarted.registry.folders(), .settings = context_.settings};
  }

  void set_self(StorageRef self) { context_.storage = std::move(self); }

  void on(Begin& begin) {
    outlets_ = std::move(begin.outlets);
    find_spare();
    describe_folders();
    post(context_.storage, Tick{});
  }

  void on(Reported& reported) {
    if (!has_begun()) return reported({.ready = fail(Errc::unavailable, "it is starting")});
    engine_.set_clock(context_.ports.now());
    reported(engine_.report());
  }

  void on(ArchiveState& archive) {
    has_heard_archiver_ = has_heard_archiver_ || !archive.problem ||
                          (archive.problem->code != Errc::wrong_identity && !archive.is_standing_in);
    engine_.on(archive);
    advance();
  }

  void on(Departure& departure) {
    gate_.forget(departure.peer);
    engine_.on(departure);
    advance();
  }

  // The events that the engine takes as they are.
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
    if (ticks_ % kTicksBetweenPulses == 0) owes_pulse_ = true;
    send_pulse();
    if (relaunch_at_ && ticks_ >= *relaunch_at_) return context_.relaunch.again(note_.encode());
    if (!has_begun()) return;
    watch_log_disk();
    engine_.on_tick();
    if (const Status alive = device_ ? device_->on_tick() : Status(); !alive)
      lose_device(alive.error().message);
    if (ticks_ % kTicksBetweenSpareSearches == 0) find_spare();
    if (ticks_ % kTicksBetweenFolderReports == 0) {
      describe_folders();
      engine_.surroundings().refusals = context_.sockets->refusals();
    }
    const bool is_retry_due = ticks_ % kTicksBetweenRemovals == 0 && std::exchange(has_old_files_, false);
    if ((std::exchange(was_restoring_, engine_.is_restoring()) || is_retry_due) && !was_restoring_)
      post(outlets_->device_opener, RemoveOldFiles{});
    advance();
  }

  void on(OldFilesRemoved& removed) {
    if (!removed.outcome) has_old_files_ = true;
    engine_.jobs().note("the node cannot remove an old data file from " + removed.folder, removed.outcome);
  }

  void on(DeviceAnswer& answer) {
    if (!device_ || !device_->accept(answer)) return;
    if (const auto* error = std::get_if<Error>(&answer.outcome)) lose_device(error->message);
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
      engine_.device().on_opened((*opened.file)->description());
    } else if (!was_reopening) {
      engine_.device().on_no_spare(opened.file.error());
    } else if (opened.file.error().code == Errc::invalid_argument) {
      // A file from a later release has not failed.
      return context_.ports.halt(opened.file.error());
    } else {
      lose_device(opened.file.error().message);
    }
    advance();
  }

  void on(Redirected& done) { answer(done.request.reply_to, done.outcome); }

  void on(DevicesChanged& changed) {
    engine_.surroundings().folders = std::move(changed.folders);
    describe_folders();
    const ChangeDevices& request = changed.request;
    if (changed.outcome && request.add_folder) engine_.device().on_folder_added();
    if (changed.outcome && !request.add_folder && device_) engine_.device().retire();
    find_spare();
    advance();
    answer(request.reply_to, changed.outcome);
  }

  void on(Leave& leave) {
    if (relaunch_at_) return;
    const bool has_log_failed = leave.cause == RelaunchNote::Cause::log_failed;
    // The node was to stop in any case. Its next start sets the log aside.
    if (stopped_ && !has_log_failed) {
      log::info("another node has taken over this database while this one was stopping");
      return std::exchange(stopped_, nullptr)();
    }
    // A node that halts can start on its log again, if the disk recovers. A standby would wait for ever.
    if (!context_.relaunch.again || stopped_ || (has_log_failed && engine_.needs_own_log())) {
      if (!has_log_failed) return context_.ports.halt(leave.error);
      return context_.ports.halt(
          fail(leave.error.code,
               "the log disk has failed: {}. If its files are lost, empty the log folder and "
               "run `regrow up DIR --takeover`",
               leave.error.message)
              .value());
    }
    note_.cause = leave.cause;
    if (has_log_failed) {
      log::error("the log disk has failed, so the node gives way and stands by: {}", leave.error.message);
      if (outlets_) post(outlets_->lease, LeaseOrder{ReleaseLease{}});
    } else {
      log::info("another node has taken over this database, so this one becomes a standby");
      engine_.switchover().on_replaced();
      // The next run would hang as it set the log aside.
      if (engine_.log_silent_ticks() >= kTicksToGiveWay) note_.cause = RelaunchNote::Cause::log_failed;
    }
    // A whole tick lets the release, or the answer to a switchover, leave.
    relaunch_at_ = ticks_ + 2;
    advance();
  }

  void on(StopSaved&) {
    is_stop_saved_ = true;
    advance();
  }

  void on(Stop& stop) {
    if (relaunch_at_) return stop.stopped();
    stopped_ = std::move(stop.stopped);
    engine_.begin_stop();
    advance();
  }

 private:
  void answer(const ReplyTo& to, const Status& outcome) {
    outlets_->clients->send({encode_reply(to, outcome ? Answer() : outcome.error())});
  }

  // R11: a node whose epoch has ended learns so from the archiver. So a starting node gives the archiver a
  // moment to answer before it takes commits.
  bool has_begun() const {
    return outlets_ && !is_reopening_ && (has_heard_archiver_ || ticks_ > kTicksToHearArchiver);
  }

  // A pulse that was held back leaves as soon as the trouble ends. Otherwise a standby that came up just then
  // would replace a sound node.
  void send_pulse() {
    if (!owes_pulse_ || engine_.should_give_way()) return;
    owes_pulse_ = false;
    post(outlets_->lease, Pulse{});
  }

  // A disk that hangs may yet answer. So the node leaves it only if a takeover can follow.
  void watch_log_disk() {
    const LeaseState& lease = engine_.lease();
    const bool has_standby = std::ranges::any_of(lease.standbys, &LeaseState::Standby::is_up);
    if (engine_.log_silent_ticks() < (has_standby ? kTicksToGiveWay : kTicksToMoveLog) ||
        engine_.needs_own_log())
      return;
    if (std::ranges::all_of(lease.daemons, &LeaseState::Daemon::allows_takeover))
      post(context_.storage,
           Leave{RelaunchNote::Cause::log_failed, {Errc::io, note_.log_folder + " does not answer"}});
  }

  void lose_device(const std::string& cause) {
    device_.reset();
    engine_.device().on_given_up(cause);
    was_restoring_ = true;  // A short restore may be over by the next tick.
    find_spare();
  }

  void find_spare() {
    if (outlets_ && !device_ && !is_reopening_ && !std::exchange(is_finding_spare_, true))
      post(outlets_->device_opener, OpenSpare{engine_.page_count()});
  }

  void describe_folders() { post(outlets_->folder_monitor, DescribeFolders{engine_.surroundings().folders}); }

  void advance() {
    if (!has_begun()) return;
    engine_.set_clock(context_.ports.now());
    send_pulse();
    if (const auto cause = engine_.device().take_cause_to_give_up()) lose_device(*cause);
    hand_out(engine_.advance(context_.ports.utc()));
    // Going on through the mailbox, and not in a loop, lets other messages in.
    if (engine_.is_busy() && !std::exchange(will_continue_, true)) post(context_.storage, Continue{});
    if (stopped_ && engine_.has_stopped()) finish_stop();
  }

  // The lease goes last, since the answers to the last commits need it.
  void finish_stop() {
    if (!released_at_) {
      released_at_ = ticks_;
      post(outlets_->lease, LeaseOrder{ReleaseLease{kRestartGrace}});
      // R15: no log is written from here on, so a start that finds this end has lost none.
      post(outlets_->control, SaveStop{written_end_});
    }
    if (!is_stop_saved_ && ticks_ <= *released_at_ + kTicksToSaveStop) return;
    const LeaseState& lease = engine_.lease();
    if (!lease.is_armed() || lease.is_released || ticks_ > *released_at_ + kTicksToRelease)
      std::exchange(stopped_, nullptr)();
  }

  // R14: the clock is read after the answers were computed. If the lease has not lapsed by then, no other
  // node had begun to serve when they were. Ticks would not do, since they stand still while the process is
  // stopped.
  void send_answers(std::vector<Packet> answers) {
    if (answers.empty() && gate_.is_empty()) return;
    const bool has_lease = context_.ports.now() < outlets_->shared_lease->until.load();
    answers = gate_.pass(std::move(answers), has_lease);
    if (!answers.empty()) outlets_->clients->send(std::move(answers));
  }

  const LogReaderRef& next_log_reader() {
    return outlets_->urgent_log_readers[log_reads_++ % outlets_->urgent_log_readers.size()];
  }

  void hand_out(Work work) {
    if (work.is_replaced) post(context_.storage, Leave{RelaunchNote::Cause::replaced, superseded()});
    const Outlets& outlets = *outlets_;
    if (work.log_batch && !released_at_) {
      written_end_ = work.log_batch->end();
      post(outlets.log_writer, std::move(*work.log_batch));
    }
    for (ReadPages& read : work.reads) device_->read(std::move(read));
    std::array<std::vector<Rebuild>, 2> rebuilds;
    for (const Rebuild& rebuild : work.rebuilds) rebuilds[rebuild.urgent ? 0 : 1].push_back(rebuild);
    if (!rebuilds[0].empty()) post(outlets.urgent_replay, std::move(rebuilds[0]));
    if (!rebuilds[1].empty()) post(outlets.background_replay, std::move(rebuilds[1]));
    send_answers(std::move(work.replies));
    if (!work.ungated_replies.empty()) outlets.clients->send(std::move(work.ungated_replies));
    for (LeaseOrder& order : work.lease_orders) post(outlets.lease, std::move(order));

    for (WritePages& write : work.writes) device_->write(std::move(write));
    if (work.sync_device) device_->sync();
    for (const ReadLog& read : work.log_reads) {
      if (read.record < outlets.first_lsn) {
        post(outlets.undo_fetcher, read);
      } else {
        post(next_log_reader(), read);
      }
    }
    if (work.log_scan) post(outlets.log_scanner, std::move(*work.log_scan));
    for (Redirect& redirect : work.redirects) post(outlets.lease, std::move(redirect));
    for (RollForward& page : work.roll_forwards) {
      const LogReaderRef& reader = page.urgent ? next_log_reader() : outlets.background_log_reader;
      post(reader, std::move(page));
    }
    send_all(*outlets.backupd, std::move(work.to_backupd));
    send_all(*outlets.archiver, std::move(work.to_archiver));
    if (work.commit_search) post(outlets.commit_searcher, std::move(*work.commit_search));
    if (work.checkpoint) post(outlets.control, std::move(*work.checkpoint));
    if (work.trim) post(outlets.control, *work.trim);
    for (ChangeDevices& change : work.device_changes) post(outlets.device_opener, std::move(change));
  }

  Context context_;
  Engine engine_;
  AnswerGate gate_;
  RelaunchNote note_;
  Lsn written_end_;  // Of the log that the writer has been given.
  std::shared_ptr<const Outlets> outlets_;
  bool is_reopening_;
  bool has_heard_archiver_ = false;
  std::optional<DeviceWorkers> device_;
  bool is_finding_spare_ = false;
  bool was_restoring_ = true;  // The last run may have ended before it removed its old files.
  bool has_old_files_ = false;
  bool will_continue_ = false;
  bool owes_pulse_ = false;
  std::uint64_t ticks_ = 0;
  std::size_t log_reads_ = 0;
  std::function<void()> stopped_;
  std::optional<std::uint64_t> released_at_;  // A tick.
  bool is_stop_saved_ = false;
  std::optional<std::uint64_t> relaunch_at_;  // A tick.
};

}  // namespace

StorageRef spawn_storage(const Context& context, const Settings& settings, const Restarted& restarted) {
  const auto actor = std::make_shared<StorageActor>(context, settings, restarted);
  StorageRef ref = spawn<StorageRef>(context.runtime, actor);
  actor->set_self(ref);
  return ref;
}

}  // namespace regrow::node
