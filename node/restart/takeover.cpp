#include "node/restart/takeover.hpp"

#include "common/format/checksum.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/database_choice.hpp"
#include "node/wal/succession.hpp"

namespace regrow::node {
namespace {

using std::chrono::milliseconds;

// An attempt begins only on two answers that are at most this old. A fence for which the archiver is not
// there would only keep the old node from its stand-in.
constexpr Duration kFreshAnswer = milliseconds(500);
constexpr Duration kLongestBackoff = milliseconds(100);
constexpr Duration kPauseAfterFailure = milliseconds(1000);
constexpr Duration kHeadStart = milliseconds(300);  // That a node which gives way leaves to other standbys.

Result<const archiver::ArchiveStatus*> choose(const archiver::Archives& archives, const std::string& wanted) {
  HeldDatabases held;
  for (const auto& archive : archives) held[archive.identity.database] = archive.origin.parent;
  REGROW_LET(ours, choose_database(wanted, held));
  for (const auto& archive : archives) {
    if (archive.identity.database == ours) return &archive;
  }
  return fail(Errc::not_found,
              "the archiver does not hold database {}; check archiver.address and node.database", wanted);
}

const std::string& named_database(const Settings& settings) {
  return settings.node.database.empty() ? settings.home_database : settings.node.database;
}

ControlState state_from(Identity identity, const Origin& origin, const archiver::ArchivedState& handover) {
  const Lsn end = handover.lsn;
  // The old data file belongs to a history that may have gone further, so this one starts as if it had
  // failed.
  ControlState state{{FileKind::control, identity, origin, end.value}, {Generation{1}}};
  Checkpoint& checkpoint = state.checkpoint;
  checkpoint.lsn = checkpoint.redo_from = end;
  checkpoint.clock_us = handover.clock_us;
  checkpoint.page_count = handover.page_count;
  checkpoint.missing = {{PageId{}, PageId{checkpoint.page_count}}};
  for (const auto& open : handover.open_transactions)
    checkpoint.transactions.push_back({open.first_lsn, open.undo_next, open.tables});
  return state;
}

std::string serving_node(const Standing& one, const Standing& other) {
  const std::optional<Member>& node = one.node ? one.node : other.node;
  return node ? fmt::format("{} at {}", quoted_text(node->name), one_line(node->address)) : "another node";
}

Failure without_standing() { return fail(Errc::malformed, "a daemon knows nothing of leases; upgrade it"); }

}  // namespace

Takeover::Takeover(Settings settings, std::uint64_t random, Instant now, bool gives_way)
    : Inquiry(now), settings_(std::move(settings)), random_(random), gives_way_(gives_way) {
  // A standby that knows its database is listed by either daemon, even while the other is away.
  if (is_automatic()) database_ = parse_database_id(named_database(settings_)).value_or(DatabaseId{});
  go_to(database_ == DatabaseId{} ? Step::find_database : Step::watch);
}

std::string Takeover::delay() const {
  const Status heard = check_patience(kFreshAnswer);
  return heard ? delay_ : heard.error().message;
}

std::uint64_t Takeover::next_random() { return random_ = checksum("takeover", random_); }

void Takeover::go_to(Step step) {
  step_ = step;
  forget_questions();
  const Identity next{database_, attempt_.epoch};
  switch (step) {
    case Step::find_database:
    case Step::find_archive:
      return ask_archiver({}, archiver::StatusQuery{});
    case Step::watch:
      archiver_.heard = backupd_.heard = lapsed_since_ = give_up_at_ = std::nullopt;
      return poll();
    case Step::find_backup:
      return ask_backupd(next, backupd::ListBackups{});
    case Step::fence:
      return ask_backupd(next, backupd::Fence{attempt_.number, attempt_.takeover_id, taker()});
    case Step::read_stand_in:
      return ask_backupd(watched(), LogQuery{{attempt_.archived.end, attempt_.stand_in_end}});
    case Step::append_stand_in:
      return;  // on_stand_in_log has the bytes to send.
    case Step::end_epoch:
      // R14: the lapse id is from before the fence. So the archiver refuses if it has given a lease since.
      return ask_archiver(next, archiver::TakeOver{attempt_.takeover_id, false, archiver_.standing.lapse_id,
                                                   taker(), attempt_.stand_in_end});
    case Step::open_epoch:
      // This asks for no lease. backupd holds rivals off while the node starts and asks for its own.
      return ask_backupd(next, backupd::OpenEpoch{attempt_.number, attempt_.takeover_id});
  }
}

void Takeover::poll() {
  next_poll_ = now() + kInterval / 2;
  StandingQuery query{taker()};
  if (is_automatic()) query.standby = {settings_.node.name, settings_.node.address};
  if (!is_asking(DaemonRole::archiver)) {
    archiver_.asking_lease_ms = lease_ms();
    ask_archiver(watched(), query);
  }
  if (!is_asking(DaemonRole::backupd)) {
    backupd_.asking_lease_ms = lease_ms();
    ask_backupd(watched(), query);
  }
}

void Takeover::begin_anew(const std::string& why, Duration pause) {
  if (step_ > Step::watch && why != delay_) log::warning("the takeover must begin anew: {}", why);
  delay_ = why;
  // Rivals that have spoilt each other's attempts must not do so again.
  not_before_ = now() + pause + Duration(next_random() % kLongestBackoff.count());
  go_to(Step::watch);
}

Status Takeover::wait_if_standby(Status outcome) {
  if (outcome || !is_automatic()) return outcome;
  if (step_ > Step::watch) {
    begin_anew(outcome.error().message, kPauseAfterFailure);
  } else {
    delay_ = outcome.error().message;
    next_poll_ = now() + 5 * kInterval;
  }
  return {};
}

Status Takeover::on_time() {
  if (now() >= next_poll_ && step_ == Step::watch) poll();
  if (now() >= next_poll_ && step_ == Step::find_database && !is_asking(DaemonRole::archiver)) go_to(step_);
  return is_automatic() && step_ <= Step::watch ? Status() : wait_if_standby(check_patience(kAnswerLimit));
}

Status Takeover::on(archiver::Reply& reply) {
  return wait_if_standby(reply.error() ? on_refusal(DaemonRole::archiver, *reply.error())
                                       : on_archiver(reply));
}

Status Takeover::on(backupd::Reply& reply) {
  return wait_if_standby(reply.error() ? on_refusal(DaemonRole::backupd, *reply.error()) : on_backupd(reply));
}

Status Takeover::on_refusal(DaemonRole daemon, const Error& error) {
  const bool changes_epoch = step_ == Step::fence || step_ >= Step::end_epoch;
  const bool is_overtaken =
      error.code == Errc::wrong_identity ||
      (changes_epoch && (error.code == Errc::condition_failed || error.code == Errc::busy));
  if (step_ == Step::watch) (daemon == DaemonRole::archiver ? archiver_ : backupd_).heard.reset();
  if (step_ > Step::watch && is_overtaken) {
    begin_anew(with_context(error, name_of(daemon)).value().message, {});
  } else if (is_transient(error) && !(changes_epoch && is_automatic())) {
    ask_again(daemon, error);
  } else if (step_ == Step::read_stand_in && error.code == Errc::gap &&
             std::exchange(attempt_.missing_at_backupd, attempt_.archived.end) != attempt_.archived.end) {
    // backupd has heard meanwhile that the archiver has that log. The fence's answer gives the new range.
    go_to(Step::fence);
  } else {
    return with_context(error, name_of(daemon));
  }
  return {};
}

Status Takeover::on_archiver(archiver::Reply& reply) {
  if (step_ == Step::watch) return on_standing(archiver_, reply.standing);
  if (step_ == Step::append_stand_in) {
    REGROW_LET(end, reply.take<Lsn>());
    attempt_.archived.end = end;
    // Repeating the fence keeps rivals off during a long copy.
    go_to(end < attempt_.stand_in_end ? Step::fence : Step::end_epoch);
    return {};
  }
  if (step_ == Step::end_epoch) {
    REGROW_LET(handover, reply.take<archiver::ArchivedState>());
    attempt_.handover = std::move(handover);
    go_to(Step::open_epoch);
    return {};
  }
  return reply.take<archiver::Archives>().and_then(
      [&](const auto& archives) { return on_archives(archives); });
}

Status Takeover::on_backupd(backupd::Reply& reply) {
  if (step_ == Step::watch) return on_standing(backupd_, reply.standing);
  if (step_ == Step::find_backup)
    return reply.take<backupd::Listing>().and_then([&](const auto& listing) { return on_backups(listing); });
  if (step_ == Step::read_stand_in)
    return reply.take<RawLog>().and_then([&](const RawLog& log) { return on_stand_in_log(log); });
  REGROW_TRY(reply.take<backupd::Done>());
  if (step_ == Step::fence) return on_fenced(reply.standing);
  REGROW_ASSERT(step_ == Step::open_epoch);
  state_ = state_from({database_, attempt_.epoch}, attempt_.origin, attempt_.handover);
  state_->takeover_id = attempt_.takeover_id;
  // R14: while the daemons let standbys take over, this node needs a lease too, whatever its settings say.
  state_->is_armed = lease_ms() > 0;
  return {};
}

std::string Takeover::find_risk() const {
  if (lease_ms() == 0) return "leases are not armed, as under `local` durability";
  if (archiver_.standing.probation != 0) return "the archiver is on probation";
  if (backupd_.standing.probation != 0) return "backupd is on probation";
  if (archiver_.standing.length_ms == 0 || backupd_.standing.length_ms == 0)
    return "leases are armed at only one daemon";
  if (archiver_.standing.pair != backupd_.standing.pair)
    return "the node has last used another archiver or another backupd than these";
  if (archiver_.standing.epoch < backupd_.standing.epoch) return "the archiver lacks the last epoch";
  return "";
}

Status Takeover::on_standing(Watched& daemon, const std::optional<Standing>& standing) {
  if (!standing) return without_standing();
  daemon.standing = *standing;
  daemon.heard = now();
  daemon.asked_lease_ms = daemon.asking_lease_ms;
  for (const Watched* each : {&archiver_, &backupd_}) {
    // A daemon that has forgotten its lease can tell the wait only if it is told the lease's length.
    if (!each->heard || now() - *each->heard > kFreshAnswer || each->asked_lease_ms != lease_ms()) return {};
  }

  // R15: only an operator may decide to go on without commits that were acknowledged.
  if (const std::string risk = find_risk(); is_automatic() && !risk.empty()) {
    delay_ = risk + ", so only an operator may take over";
    return {};
  }
  // R14: a lease from either daemon lets the old node answer.
  if (archiver_.standing.wait_ms > 0 || backupd_.standing.wait_ms > 0) {
    const std::string node = serving_node(archiver_.standing, backupd_.standing);
    delay_ = node + " holds the lease";
    lapsed_since_.reset();
    // A lease, a fence and a switchover can each hold a takeover off for one lease.
    const milliseconds longest(std::max(archiver_.standing.wait_ms, backupd_.standing.wait_ms));
    if (!give_up_at_) give_up_at_ = now() + longest + 2 * milliseconds(lease_ms()) + kFreshAnswer;
    if (is_automatic() || now() < *give_up_at_) return {};
    return fail(Errc::busy,
                "{} still serves database {}, and keeps renewing its lease. Stop that node first, or move it "
                "with `regrow switchover`",
                node, format_database_id(database_));
  }
  if (!lapsed_since_) lapsed_since_ = now();
  const bool has_rivals = backupd_.standing.standbys.size() > 1;
  if (now() >= not_before_ && (!gives_way_ || !has_rivals || now() - *lapsed_since_ >= kHeadStart))
    begin_attempt();
  return {};
}

void Takeover::begin_attempt() {
  attempt_ = {.epoch = latest_epoch() + 1, .number = backupd_.standing.attempt + 1, .risk = find_risk()};
  go_to(Step::find_archive);
}

Status Takeover::on_archives(const archiver::Archives& archives) {
  const bool is_chosen = step_ != Step::find_database;
  REGROW_LET(archive,
             choose(archives, is_chosen ? format_database_id(database_) : named_database(settings_)));
  if (archive->is_fenced) return Failure(cluster_replaced());
  database_ = archive->identity.database;
  if (!is_chosen) {
    go_to(Step::watch);
  } else if (archive->identity != watched()) {
    begin_anew("another node has taken over", {});
  } else {
    attempt_.takeover_id = next_takeover_id(*archive, !attempt_.risk.empty(), next_random());
    attempt_.origin = archive->origin;
    attempt_.archived = {archive->start_lsn, archive->durable_lsn};
    go_to(Step::find_backup);
  }
  return {};
}

Status Takeover::on_backups(const backupd::Listing& listing) {
  const LsnRange archived = attempt_.archived;
  const auto can_serve = [&](const auto& list) {
    return !list.empty() && list.back().min_lsn >= archived.begin;
  };
  // With only a damaged backup, only its damaged pages are lost.
  const auto& backups = can_serve(listing.backups) ? listing.backups : listing.damaged;
  if (!can_serve(backups)) {
    return fail(Errc::gap,
                "backupd has no backup of database {:016x} that the archive, which starts at LSN {}, can "
                "bring up to date; put back the files that either has lost. With a bucket, put them back "
                "there, and take over from it again with empty folders",
                database_.value, archived.begin.value);
  }
  const backupd::BackupInfo& newest = backups.back();
  if (newest.end_lsn > archived.end && std::exchange(attempt_.has_looked_twice, true)) {
    return fail(
        Errc::gap,
        "backup {} has pages up to LSN {}, but the archive ends at {}, so they belong to a lost "
        "history; put back the current archive, or move that backup's manifest away. With a bucket, delete "
        "it there if it is uploaded, empty backup.dir, and run `regrow up DIR --from URL`",
        newest.id.value, newest.end_lsn.value, archived.end.value);
  }
  // The old node may have finished that backup since the archiver was asked.
  go_to(newest.end_lsn > archived.end ? Step::find_archive : Step::fence);
  return {};
}

Status Takeover::on_fenced(const std::optional<Standing>& standing) {
  if (!standing) return without_standing();
  const Epoch old = archiver_.standing.epoch;
  if (standing->log_epoch > old) {
    return fail(Errc::gap,
                "backupd has log of epoch {}, but the archive ends in epoch {}; put back the current archive",
                standing->log_epoch.value, old.value);
  }
  // The log of an earlier epoch was copied by the takeover that ended that epoch.
  LsnRange log = standing->log_epoch == old ? standing->log : LsnRange{};
  // An archiver on probation may have lost the log that the stand-in log continues. The operator's takeover
  // then has nothing to join that log to, and says that commits may be missing.
  if (log.begin > attempt_.archived.end && archiver_.standing.probation != 0) log = {};
  // R15: the new epoch begins only beyond all that either daemon holds.
  attempt_.stand_in_end = log.end;
  attempt_.archived.end = std::max(attempt_.archived.end, log.begin);
  go_to(attempt_.archived.end < log.end ? Step::read_stand_in : Step::end_epoch);
  return {};
}

Status Takeover::on_stand_in_log(const RawLog& log) {
  if (log.lsn != attempt_.archived.end || log.records.empty() || !log.is_intact(database_))
    return fail(Errc::corrupt, "backupd's stand-in log is damaged at LSN {}", attempt_.archived.end.value);
  go_to(Step::append_stand_in);
  ask_archiver(watched(), archiver::Append{log.lsn, log.records, log.checksum});
  return {};
}

}  // namespace regrow::node
