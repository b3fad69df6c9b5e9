#include "node/actors/starter.hpp"
#include "common/telemetry/log.hpp"
#include "node/actors/spawn.hpp"
#include "node/restart/creation.hpp"
#include "node/restart/end_check.hpp"
#include "node/restart/takeover.hpp"
#include "node/server/standby_reply.hpp"
#include "node/sessions/gateway.hpp"

namespace regrow::node {
namespace {

// A delay is logged once it has lasted this long.
constexpr Duration kNoteworthyDelay = std::chrono::seconds(2);

// A takeover normally comes sooner than this.
constexpr Duration kFormerLogInterval = std::chrono::seconds(2);

struct FormerLogSought {
  std::optional<OtherLog> log;
};

// A failed disk may still be readable, and count as writable. A node that went back to it would halt at each
// start, when it could have taken over from itself.
Status try_writing(Disk& disk, const std::string& folder) {
  const std::string path = folder + "/trial.draft";
  static_cast<void>(disk.remove(path));  // A trial that failed may have left the file behind.
  REGROW_LET(file, disk.open(path, {.create = true}));
  REGROW_TRY(file->write(0, Bytes(kIoAlignment, '\0')));
  REGROW_TRY(file->sync());
  return disk.remove(path);
}

using StarterRef =
    ActorRef<Packets, BackupdPackets, std::vector<Request>, Tick, FormerLogSought, Reported, Stop>;

// Runs the Inquiry that comes before the node may serve, and then starts the node's other actors:
//
//   the log folder has     inquiry      and then
//   a log                  EndCheck     the node restarts, or sets its log aside and goes on as a standby
//   none, to take over     Takeover     the node begins a new epoch
//   none                   Creation     the node creates a database
//
// Until then it answers Stop and Reported in place of the storage actor, and afterwards it passes them on. In
// a standby it also answers clients. A standby that has left its log on a failed disk goes back to that log,
// if the disk works again before any takeover.
class Starter : public Actor<StarterRef> {
 public:
  Starter(Context context, Settings configured)
      : context_(std::move(context)), configured_(std::move(configured)) {}

  // This runs on the caller's thread, before any message can arrive. So most refusals to start come at once.
  Status begin() {
    REGROW_TRY(open_home());
    if (inquiry().is_done()) REGROW_TRY(conclude());
    if (is_over_) return {};
    REGROW_LET(archiver, context_.sockets->connect<Packets>(DaemonRole::archiver, self()));
    REGROW_LET(backupd, context_.sockets->connect<BackupdPackets>(DaemonRole::backupd, self()));
    daemons_ = {archiver, backupd};
    REGROW_TRY(listen_if_standby());
    post(self(), Tick{});
    return {};
  }

  void on(Packets& replies) { on_replies(DaemonRole::archiver, replies.packets); }
  void on(BackupdPackets& replies) { on_replies(DaemonRole::backupd, replies.packets); }

  void on(Tick&) {
    if (is_over_) return;
    post_after(self(), Inquiry::kInterval, Tick{});
    log_delay();
    go_on({});
  }

  // A few requests may still come here after the node has begun to serve. Turning those away is harmless.
  void on(std::vector<Request>& requests) {
    const Takeover& takeover = std::get<Takeover>(*inquiry_);
    const StandbyState standby{home_->settings, takeover.watched(), delay(), context_.settings->waiting()};
    std::vector<Packet> replies;
    replies.reserve(requests.size());
    for (const Request& request : requests) replies.push_back(reply_as_standby(standby, request));
    if (const std::shared_ptr<Socket> clients = clients_) clients->send(std::move(replies));
  }

  // The node could not know that no takeover would follow: a daemon may have lost its disk just then. Going
  // back is a restart like any other, so its EndCheck decides whether the epoch still stands (R11).
  void on(FormerLogSought& sought) {
    if (is_over_ || !is_standby()) return;
    const Takeover& takeover = std::get<Takeover>(*inquiry_);
    // R11: an earlier failure may have left a dead log behind. So the log must be the one that the last run
    // gave up, or else a daemon must know which epoch is the latest.
    const bool has_given_up = note_ && note_->cause == RelaunchNote::Cause::log_failed;
    const bool may_be_last = sought.log && (has_given_up ? sought.log->folder == note_->log_folder
                                                         : takeover.latest_epoch() != Epoch{});
    if (!may_be_last || takeover.is_under_way()) return seek_former_log();
    if (sought.log->epoch < takeover.latest_epoch()) return;
    log::warning("no node has taken over, and {} works again, so the node goes back to its log there",
                 sought.log->folder);
    is_over_ = true;
    const RelaunchNote note{RelaunchNote::Cause::log_is_back, takeover.watched().database,
                            sought.log->folder};
    context_.relaunch.again(note.encode());
  }

  void on(Reported& reported) {
    if (context_.storage) return post(context_.storage, std::move(reported));
    Report report{.ready = fail(Errc::unavailable, "{}", delay())};
    report.add("standby", "1 if this node is a standby, which waits to take over.", is_standby());
    reported(std::move(report));
  }

  void on(Stop& stop) {
    is_over_ = true;
    if (context_.storage) return post(context_.storage, std::move(stop));
    stop.stopped();
  }

 private:
  Inquiry& inquiry() {
    return std::visit([](Inquiry& each) -> Inquiry& { return each; }, *inquiry_);
  }
  bool is_standby() const {
    return std::holds_alternative<Takeover>(*inquiry_) && !home_->settings.node.takeover;
  }

  std::string delay() {
    const std::vector<std::string> refusals =
        is_over_ ? std::vector<std::string>() : context_.sockets->refusals();
    const std::string why = refusals.empty() ? inquiry().delay() : refusals.front();
    return is_standby() ? "it is a standby: " + why : why;
  }

  void log_delay() {
    const Instant now = context_.ports.now();
    if (now - last_look_ < kNoteworthyDelay) return;
    last_look_ = now;
    if (std::string why = delay(); why != logged_delay_) {
      log::info("the node does not serve, since {}", why);
      logged_delay_ = std::move(why);
    }
  }

  Status open_home() {
    REGROW_LET(home, find_log_home(configured_, context_.ports, note_));
    const Settings& settings = home_.emplace(std::move(home)).settings;
    const Instant now = context_.ports.now();
    if (home_->has_log()) {
      const bool seems_replaced = note_ && note_->cause == RelaunchNote::Cause::replaced &&
                                  note_->log_folder == settings.node.log_dir;
      inquiry_.emplace(EndCheck(*home_->locked->state, home_->end, seems_replaced, now));
    } else if (settings.node.takeover || settings.node.standby) {
      // A node that has lost its log disk is the worst choice among standbys.
      const bool gives_way = settings.node.log_dir != configured_.node.log_dir;
      inquiry_.emplace(Takeover(settings, context_.ports.random(), now, gives_way));
      if (gives_way && is_standby() && context_.relaunch.again) seek_former_log();
    } else {
      inquiry_.emplace(Creation(settings, context_.ports.random(), now));
    }
    return {};
  }

  void seek_former_log() {
    const auto seek = [starter = self(), &ports = context_.ports, settings = configured_,
                       database = std::get<Takeover>(*inquiry_).watched().database,
                       current = home_->settings.node.log_dir, is_serving = is_serving_](Disk& disk) {
      // A node that serves keeps off the failed disk, where a call that hangs would block its next stop.
      if (*is_serving) return;
      std::optional<OtherLog> found = find_other_log(settings, ports, database, current);
      if (found && !try_writing(disk, found->folder)) found.reset();
      post(starter, FormerLogSought{std::move(found)});
    };
    post_after(FolderWorker::start(context_, seeker_), kFormerLogInterval, FolderJob(seek));
  }

  Status listen_if_standby() {
    if (!is_standby()) return {};
    const Settings::Node& node = home_->settings.node;
    const auto receive = [starter = self(),
                          gateway = Gateway(std::get<Takeover>(*inquiry_).watched().database)](
                             Socket& socket, std::vector<Packet> packets) mutable {
      std::vector<Packet> replies;
      post(starter, gateway.admit(std::move(packets), replies));
      if (!replies.empty()) socket.send(std::move(replies));
    };
    REGROW_LET(clients, context_.sockets->listen(node.listen_address(), receive));
    clients_ = clients;
    log::info("standing by as {}", quoted_text(node.name));
    return {};
  }

  void on_replies(DaemonRole daemon, const std::vector<Packet>& replies) {
    for (const Packet& reply : replies) {
      if (!is_over_) go_on(inquiry().on_reply(daemon, reply.body, context_.ports.now()));
    }
  }

  void go_on(Status outcome) {
    if (outcome) outcome = inquiry().is_done() ? conclude() : ask();
    if (outcome) return;
    // A daemon that turns the node's key away looks silent to an inquiry.
    if (const std::vector<std::string> refusals = context_.sockets->refusals();
        outcome.error().code == Errc::unavailable && !refusals.empty())
      outcome = fail(Errc::denied, "{}", refusals.front());
    is_over_ = true;
    if (std::holds_alternative<Takeover>(*inquiry_))
      outcome = with_context(outcome.error(), "the takeover failed");
    if (std::holds_alternative<Creation>(*inquiry_))
      outcome = with_context(outcome.error(), "no database was created");
    context_.ports.halt(outcome.error());
  }

  Status ask() {
    REGROW_LET(questions, inquiry().take_questions(context_.ports.now()));
    for (Inquiry::Question& question : questions)
      daemons_[static_cast<std::size_t>(question.daemon)]->send_one({}, std::move(question.body));
    return inquiry().is_done() ? conclude() : Status();
  }

  Status conclude() {
    return std::visit([this](const auto& done) { return conclude(done); }, *inquiry_);
  }

  // R11: the node may have taken over from itself, and the daemons may have lost their memory of that.
  bool has_later_log(Identity identity) {
    const std::optional<OtherLog> other =
        find_other_log(configured_, context_.ports, identity.database, home_->settings.node.log_dir);
    return other && other->epoch > identity.epoch;
  }

  Status conclude(const EndCheck& check) {
    Disk& disk = context_.ports.disk();
    const ControlState& state = *home_->locked->state;
    if (!check.is_replaced() && (check.is_epoch_confirmed() || !has_later_log(state.header.identity))) {
      if (!check.fetched().empty())
        log::warning("the log has lost its end, from LSN {} on; taking it back from the daemons",
                     home_->end.lsn.value);
      REGROW_TRY(take_back_log(log_of(state, disk, home_->settings.node.log_dir), check.fetched(),
                               Tuning(home_->settings).log_file_bytes));
      return serve();
    }
    const Identity identity = state.header.identity;
    note_ = RelaunchNote{RelaunchNote::Cause::replaced, identity.database, home_->settings.node.log_dir};
    REGROW_LET(aside, set_log_aside(*std::exchange(home_, std::nullopt), disk, check.may_be_only_copy()));
    log::warning("another node has taken over this database, so the log of epoch {} is set aside in {}",
                 identity.epoch.value, aside);
    // A fallback folder may hold the log of a later epoch.
    REGROW_TRY(open_home());
    return listen_if_standby();
  }

  Status conclude(const Takeover& takeover) {
    const ControlState& state = takeover.state();
    REGROW_TRY(save_first_state(state));
    log::info("took over at LSN {}", state.checkpoint.lsn.value);
    const bool is_new_clone =
        state.header.origin.parent != DatabaseId{} && state.checkpoint.lsn == state.header.origin.fork_lsn;
    if (!takeover.risk().empty() && !is_new_clone)
      log::warning("commits may be missing after this takeover: {}", takeover.risk());
    home_->locked->has_taken_over = true;
    return serve();
  }

  Status conclude(const Creation& creation) {
    if (!home_->locked) {
      REGROW_LET(locked, open_log_folder(home_->settings, context_.ports));
      if (locked.state)
        return fail(Errc::busy, "another node has made a database in {}", home_->settings.node.log_dir);
      home_->locked.emplace(std::move(locked));
    }
    REGROW_TRY(save_first_state(creation.state()));
    log::info("created database {:016x}", creation.state().header.identity.database.value);
    return serve();
  }

  Status save_first_state(const ControlState& state) {
    home_->locked->state = state;
    return home_->locked->control.create(state);
  }

  Status serve() {
    *is_serving_ = is_over_ = true;
    Settings settings = home_->settings;
    settings.node.takeover = settings.node.takeover || home_->locked->has_taken_over;
    REGROW_LET(storage, start_serving(settings, context_, *std::exchange(home_->locked, std::nullopt)));
    context_.storage = storage;
    return {};
  }

  Context context_;
  const Settings configured_;
  std::optional<RelaunchNote> note_ = RelaunchNote::decode(context_.relaunch.note);
  std::optional<LogHome> home_;
  std::optional<std::variant<EndCheck, Takeover, Creation>> inquiry_;
  std::array<std::shared_ptr<Socket>, 2> daemons_;
  std::atomic<std::shared_ptr<Socket>> clients_;  // A request may arrive before `begin` has set this.
  FolderWorkerRef seeker_;
  // Shared with the seeker's thread.
  const std::shared_ptr<std::atomic<bool>> is_serving_ = std::make_shared<std::atomic<bool>>();
  bool is_over_ = false;
  Instant last_look_ = context_.ports.now();
  std::string logged_delay_;
};

}  // namespace

Result<ActorDaemon::MainRef> spawn_starter(const Context& context, const Settings& settings) {
  const auto starter = std::make_shared<Starter>(context, settings);
  const auto ref = spawn<StarterRef>(context.runtime, starter);
  REGROW_TRY(starter->begin());
  return ActorDaemon::MainRef(ref);
}

}  // namespace regrow::node
