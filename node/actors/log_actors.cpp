#include "common/telemetry/log.hpp"
#include "node/actors/spawn.hpp"
#include "node/wal/log_writer.hpp"
#include "node/wal/shipper.hpp"

namespace regrow::node {
namespace {

// Each shipment costs the archiver a sync, so log gathers for this long unless a commit waits for it.
constexpr Duration kShipInterval = std::chrono::milliseconds(8);
constexpr Duration kProbeInterval = std::chrono::milliseconds(250);
constexpr Duration kFullDiskRetry = std::chrono::milliseconds(200);

constexpr std::size_t kUrgentLogReaders = 6;
constexpr std::uint64_t kWarmingReadBytes = 4 * kMiB;

// Gives the Shipper its sockets and a timer, and passes its news of the archive to the storage actor.
struct ShipperActor {
  Context context;
  Shipper shipper;
  std::shared_ptr<SharedLease> lease;
  ShipperRef self;
  std::shared_ptr<Socket> archiver;
  std::shared_ptr<Socket> backupd;
  // Short at first, since a starting node waits for the archiver's first answer.
  Duration interval = std::chrono::milliseconds(5);

  void on(std::vector<LogBatch>& batches) {
    for (const LogBatch& batch : batches) shipper.on_durable(batch);
    lease->log_end = batches.back().end();
    advance();
  }

  void on(Packets& replies) {
    shipper.set_armed(lease->until.load() != kNoLeaseNeeded);
    for (const Packet& reply : replies.packets) shipper.on_reply(reply.body, context.ports.now());
    advance();
  }

  void on(BackupdPackets& replies) {
    for (const Packet& reply : replies.packets) shipper.on_backupd_reply(reply.body, context.ports.now());
    advance();
  }

  void on(Tick&) {
    advance();
    post_after(self, interval, Tick{});
    interval = std::min(2 * interval, kTick);
  }

  void advance() {
    if (const std::optional<Error>& reason = shipper.halt_reason()) {
      if (!shipper.is_replaced()) return context.ports.halt(*reason);
      return post(context.storage, Leave{RelaunchNote::Cause::replaced, *reason});
    }
    shipper.set_armed(lease->until.load() != kNoLeaseNeeded);
    shipper.hold_back(!lease->may_ship);
    Shipper::Requests requests = shipper.take_requests(context.ports.now());
    send_all(*backupd, std::move(requests.to_backupd));
    send_all(*archiver, std::move(requests.to_archiver));
    if (auto news = shipper.take_news()) post(context.storage, std::move(*news));
  }
};

// Writes and syncs one batch at a time, tells the storage actor, and only then passes the batch on to be
// shipped (R1). On a full disk it keeps trying the same batch. Any other error ends this run of the node,
// since a failed sync is never retried (R9).
struct LogWriterActor {
  Context context;
  LogWriter writer;
  std::uint64_t found_bytes;
  ShipperRef shipper;
  std::shared_ptr<FolderLock> lock;  // Held for as long as the log may be written.
  LogWriterRef self;
  std::optional<LogBatch> stalled;
  std::vector<LogBatch> unshipped;
  Instant last_shipment;
  bool has_timer = false;
  bool has_failed = false;

  void on(LogBatch& batch) {
    if (has_failed) return;
    const Instant began = context.ports.now();
    const Status written = writer.append(*batch.records);
    if (!written && written.error().code != Errc::no_space) return give_up(written.error());
    post(context.storage, LogWritten{writer.end(), found_bytes + writer.disk_bytes(),
                                     written ? std::nullopt : std::optional(written.error()),
                                     writer.take_shortage(), context.ports.now() - began});
    if (!written) {
      stalled = std::move(batch);
      return post_after(self, kFullDiskRetry, Continue{});
    }
    unshipped.push_back(std::move(batch));
    if (unshipped.back().ship_now || context.ports.now() - last_shipment >= kShipInterval) {
      ship();
    } else if (!std::exchange(has_timer, true)) {
      post_after(self, 2 * kShipInterval, Tick{});
    }
  }

  void on(Probe&) {
    if (const Status there = writer.check_file(); !there) return give_up(there.error());
    post_after(self, kProbeInterval, Probe{});
  }

  void give_up(const Error& error) {
    has_failed = true;
    post(context.storage, Leave{RelaunchNote::Cause::log_failed, error});
  }

  void on(Continue&) {
    LogBatch batch = *std::exchange(stalled, std::nullopt);
    on(batch);
  }

  void on(Tick&) {
    has_timer = false;
    if (!unshipped.empty()) ship();
  }

  void ship() {
    last_shipment = context.ports.now();
    post(shipper, std::exchange(unshipped, {}));
  }
};

// Reads the node's own log: for rollback, for the redo of one page, and for settling.
struct LogReaderActor {
  Context context;
  LogReader reader;

  void on(ReadLog& read) {
    const Lsn start =
        std::min(read.record, std::max(read.window.begin, reader.oldest().value_or(read.record)));
    Result<Bytes> bytes = reader.read({start, read.window.end});
    post(context.storage, LogRead{read.record, start, std::move(bytes)});
  }

  void on(RollForward& page) {
    post(context.storage,
         RolledForward{page.wanted, page.buffer,
                       reader.roll_forward(page.buffer[0], page.wanted.page, page.wanted.lsn)});
  }

  void on(SearchCommits& request) {
    post(context.storage, CommitsSearched{request.step, reader.find_commits(request.search)});
  }

  // The newest log is read first, since hot pages have their records there.
  void on(WarmLog& warm) {
    for (Lsn end = warm.range.end; end > warm.range.begin;) {
      const Lsn begin{end.value - std::min(end - warm.range.begin, kWarmingReadBytes)};
      if (!reader.read({begin, std::exchange(end, begin)})) return;
    }
  }
};

// Does the slow work on the log's folder, off the log writer's thread: it saves checkpoints, and trims the
// log. It also points the sockets at a daemon's new address.
struct ControlActor {
  Context context;
  ControlStore control;
  LogTrimmer trimmer;
  LeaseRef lease;
  bool was_full = false;

  void on(SaveCheckpoint& save) {
    post(context.storage, CheckpointSaved{control.save(*save.checkpoint, save.archived)});
  }

  // Without the record, the next start only has to ask the daemons.
  void on(SaveStop& save) {
    static_cast<void>(control.save_stopped_at(save.log_end));
    post(context.storage, StopSaved{});
  }

  void on(SaveArmed& save) { post(lease, ArmedSaved{control.save_armed(save.is_armed)}); }

  void on(Redirect& redirect) {
    Status outcome = context.sockets->redirect(redirect.daemon, redirect.address);
    if (outcome) {
      log::info("a daemon is now at {}", quoted_text(redirect.address));
      context.settings->note_applied(
          redirect.daemon == DaemonRole::archiver ? "archiver.address" : "backup.address", redirect.address);
    }
    post(lease, Redirected{std::move(redirect), std::move(outcome)});
  }

  void on(TrimLog& trim) {
    const Status trimmed = trimmer.trim(trim.keep_from);
    const bool is_full = !trimmed && trimmed.error().code == Errc::no_space;
    if (!std::exchange(was_full, is_full) && is_full) log::warning("{}", trimmed.error().message);
    post(context.storage, LogTrimmed{trimmer.trimmed_bytes(),
                                     is_full ? std::optional(trimmed.error()) : std::nullopt, trimmed});
  }
};

}  // namespace

Status spawn_log_actors(const Context& context, const Settings& settings, Restarted& restarted,
                        Outlets& outlets) {
  const Checkpoint& state = restarted.engine.state;
  outlets.shared_lease->log_end = state.lsn;
  const std::uint64_t found_bytes = restarted.trimmer.found_bytes();
  const auto control =
      std::make_shared<ControlActor>(ControlActor{context, restarted.control, std::move(restarted.trimmer)});
  outlets.control = spawn<ControlRef>(context.runtime, control);
  REGROW_TRY(spawn_lease_actor(context, settings, restarted, outlets));
  control->lease = outlets.lease;

  const auto shipping = std::make_shared<ShipperActor>(ShipperActor{
      context,
      Shipper(
          {restarted.log, restarted.control, state.page_count, restarted.unshipped_from,
           restarted.is_unshipped_saved, restarted.may_stand_in, restarted.archived, settings.node.log_limit},
          context.ports.now()),
      outlets.shared_lease});
  const ShipperRef shipper = shipping->self = spawn<ShipperRef>(context.runtime, shipping);
  REGROW_LET(archiver, context.sockets->connect<Packets>(DaemonRole::archiver, shipper));
  REGROW_LET(backupd, context.sockets->connect<BackupdPackets>(DaemonRole::backupd, shipper));
  shipping->archiver = archiver;
  shipping->backupd = backupd;
  post(shipper, Tick{});

  const auto writer = std::make_shared<LogWriterActor>(
      LogWriterActor{context, LogWriter(restarted.log, state.lsn, Tuning(settings).log_file_bytes),
                     found_bytes, shipper, restarted.lock});
  outlets.log_writer = writer->self = spawn<LogWriterRef>(context.runtime, writer);
  post(context.storage, LogWritten{state.lsn, found_bytes});
  post(outlets.log_writer, Probe{});

  const auto spawn_reader = [&] {
    return spawn<LogReaderRef>(
        context.runtime, std::make_shared<LogReaderActor>(LogReaderActor{context, LogReader(restarted.log)}));
  };
  while (outlets.urgent_log_readers.size() < kUrgentLogReaders)
    outlets.urgent_log_readers.push_back(spawn_reader());
  outlets.background_log_reader = spawn_reader();
  outlets.commit_searcher = spawn_reader();
  if (restarted.engine.device) post(spawn_reader(), WarmLog{{state.redo_from, state.lsn}});
  post(outlets.lease, LeaseTimer{});
  return {};
}

}  // namespace regrow::node
