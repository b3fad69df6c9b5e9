#include "node/actors/spawn.hpp"
#include "node/baselines/baselines.hpp"
#include "node/baselines/log_scan.hpp"
#include "node/restore/rebuild_job.hpp"
#include "node/restore/request_outbox.hpp"
#include "node/restore/undo_fetcher.hpp"

namespace regrow::node {
namespace {

// An unanswered request is sent again, ever less often, for as long as it takes.
constexpr Duration kFirstUrgentResend = std::chrono::milliseconds(200);
constexpr Duration kLongestResend = std::chrono::seconds(1);

// Runs RebuildJobs, any number at once, and sends the rebuilt pages to the storage actor. It has its own
// sockets to both daemons, and its own reader of the node's log.
class ReplayWorker {
 public:
  ReplayWorker(Context context, const LogFolder& log)
      : context_(std::move(context)), identity_(log.identity), log_(log) {}

  Result<ReplayWorkerRef> start(std::shared_ptr<ReplayWorker> self) {
    self_ = spawn<ReplayWorkerRef>(context_.runtime, std::move(self));
    REGROW_LET(archiver, context_.sockets->connect<Packets>(DaemonRole::archiver, self_));
    REGROW_LET(backupd, context_.sockets->connect<BackupdPackets>(DaemonRole::backupd, self_));
    archiver_ = archiver;
    backupd_ = backupd;
    return self_;
  }

  void on(std::vector<Rebuild>& requests) {
    for (const Rebuild& request : requests) {
      ++last_job_;
      const Duration patience = request.urgent ? kFirstUrgentResend : kLongestResend;
      advance(jobs_.try_emplace(last_job_, Entry{RebuildJob(last_job_, identity_, request, log_), patience})
                  .first,
              false);
    }
    flush();
  }

  void on(Packets& replies) {
    lookups_.release();
    route(replies.packets, archiver::reply_id, [](RebuildJob& job, std::uint64_t id, Bytes& reply) {
      job.on_archive_reply(id, std::move(reply));
    });
  }

  void on(BackupdPackets& replies) {
    fetches_.release();
    route(replies.packets, backupd::reply_id,
          [](RebuildJob& job, std::uint64_t id, const Bytes& reply) { job.on_backup_reply(id, reply); });
  }

  void on(Tick&) {
    has_timer_ = false;
    fetches_.release();
    lookups_.release();
    for (auto next = jobs_.begin(); next != jobs_.end();) {
      const auto job = next++;
      if (context_.ports.now() - job->second.last_sent < job->second.patience) continue;
      job->second.patience = std::min(2 * job->second.patience, kLongestResend);
      advance(job, true);
    }
    flush();
  }

 private:
  struct Entry {
    RebuildJob job;
    Duration patience;
    Instant last_sent;
  };
  using Jobs = std::map<std::uint64_t, Entry>;

  template <class ReplyId, class Deliver>
  void route(std::vector<Packet>& packets, ReplyId reply_id, Deliver deliver) {
    // The daemon gets its next bundle first, and works on that during the replay.
    send_requests();
    for (Packet& packet : packets) {
      for (Bytes& reply : split_bundle(std::move(packet.body))) {
        const std::uint64_t id = reply_id(reply).value_or(0);
        const auto found = jobs_.find(RebuildJob::number_of(id));
        if (found == jobs_.end()) continue;
        deliver(found->second.job, id, reply);
        advance(found, false);
      }
    }
    flush();
  }

  void advance(Jobs::iterator entry, bool again) {
    RebuildJob& job = entry->second.job;
    if (auto outcome = job.take_outcome()) {
      finished_.push_back(std::move(*outcome));
      jobs_.erase(entry);
      return;
    }
    std::optional<Bytes> fetch = job.take_fetch(again);
    std::optional<Bytes> lookup = job.take_lookup(again);
    if (fetch || lookup) entry->second.last_sent = context_.ports.now();
    if (fetch) fetches_.add(std::move(*fetch), job.is_urgent());
    if (lookup) lookups_.add(std::move(*lookup), job.is_urgent());
  }

  void send_requests() {
    if (std::vector<Packet> packets = fetches_.take(); !packets.empty()) backupd_->send(std::move(packets));
    if (std::vector<Packet> packets = lookups_.take(); !packets.empty()) archiver_->send(std::move(packets));
  }

  void flush() {
    send_requests();
    if (!finished_.empty()) post(context_.storage, std::exchange(finished_, {}));
    if (!jobs_.empty() && !std::exchange(has_timer_, true)) post_after(self_, kTick, Tick{});
  }

  Context context_;
  Identity identity_;
  LogReader log_;
  ReplayWorkerRef self_;
  std::shared_ptr<Socket> archiver_;
  std::shared_ptr<Socket> backupd_;
  Jobs jobs_;
  std::uint64_t last_job_ = 0;
  bool has_timer_ = false;
  RequestOutbox fetches_;
  RequestOutbox lookups_;
  std::vector<Rebuilt> finished_;
};

// Gives the UndoFetcher a socket and a timer. It exists only while rollback needs log from before this epoch.
struct UndoFetcherActor {
  StorageRef storage;
  UndoFetcher fetcher;
  UndoFetcherRef self;
  std::shared_ptr<Socket> archiver;
  bool has_timer = false;

  void on(ReadLog& read) {
    fetcher.add({read.record, read.page});
    advance(false);
  }

  void on(Packets& replies) {
    for (const Packet& reply : replies.packets) fetcher.on_reply(reply.body);
    advance(false);
  }

  void on(Tick&) {
    has_timer = false;
    advance(true);
  }

  void advance(bool again) {
    send_all(*archiver, fetcher.take_requests(again));
    for (LogRead& record : fetcher.take_records()) post(storage, std::move(record));
    if (!fetcher.is_idle() && !std::exchange(has_timer, true))
      post_after(self, kFirstUrgentResend / 2, Tick{});
  }
};

// Serves ScanLog, one request at a time. Only a baseline sends that: see node/baselines/.
struct LogScanner {
  StorageRef storage;
  Identity identity;
  LogScannerRef self;
  std::shared_ptr<Socket> archiver;
  std::optional<ScanLog> scan;
  std::uint64_t id = 0;
  std::uint64_t id_at_timer = 0;  // 0 while no timer runs.

  void on(ScanLog& next) {
    scan = std::move(next);
    ++id;
    archiver->send_one({}, encode_log_scan(id, identity, *scan));
    if (id_at_timer == 0) start_timer();
  }

  void on(Packets& replies) {
    for (const Packet& reply : replies.packets) {
      if (!scan) return;
      if (auto chunk = decode_log_scan(id, identity.database, *scan, reply.body))
        post(storage, LogScanned{*std::exchange(scan, std::nullopt), std::move(*chunk)});
    }
  }

  void on(Tick&) {
    const bool is_overdue = std::exchange(id_at_timer, 0) == id;
    if (!scan) return;
    if (is_overdue) archiver->send_one({}, encode_log_scan(id, identity, *scan));
    start_timer();
  }

  void start_timer() {
    id_at_timer = id;
    post_after(self, kFirstUrgentResend, Tick{});
  }
};

}  // namespace

Status spawn_restore_actors(const Context& context, const Settings& settings, const Restarted& restarted,
                            Outlets& outlets) {
  for (ReplayWorkerRef* ref : {&outlets.urgent_replay, &outlets.background_replay}) {
    const auto worker = std::make_shared<ReplayWorker>(context, restarted.log);
    REGROW_LET(started, worker->start(worker));
    *ref = started;
  }
  const Identity identity = restarted.log.identity;
  if (needs_log_scanner(settings))
    REGROW_TRY(spawn_with_archiver(context, LogScanner{context.storage, identity}, outlets.log_scanner));
  outlets.first_lsn = restarted.log.first_lsn;
  if (restarted.engine.state.keep_from() >= outlets.first_lsn) return {};
  return spawn_with_archiver(context, UndoFetcherActor{context.storage, UndoFetcher(identity)},
                             outlets.undo_fetcher);
}

}  // namespace regrow::node
