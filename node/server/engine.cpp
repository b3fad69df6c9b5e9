#include "node/server/engine.hpp"

#include "common/telemetry/log.hpp"
#include "node/sessions/batch_runner.hpp"
#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kSecondTicks = ticks_in(std::chrono::seconds(1));
// A stop does not wait longer for the dirty pages, nor after that for the archiver. Restart makes up for
// both.
constexpr std::uint64_t kStopCleaningTicks = 6 * kSecondTicks;
constexpr std::uint64_t kStopShippingTicks = 7 * kSecondTicks;

constexpr std::uint64_t kMarkPatienceTicks = 2 * kSecondTicks;
constexpr std::uint64_t kFailedRetirementTicks = 600 * kSecondTicks;

Error stopping() { return {Errc::unavailable, "the node is stopping; try again once it is back"}; }

Failure unarchived_mark(const std::optional<Error>& problem) {
  return fail(Errc::commit_unknown,
              "the mark is in the node's log, but cannot be cloned until it is archived: {}",
              problem ? problem->message : "the time is up; see `regrow history --marks`");
}

}  // namespace

Engine::Engine(const Tuning& tuning, const EngineStart& start)
    : identity_(start.identity),
      storage_(tuning, start.state, start.now),
      transactions_(storage_, start.state),
      rows_(storage_, transactions_),
      catalog_(storage_, transactions_, rows_),
      commits_(storage_),
      sessions_(
          storage_, transactions_, commits_, start.random,
          [this](const Request& request, Transaction& transaction, Answer& answer) {
            return execute(request, transaction, answer);
          },
          [this](PageId root) { return catalog_.name_of(root); }),
      settler_(storage_, transactions_, sessions_, start.identity, start.first_lsn),
      checkpointer_(storage_, transactions_, start.state, start.saved_keep_from),
      backups_(storage_, transactions_, start.identity, start.origin, start.first_lsn, start.random),
      scrubber_(storage_),
      utc_(start.utc) {
  storage_.archive.problem = ArchiveState::silence();
  if (!start.device) {
    on_device_lost(start.device.error());
    return;
  }
  // No checkpoint describes a spare that was opened just before the node stopped.
  const bool is_described = start.state.generation == start.device->generation.value;
  const std::vector<PageRange> missing =
      is_described ? start.state.missing : std::vector{PageRange{PageId{}, PageId{page_count()}}};
  if (!missing.empty()) {
    loss_cause_ = kUnfinishedRestore;
    loss_time_ = utc_;
    begin_restore(missing);
  }
  std::vector<PageId> stale = start.state.dirty_pages;
  std::erase_if(stale, [&](PageId page) { return storage_.restore.map().is_missing(page); });
  storage_.loader.set_stale(stale);
  on(*start.device);
}

// Tasks refer to the members, so they go first.
Engine::~Engine() { storage_.fibers.clear(); }

void Engine::on(Request& request) {
  using Kind = Request::Kind;
  if (!sessions_.accept(request)) return;
  if (stop_tick_) request.refusal = stopping();
  if (request.kind == Kind::retire_device && !request.refusal) {
    if (const std::vector<Problem> reasons = exposures(); !reasons.empty()) {
      request.refusal = {Errc::unavailable, "the data disk is needed while " + reasons.front().warning()};
    }
  }
  Work& work = storage_.work;
  switch (request.refusal ? Kind::batch : request.kind) {
    case Kind::heartbeat:
      return settler_.on_heartbeat(request);
    case Kind::settle:
      return settler_.on_settle(request);
    case Kind::status:
      return status_requests_.push_back(std::move(request));
    case Kind::add_device:
      return work.device_changes.push_back({request.peer, request.id, std::string(request.text)});
    case Kind::retire_device:
      return work.device_changes.push_back({request.peer, request.id, std::nullopt});
    case Kind::change_setting:
      return change_setting(request);
    case Kind::list_transactions:
      return work.replies.push_back(
          encode_answer(request, {.transactions = sessions_.list(kMaxOpenTransactions)}, false));
    case Kind::kill_transaction:
      return kill_transaction(request);
    default:
      return sessions_.submit(std::move(request));
  }
}

void Engine::on(const Departure& departure) {
  sessions_.on(departure);
  settler_.on(departure);
}

void Engine::kill_transaction(const Request& request) {
  const Status killed = sessions_.kill(request.transaction_id);
  if (killed) log::info("transaction {} was killed by {}", request.transaction_id, request.caller.text());
  storage_.work.replies.push_back(killed ? encode_answer(request, {}, false)
                                         : encode_failure(request.peer, request.id, killed.error()));
}

void Engine::change_setting(const Request& request) {
  Work& work = storage_.work;
  const ByteView key = request.text.substr(0, request.text.find('=') + 1);
  const std::string value(request.text.substr(key.size()));
  if (key == "archiver.address=" || key == "backup.address=") {
    const DaemonRole daemon = key.starts_with("archiver") ? DaemonRole::archiver : DaemonRole::backupd;
    return work.redirects.push_back({request.peer, request.id, daemon, value});
  }
  if (key != "node.durability=" || (value != "local" && value != "remote")) {
    return work.replies.push_back(encode_failure(
        request.peer, request.id,
        fail(Errc::invalid_argument,
             "{} cannot be applied online; node.durability (local or remote), archiver.address "
             "and backup.address can",
             quoted_text(request.text))
            .value()));
  }
  log::info("durability is now {}", value);
  settings_->note_applied("node.durability", value);
  storage_.tuning.durability = value == "local" ? Durability::local : Durability::remote;
  if (storage_.tuning.durability == Durability::local && storage_.archive.problem) {
    transactions_.forget_remote_commits();
    commits_.give_up_on_archiver();
  }
  work.replies.push_back(encode_answer(request, {}, false));
}

Task Engine::execute(const Request& request, Transaction& transaction, Answer& answer) {
  switch (request.kind) {
    case Request::Kind::create_table:
      return catalog_.create(transaction, request.text);
    case Request::Kind::drop_table:
      return catalog_.drop(transaction, request.text);
    case Request::Kind::list_tables:
      return list_tables(request, transaction, answer);
    case Request::Kind::check:
      return run_check(transaction, answer);
    case Request::Kind::create_backup:
      return backups_.create(transaction, answer.backup_id);
    case Request::Kind::mark:
      return set_mark(request, answer);
    default:
      return run_batch(request, transaction, answer);
  }
}

bool Engine::try_pass_stalled_commits(const Request& request, const Transaction& transaction) {
  if (!stalled_commits_ || !stalled_commits_->affect(request)) return true;
  // A writer that waited would keep readers from its rows.
  if (transaction.undo.first != Lsn{} || std::ranges::any_of(request.batch.operations, &Operation::writes))
    storage_.fibers.interrupt(storage_.fibers.current(), storage_.log_space.stall_refusal());
  storage_.waiting_for_tick.push_back(storage_.fibers.current());
  return false;
}

Task Engine::run_batch(const Request& request, Transaction& transaction, Answer& answer) {
  BatchRunner runner(storage_, transactions_, rows_, catalog_, transaction, request.batch, answer);
  pace_.note_batch();
  while (is_offline()) co_await storage_.next_tick();
  // Before, so that no error shows such a commit; and after, since the log may stall meanwhile.
  while (!try_pass_stalled_commits(request, transaction)) co_await storage_.fibers.park();
  co_await runner.run();
  while (is_offline()) co_await storage_.next_tick();
  while (!try_pass_stalled_commits(request, transaction)) co_await storage_.fibers.park();
}

Task Engine::run_check(Transaction& transaction, Answer& answer) {
  Checker checker(storage_, transactions_, catalog_, transaction, answer.check, check_progress_);
  co_await checker.run();
}

Task Engine::list_tables(const Request& request, Transaction& transaction, Answer& answer) {
  std::vector<Catalog::Entry> entries;
  co_await catalog_.list(transaction, entries);
  while (!try_pass_stalled_commits(request, transaction)) co_await storage_.fibers.park();
  for (Catalog::Entry& entry : entries) {
    if (entry.name) answer.tables.push_back(std::move(*entry.name));
  }
}

// It waits here, and not in the commit queue, where it would hold up local commits while the archiver is
// away.
Task Engine::set_mark(const Request& request, Answer& answer) {
  const std::uint64_t deadline =
      request.timeout_ms == 0 ? UINT64_MAX
                              : storage_.ticks + ticks_in(std::chrono::milliseconds(request.timeout_ms));
  while (!transactions_.try_admit_write()) co_await storage_.fibers.park();
  answer.mark_us = transactions_.mark(request.text);
  answer.mark_end = storage_.log.end();
  for (std::uint64_t troubled = 0; storage_.archive.durable < answer.mark_end;) {
    const std::optional<Error>& problem = storage_.archive.problem;
    troubled = problem ? troubled + 1 : 0;
    if (troubled > kMarkPatienceTicks || storage_.ticks >= deadline) {
      co_await storage_.fibers.abandon(unarchived_mark(problem));
    }
    co_await storage_.next_tick();
  }
}

void Engine::on(const LogWritten& written) {
  storage_.log_space.on(written);
  storage_.log.on_written(written.durable);
  log_silent_ticks_ = 0;
  if (written.stalled.has_value() == stalled_commits_.has_value()) return;
  storage_.cleaner.set_log_stalled(written.stalled.has_value());
  if (!written.stalled) return stalled_commits_.reset();
  // No commit joins these, since Sessions refuses all from now on.
  stalled_commits_.emplace(storage_.log);
  commits_.on_log_stalled();
}

void Engine::on(LogRead& read) {
  for (const PageId page : read.pages) storage_.loader.prefetch(page);
  storage_.log.on_read(read);
}

void Engine::on(const LogTrimmed& trimmed) {
  jobs_.note("the node cannot give up old log", trimmed.disk_full ? Status() : trimmed.outcome);
  storage_.log_space.on(trimmed);
  checkpointer_.on_trimmed();
}

void Engine::on_device_lost(const Error& cause) {
  // The operator needs to know which disk to replace.
  const bool names_file = cause.message.find(device_.path) != std::string::npos;
  loss_cause_ = names_file ? cause.message : fmt::format("{}: {}", device_.path, cause.message);
  loss_time_ = utc_;
  log::error("the data file will be restored: {}", loss_cause_);
  device_ = {};
  retirement_.reset();
  may_leave_full_disk_ = false;
  // What has not been handed out yet was meant for the lost device too.
  storage_.work.reads.clear();
  storage_.work.writes.clear();
  storage_.work.sync_device = false;

  storage_.restore.set_device(false);
  storage_.cleaner.on_device_lost();
  begin_restore({{PageId{}, PageId{page_count()}}});
  storage_.loader.on_device_lost();
  checkpointer_.set_device({});
}

void Engine::on(const DeviceReady& device) {
  device_ = device;
  no_spare_.reset();
  storage_.restore.set_device(true);
  storage_.cleaner.search_again();
  checkpointer_.set_device(device.generation);
}

void Engine::retire_device() {
  if (std::exchange(is_retiring_, true)) return;
  retirement_.reset();
  backups_.create_in_background([this, generation = device_.generation](const Status& outcome) {
    is_retiring_ = false;
    retirement_tick_ = storage_.ticks;
    retirement_time_ = utc_;
    if (generation == device_.generation) retirement_ = outcome;
  });
}

std::optional<Error> Engine::take_device_verdict() {
  if (retirement_ && *retirement_) return Error{Errc::io, "it was retired"};
  if (may_leave_full_disk_ && is_disk_full() && (is_restoring() || exposures().empty()))
    return Error{Errc::no_space, "its disk is full"};
  return aries_ && aries_->device_verdict() ? aries_->device_verdict()
                                            : storage_.loader.take_device_verdict();
}

void Engine::on_old_files_removed(const std::string& folder, const Status& outcome) {
  jobs_.note("the node cannot remove an old data file from " + folder, outcome);
}

void Engine::on_no_spare(const Error& reason) {
  storage_.restore.note_no_spare();
  if (!std::exchange(no_spare_, reason)) log::error("{}; {}", reason.message, kAddDevice);
}

void Engine::on_tick() {
  ++storage_.ticks;
  storage_.archive_troubled_ticks = storage_.archive.problem ? storage_.archive_troubled_ticks + 1 : 0;
  storage_.fibers.wake_all(storage_.waiting_for_tick);
  storage_.cleaner.search_again();
  sessions_.on_tick();
  settler_.on_tick();
  commits_.expire();
  pace_.on_tick(storage_.loader.restored_on_demand());
  backups_.on_tick();
  if (!stop_tick_) {
    catalog_.reap();
    backups_.renew_protection();
    scrubber_.on_tick();
  }
  if (storage_.ticks % kSecondTicks == 0) {
    storage_.loader.on_second();
    storage_.log_space.on_second();
    if (storage_.ticks - retirement_tick_ > kFailedRetirementTicks) retirement_.reset();
    retry_restore();
    if (storage_.restore.problem()) {
      storage_.cleaner.save_missing();
      hurry_before_ = storage_.log.end() + 1;
    }
    transactions_.retry_rollbacks();
  }

  const Lsn end = storage_.log.end();
  storage_.log.want_durable(end);
  if (storage_.log.durable() < end) ++log_silent_ticks_;
  rebuild_silent_ticks_ = storage_.loader.is_rebuilding() ? rebuild_silent_ticks_ + 1 : 0;
  quiet_ticks_ = std::exchange(end_at_last_tick_, end) == end ? quiet_ticks_ + 1 : 0;
  if (quiet_ticks_ >= kSecondTicks) hurry_before_ = end + 1;
  relieve_log();
}

void Engine::relieve_log() {
  const LogSpace& space = storage_.log_space;
  const bool is_full = transactions_.is_log_full();
  // Writing pages frees no log that the archiver has yet to take.
  const bool is_tight =
      (is_full || space.used() > space.limit() / 2) && checkpointer_.keep_from() <= storage_.archive.durable;
  if (is_tight && hurry_before_ <= checkpointer_.keep_from() + 1) hurry_before_ = storage_.log.end() + 1;
  checkpointer_.on_tick(is_tight);

  const Transaction* oldest = is_full && is_tight ? transactions_.oldest_writer() : nullptr;
  if (oldest != nullptr && oldest->undo.first == checkpointer_.keep_from() && checkpointer_.has_trimmed()) {
    sessions_.abort(*oldest, fail(Errc::log_full,
                                  "the transaction was rolled back because it kept the log at its "
                                  "limit of {}; use smaller transactions, or raise node.log_limit",
                                  format_size(space.limit()))
                                 .value());
  }
}

Lsn Engine::clean_before() const {
  const Lsn end = storage_.log.end();
  if (stop_tick_) return has_final_checkpoint_ ? Lsn{} : end + 1;
  return std::max(hurry_before_, Lsn{end.value - std::min(end.value, storage_.tuning.dirty_age_bytes)});
}

Work Engine::advance(UtcTime now) {
  utc_ = now;
  transactions_.set_time(now);
  for (const Request& request : std::exchange(status_requests_, {}))
    storage_.work.replies.push_back(encode_status(request));
  storage_.loader.advance();
  storage_.fibers.run();
  storage_.cleaner.advance(clean_before());
  storage_.loader.advance();
  if (const auto repairs = storage_.loader.pages_repaired(); std::exchange(repairs_seen_, repairs) != repairs)
    last_repair_time_ = now;
  commits_.release();
  settler_.advance();

  if (!stop_tick_) {
    advance_restore();
  } else if (!has_final_checkpoint_) {
    const bool is_clean =
        transactions_.open_count() == 0 && storage_.pool.dirty_count() == 0 && storage_.cleaner.is_idle();
    has_final_checkpoint_ =
        is_clean || !storage_.restore.can_write() || storage_.ticks - *stop_tick_ > kStopCleaningTicks;
    if (has_final_checkpoint_) checkpointer_.request();
  }
  checkpointer_.advance();
  storage_.log.flush();
  if (storage_.work.log_batch) storage_.work.log_batch->page_count = page_count();
  sessions_.prepare(storage_.work.replies);
  return std::exchange(storage_.work, {});
}

bool Engine::is_busy() const {
  return storage_.fibers.has_ready() || storage_.cleaner.is_searching() || storage_.loader.can_advance();
}

void Engine::begin_stop() {
  if (!stop_tick_) stop_tick_ = storage_.ticks;
  sessions_.abort_all(stopping());
  settler_.fail_all(stopping());
  storage_.cleaner.save_missing();
}

bool Engine::has_stopped() const {
  if (!has_final_checkpoint_ || !checkpointer_.is_idle()) return false;
  return storage_.archive.durable >= storage_.log.end() || storage_.archive.problem ||
         storage_.ticks - *stop_tick_ > kStopShippingTicks;
}

}  // namespace regrow::node
