#include "node/server/engine.hpp"

#include "common/telemetry/log.hpp"
#include "common/wire/address.hpp"
#include "node/baselines/baselines.hpp"
#include "node/sessions/batch_runner.hpp"
#include "node/sessions/protocol.hpp"
#include "node/sessions/transaction_report.hpp"

namespace regrow::node {
namespace {

Error stopping() { return {Errc::unavailable, "the node is stopping; try again once it is back"}; }

Error kept_log_full(std::uint64_t limit) {
  return {Errc::log_full, "the transaction was rolled back because it kept the log at its limit of " +
                              format_size(limit) + "; use smaller transactions, or raise node.log_limit"};
}

}  // namespace

Engine::Engine(const Tuning& tuning, const EngineStart& start)
    : tuning_(tuning),
      clock_(start.clock),
      log_(start.state.lsn, tuning, fibers_, work_),
      index_(start.state.index_chunks, start.state.page_count),
      driver_(choose_restore_driver(tuning, {clock_, log_, pool_, restore_, loader_, cleaner_}, archive_,
                                    index_, work_)),
      transactions_({clock_, fibers_, log_, log_space_, editor_, tree_}, start.state,
                    tuning.settings.node.durability),
      checkpointer_({tuning_, clock_, work_, log_, index_, pool_, restore_, loader_, transactions_},
                    start.state, start.saved_keep_from),
      connections_(clock_, start.random),
      sessions_({tuning_, clock_, work_, fibers_, transactions_, catalog_, commits_},
                std::bind_front(&Engine::execute, this)),
      settler_({clock_, work_, log_, archive_, transactions_, connections_, sessions_}, start.identity,
               start.first_lsn),
      backups_({clock_, work_, fibers_, log_, archive_, index_, restore_, loader_, transactions_},
               start.identity, start.origin, start.first_lsn, start.random),
      heat_link_(start.identity, clock_, index_, heat_, work_),
      device_({clock_, work_, index_, restore_, loader_, cleaner_, *driver_, checkpointer_, backups_,
               [this] { return protection_gaps(view_).empty(); }},
              start),
      switchover_({tuning_.settings, start.identity, clock_, work_, log_, archive_, durability_.lease(),
                   transactions_, commits_, sessions_, settler_}),
      view_{start.identity,  tuning_,       clock_,        archive_,           log_,       index_,
            pool_,           restore_,      loader_,       cleaner_,           log_space_, transactions_,
            catalog_,        checkpointer_, commits_,      backups_,           device_,    scrubber_,
            check_progress_, jobs_,         surroundings_, durability_.lease()} {}

void Engine::on(Request& request) {
  Connection* connection = connections_.accept(request);
  if (connection == nullptr) return;
  if (shutdown_.has_begun()) request.refusal = stopping();
  if (!request.refusal && switchover_.intercept(request)) return;
  // A refused batch waits its turn in its transaction.
  if (request.refusal || request.is<Batch>()) return sessions_.submit(*connection, std::move(request));

  const Command& command = request.command;
  if (request.is<Heartbeat>()) return settler_.on_heartbeat(request, *connection);
  if (const auto* settle = std::get_if<Settle>(&command)) return settler_.on_settle(request, settle->receipt);
  if (request.is<GetStatus>()) return status_requests_.push_back(request);
  if (const auto* over = std::get_if<SwitchOver>(&command)) return switchover_.begin(request, over->standby);
  if (request.is<ListTransactions>())
    return reply(work_, request, list_transactions(transactions_, clock_.now, kMaxOpenTransactions));
  if (const auto* kill = std::get_if<KillTransaction>(&command)) return kill_transaction(request, kill->id);
  if (const auto* set = std::get_if<ChangeSetting>(&command)) return change_setting(request, set->assignment);
  if (const auto* add = std::get_if<AddDevice>(&command))
    return work_.device_changes.push_back({request, std::string(add->folder)});
  if (request.is<RetireDevice>()) {
    const std::vector<Problem> gaps = protection_gaps(view_);
    if (gaps.empty()) return work_.device_changes.push_back({request, std::nullopt});
    request.refusal = {Errc::unavailable, "the data disk is needed while " + gaps.front().warning()};
  }
  sessions_.submit(*connection, std::move(request));
}

Task Engine::execute(const Request& request, const Connection& connection, Transaction& transaction,
                     Answer& answer) {
  const BatchRunner::Parts tables{fibers_, restore_, tree_, transactions_, rows_, catalog_, commits_};
  const Command& command = request.command;
  if (request.is<Batch>())
    return BatchRunner::run(tables, request, connection, transaction, answer.emplace<BatchResults>());
  if (request.is<ListTables>())
    return BatchRunner::list_tables(tables, request, transaction, answer.emplace<TableNames>());
  if (const auto* add = std::get_if<CreateTable>(&command)) return catalog_.create(transaction, add->name);
  if (const auto* drop = std::get_if<DropTable>(&command)) return catalog_.drop(transaction, drop->name);
  if (const auto* mark = std::get_if<SetMark>(&command))
    return commits_.mark(mark->name, request.timeout_ms, answer.emplace<Marked>());
  if (request.is<CreateBackup>()) return backups_.create(transaction, answer.emplace<BackupId>());
  REGROW_ASSERT(request.is<CheckDatabase>());
  return Checker::run({fibers_, log_, index_, loader_, tree_, transactions_, catalog_}, transaction,
                      answer.emplace<CheckReport>(), check_progress_);
}

void Engine::kill_transaction(const Request& request, std::uint64_t id) {
  const Error killed{Errc::transaction_lost, "an operator killed the transaction, and it was rolled back"};
  if (!sessions_.abort_transaction(id, killed)) {
    const auto unknown =
        fail(Errc::not_found, "no client has an open transaction {}; see `regrow txn list`", id);
    return reply(work_, request, unknown.value());
  }
  log::info("transaction {} was killed by {}", id, request.caller.text());
  reply(work_, request, Done{});
}

void Engine::change_setting(const ReplyTo& request, ByteView assignment) {
  const ByteView key = assignment.substr(0, assignment.find('=') + 1);
  const std::string value(assignment.substr(key.size()));
  const auto refuse = [&](const Error& error) {
    work_.ungated_replies.push_back(encode_reply(request, error));
  };
  if (key == "archiver.address=" || key == "backup.address=") {
    // Checked here, so that a slip does not disarm the daemon.
    if (const Result<Address> address = parse_address(value); !address) return refuse(address.error());
    const DaemonRole daemon = key == "archiver.address=" ? DaemonRole::archiver : DaemonRole::backupd;
    return work_.redirects.push_back({request, daemon, value});
  }
  if (key != "node.durability=" || (value != "local" && value != "remote")) {
    const char* why =
        " cannot be applied online; node.durability (local or remote), archiver.address and backup.address "
        "can";
    return refuse({Errc::invalid_argument, quoted_text(assignment) + why});
  }
  durability_.change(request, value == "local" ? Durability::local : Durability::remote);
}

void Engine::on(const Departure& departure) {
  connections_.on(departure);
  sessions_.on(departure);
  settler_.on(departure);
}

void Engine::on(const LogWritten& written) {
  log_space_.on(written);
  log_.on_written(written.durable);
  if (written.took) restore_.pace().note_log_sync(*written.took);
  cleaner_.set_log_stalled(written.stalled.has_value());
  commits_.on(written);
}

void Engine::on(LogRead& read) {
  for (const PageId page : read.pages) loader_.prefetch(page);
  log_.on_read(read);
}

void Engine::on(const LogTrimmed& trimmed) {
  jobs_.note("the node cannot give up old log", trimmed.disk_full ? Status() : trimmed.outcome);
  log_space_.on(trimmed);
  pressure_.on_trimmed();
}

void Engine::on(const CheckpointSaved& saved) {
  const bool was_offline = restore_.is_offline();
  jobs_.note("the node cannot save a checkpoint, so its log grows", saved.outcome);
  checkpointer_.on(saved);
  if (was_offline && !restore_.is_offline()) fibers_.wake_tick_waiters();
}

void Engine::on_tick() {
  ++clock_.ticks;
  fibers_.wake_tick_waiters();
  log_.on_tick();
  log_space_.on_tick(clock_.ticks);
  loader_.on_tick();
  cleaner_.search_again();
  restore_.pace().on_tick(restore_.is_restoring(), loader_.is_rebuilding());
  sessions_.on_tick();
  connections_.forget_silent();
  settler_.on_tick();
  commits_.expire();
  durability_.on_tick();
  backups_.on_tick();
  heat_link_.on_tick();
  if (!shutdown_.has_begun()) {
    catalog_.free_dropped_tables();
    backups_.renew_protection();
    scrubber_.on_tick(clock_.ticks);
  }
  if (clock_.ticks % kTicksPerSecond == 0) {
    heat_.end_period();
    device_.on_second();
    // While restore cannot rebuild some pages, the pool's copies are written without delay.
    if (restore_.problem()) pressure_.hurry();
    transactions_.retry_rollbacks();
  }
  if (const Transaction* culprit = pressure_.on_tick())
    sessions_.abort_transaction(culprit->locks.id(), kept_log_full(log_space_.limit()));
}

Work Engine::advance(UtcTime now) {
  clock_.utc = now;
  for (const ReplyTo& to : std::exchange(status_requests_, {}))
    work_.ungated_replies.push_back(encode_status(view_, to));
  loader_.advance();
  fibers_.run();
  cleaner_.advance(shutdown_.has_begun() ? shutdown_.clean_before() : pressure_.clean_before());
  // The cleaner may have freed frames for pages that have arrived.
  loader_.advance();
  commits_.release();
  settler_.advance();
  if (!shutdown_.has_begun()) switchover_.advance();
  shutdown_.has_begun() ? shutdown_.advance() : driver_->advance();
  checkpointer_.advance();
  log_.flush();
  if (work_.log_batch) work_.log_batch->page_count = page_count();
  if (work_.checkpoint) work_.checkpoint->archived = archive_.durable;
  connections_.prepare(work_.replies);
  connections_.prepare(work_.ungated_replies);
  return std::exchange(work_, {});
}

bool Engine::needs_own_log() const {
  const auto is_on_probation = [](const LeaseState::Daemon& daemon) { return daemon.is_on_probation; };
  const std::optional<backupd::BackupInfo>& backup = backups_.newest();
  return !lease().is_armed() || std::ranges::any_of(lease().daemons, is_on_probation) ||
         archive_.is_read_only || backups_.is_read_only() ||
         (backup ? backup->min_lsn < archive_.start : !backups_.is_silent());
}

void Engine::begin_stop() {
  sessions_.abort_all(stopping());
  settler_.fail_all(stopping());
  shutdown_.begin();
}

}  // namespace regrow::node
