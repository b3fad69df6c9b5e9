#include "node/wal/stand_in.hpp"

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

constexpr Duration kQueryInterval = std::chrono::milliseconds(20);
// backupd answers in order, so a question that follows slow batches only reports their outcome.
constexpr Duration kBatchAnswerLimit = std::chrono::milliseconds(200);

}  // namespace

Failure lost_commits(const char* holder, Lsn end, Lsn unsent_from) {
  return fail(Errc::corrupt,
              "{} reaches LSN {}, but this log was shipped only up to {}: it has lost commits, or is an old "
              "copy. To go on from the archive, move the log folder away and run `regrow up DIR --takeover`",
              holder, end.value, unsent_from.value);
}

Status check_not_diverged(const Error& refusal) {
  if (refusal.code != Errc::condition_failed) return {};
  return with_context(refusal, "this node stops, since its log is not the database's");
}

void StandIn::on_archived(Lsn end) {
  has_heard_archiver_ = true;
  archived_ = std::max(archived_, end);
  copied_ = std::max(copied_, end);
}

void StandIn::advance(Lsn durable, bool is_armed, Instant now) {
  const bool is_overdue = now - mark_time_ > kPatience;
  const bool has_reached_mark = has_heard_archiver_ && archived_ >= mark_;
  const bool was_active = is_active_;
  if (has_reached_mark) {
    // An archiver that is catching up reaches its marks too, but late.
    is_active_ = is_active_ && is_overdue && archived_ < durable;
    mark_ = durable;
    mark_time_ = now;
  } else if (is_overdue) {
    is_active_ = true;
  }
  is_active_ = is_active_ && is_armed;

  if (is_active_ != was_active) {
    ask_again(now);
    problem_.reset();
  } else if (!unanswered_.empty() && now - last_progress_ > kBatchAnswerLimit) {
    ask_again(now);
  }
}

void StandIn::ask_again(Instant when) {
  round_begins_ = last_id_ + 1;
  sent_.reset();
  unanswered_.clear();
  next_query_ = when;
}

void StandIn::give_up(const Error& problem, Instant now) {
  if (!problem_ || problem_->code != problem.code)
    log::warning("backupd cannot stand in for the archiver: {}", problem.message);
  problem_ = problem;
  ask_again(now + kQueryInterval);
}

std::optional<Bytes> StandIn::take_query(Instant now) {
  if (!is_active_ || sent_ || now < next_query_) return std::nullopt;
  next_query_ = now + kQueryInterval;
  return backupd::encode_request({++last_id_, identity_, StandingQuery{}});
}

std::optional<Lsn> StandIn::next_due(Lsn durable) const {
  return sent_ && *sent_ < durable && unanswered_.size() < kMaxUnansweredUploads ? sent_ : std::nullopt;
}

Bytes StandIn::send(ByteView records, Instant now) {
  REGROW_ASSERT(is_active_ && sent_.has_value());
  const RawLog log = RawLog::sealed(identity_.database, *sent_, records);
  sent_ = log.end();
  if (unanswered_.empty()) last_progress_ = now;
  unanswered_.push_back(++last_id_);
  return backupd::encode_request({last_id_, identity_, backupd::StandIn{log, archived_, limit_bytes_}});
}

Status StandIn::on_reply(const Bytes& message, Lsn unsent_from, Instant now) {
  const backupd::Reply reply = backupd::decode_reply(message);
  if (reply.id < round_begins_) return {};
  if (const Error* error = reply.error()) {
    REGROW_TRY(check_not_diverged(*error));
    // A gap only means that backupd has dropped log, or has missed a batch. The other two pass as well: the
    // BackupLink registers the database, and the LeaseHolder lifts a fence.
    const bool passes = error->code == Errc::gap || error->code == Errc::not_found || is_transient(*error);
    passes ? ask_again(error->code == Errc::gap ? now : now + kQueryInterval) : give_up(*error, now);
    return {};
  }
  // R15: the log of a backupd that is fenced or on probation may be left out of a takeover.
  if (!reply.standing || reply.standing->epoch != identity_.epoch || !reply.standing->is_copy) {
    if (sent_) ask_again(now + kQueryInterval);
    return {};
  }

  const LsnRange held = reply.standing->log_epoch == identity_.epoch ? reply.standing->log : LsnRange{};
  if (held.end > unsent_from) return lost_commits("backupd's stand-in log", held.end, unsent_from);
  copied_ = std::max({copied_, archived_, held.end});
  if (!sent_) sent_ = std::max(archived_, held.end);
  while (!unanswered_.empty() && unanswered_.front() <= reply.id) {
    unanswered_.pop_front();
    last_progress_ = now;
    problem_.reset();
  }
  return {};
}

}  // namespace regrow::node
