#include "node/restart/end_check.hpp"

#include "node/wal/succession.hpp"

namespace regrow::node {
namespace {

// For an archiver whose answer is welcome, but not needed. The storage actor then waits for it once more.
constexpr Duration kMoment = std::chrono::milliseconds(250);
// Without the archiver's word, a replaced node must keep its log for good.
constexpr Duration kTimeToJudgeLog = std::chrono::seconds(2);
// More than any batch or log file. A log that lacks more is an old copy, whose node may be running elsewhere.
constexpr std::uint64_t kMostFetchedBytes = 32 * kMiB;

}  // namespace

EndCheck::EndCheck(const ControlState& state, LogEnd found, bool seems_replaced, Instant now)
    : Inquiry(now),
      identity_(state.header.identity),
      takeover_id_(state.takeover_id),
      unshipped_from_(state.may_stand_in ? std::nullopt : state.unshipped_from),
      seems_replaced_(seems_replaced),
      found_end_(found.lsn),
      patient_until_(now + kMoment),
      is_armed_(state.is_armed) {
  const bool is_whole = state.stopped_at == found.lsn && !found.is_torn;
  is_epoch_confirmed_ = is_whole || !state.is_armed;
  const bool may_be_archived = !is_whole && state.unshipped_from.value_or(Lsn::max()) > found.lsn;
  archiver_.is_needed = may_be_archived && (state.is_armed || found.is_torn);
  backupd_.is_needed = !is_whole && state.may_stand_in;
  if (!may_be_archived && !seems_replaced) patient_until_ = now;
  is_done_ = !may_be_archived && !backupd_.is_needed && !seems_replaced;
  ask_archiver({}, archiver::StatusQuery{});
  if (state.is_armed || backupd_.is_needed || seems_replaced) ask_backupd(identity_, StandingQuery{});
}

std::string EndCheck::delay() const {
  const bool awaits_backupd =
      is_asking(DaemonRole::backupd) && !(archiver_.is_needed && is_asking(DaemonRole::archiver));
  if (lease_seen_ && !is_fetching_)
    return "its log lacks its end, and it waits until no other node holds the lease";
  if (seems_replaced_) return "it is asking the archiver and backupd whether it has been replaced";
  return fmt::format("it waits for {}, which may hold commits that the end of its own log has lost",
                     name_of(awaits_backupd ? DaemonRole::backupd : DaemonRole::archiver));
}

Status EndCheck::on_time() { return is_fetching_ ? Status() : advance(); }

Status EndCheck::on_refusal(DaemonRole daemon, const Error& error) {
  if (error.code == Errc::denied && (daemon == DaemonRole::archiver ? archiver_ : backupd_).is_needed)
    return with_context(error, name_of(daemon));
  ask_again(daemon, error);
  return {};
}

Status EndCheck::on(archiver::Reply& reply) {
  const Error* error = reply.error();
  if (error != nullptr && (!is_fetching_ || is_transient(*error)))
    return on_refusal(DaemonRole::archiver, *error);
  if (is_fetching_) return on_log(reply.take<RawLog>("the archiver"));
  REGROW_LET(archives, reply.take<archiver::Archives>());
  archiver_.has_answered = true;
  for (const archiver::ArchiveStatus& archive : archives) {
    if (archive.identity.database != identity_.database) continue;
    const EpochFate fate = fate_of(identity_.epoch, takeover_id_, archive);
    if (fate == EpochFate::fenced) return Failure(cluster_replaced());
    if (fate != EpochFate::goes_on) {
      is_replaced_ = true;
      // R15: the log is of no value only if every takeover since is known to have kept all commits.
      may_be_only_copy_ = !is_armed_ || fate == EpochFate::cut_short;
    } else if (archive.identity == identity_) {
      is_epoch_confirmed_ = is_epoch_confirmed_ || archive.standing.probation == 0;
      archiver_.end = archive.durable_lsn;
      archiver_.has_lease_out = archive.standing.wait_ms > 0;
      lease_ = std::max<Duration>(lease_, std::chrono::milliseconds(archive.standing.length_ms));
    }
  }
  return advance();
}

Status EndCheck::on(backupd::Reply& reply) {
  const Error* error = reply.error();
  if (error != nullptr && error->code == Errc::gap && is_fetching_) {
    // backupd drops log only once the archiver has it.
    archiver_.end = std::max(archiver_.end, std::exchange(backupd_.end, Lsn{}));
    return advance();
  }
  if (error != nullptr && (is_fetching_ ? is_transient(*error) : error->code != Errc::not_found))
    return on_refusal(DaemonRole::backupd, *error);
  if (is_fetching_) return on_log(reply.take<RawLog>("backupd"));
  backupd_.has_answered = true;
  const Standing standing = reply.standing.value_or(Standing{});
  if (standing.epoch > identity_.epoch) {
    is_replaced_ = true;
    patient_until_ = now() + kTimeToJudgeLog;
  }
  if (standing.epoch == identity_.epoch && standing.probation == 0) is_epoch_confirmed_ = true;
  backupd_.has_lease_out = standing.wait_ms > 0;
  lease_ = std::max<Duration>(lease_, std::chrono::milliseconds(standing.length_ms));
  const bool has_log = standing.log_epoch == identity_.epoch;
  if (has_log) backupd_.end = standing.log.end;
  // A takeover that was then voided may have moved the stand-in log into the archive. Only a backupd that
  // remembers that log can rule this out.
  if (backupd_.is_needed && (!has_log || standing.probation != 0)) archiver_.is_needed = true;
  return advance();
}

Status EndCheck::on_log(Result<RawLog> log) {
  if (log && (log->lsn != end_ || log->records.empty() || !log->is_intact(identity_.database)))
    log = fail(Errc::corrupt, "a daemon's copy is damaged");
  if (!log) {
    return fail(log.error().code,
                "the log has lost its end at LSN {}, and cannot take it back: {}. To go on from the archive, "
                "move the log folder away and run `regrow up DIR --takeover`",
                end_.value, log.error().message);
  }
  fetched_.emplace_back(log->records);
  end_ = log->end();
  return advance();
}

// R14: a copy of a running node's folders lacks the end of the log too. Only its original renews a lease.
Status EndCheck::await_lapse() {
  if (!lease_seen_) lease_seen_ = now();
  if (now() - *lease_seen_ > 2 * lease_ + kAnswerLimit) {
    return fail(
        Errc::busy,
        "another node holds the lease of this log's epoch, and has gone further, so this log is a copy. "
        "For a standby, use empty folders");
  }
  for (const DaemonRole role : {DaemonRole::archiver, DaemonRole::backupd}) {
    Holder& daemon = role == DaemonRole::archiver ? archiver_ : backupd_;
    if (!daemon.has_lease_out) continue;
    daemon = {.is_needed = true};
    ask_again(role, {});
  }
  return {};
}

Status EndCheck::advance() {
  const bool has_heard_archiver = archiver_.has_answered || now() >= patient_until_;
  if (is_replaced_) {
    is_done_ = has_heard_archiver;
    return {};
  }
  if (seems_replaced_) {
    // A daemon refuses the node for another reason, as it does a clone that has been dropped.
    return archiver_.has_answered && backupd_.has_answered ? Status(Failure(superseded())) : Status();
  }
  for (const Holder* daemon : {&archiver_, &backupd_}) {
    if (daemon->is_needed && !daemon->has_answered) return {};
  }
  if (!has_heard_archiver) return {};

  const Lsn wanted = std::max(archiver_.end, backupd_.end);
  // Beyond `unshipped_from`, the archive holds another history than this log.
  if (wanted > found_end_ + kMostFetchedBytes || archiver_.end > unshipped_from_.value_or(Lsn::max())) {
    return fail(
        Errc::corrupt,
        "the archive reaches LSN {}, which this log has never shipped: the log has lost commits, or is "
        "an old copy. To go on from the archive, move the log folder away and run `regrow up DIR "
        "--takeover`",
        wanted.value);
  }
  if (!is_fetching_ && end_ < wanted && (archiver_.has_lease_out || backupd_.has_lease_out))
    return await_lapse();
  is_fetching_ = true;
  is_done_ = end_ >= wanted;
  forget_questions();
  if (end_ < archiver_.end) {
    ask_archiver(identity_, LogQuery{{end_, archiver_.end}});
  } else if (end_ < backupd_.end) {
    ask_backupd(identity_, LogQuery{{end_, backupd_.end}});
  }
  return {};
}

}  // namespace regrow::node
