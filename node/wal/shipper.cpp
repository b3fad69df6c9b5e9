#include "node/wal/shipper.hpp"

#include <algorithm>

#include "common/telemetry/log.hpp"
#include "node/wal/succession.hpp"

namespace regrow::node {
namespace {

using std::chrono::milliseconds;

constexpr std::size_t kAppendBytes = 1 * kMiB;
constexpr std::size_t kMostRecentBytes = 16 * kMiB;
constexpr Duration kAttachInterval = milliseconds(10);
constexpr Duration kPollInterval = milliseconds(200);
constexpr std::size_t kMostPolls = 256;
constexpr Duration kAnswerLimit = milliseconds(2000);

}  // namespace

Shipper::Shipper(const Start& start, Instant now)
    : folder_(start.folder),
      unshipped_from_(start.may_stand_in ? durable_ : start.unshipped_from),
      control_(start.control),
      is_unshipped_saved_(start.is_unshipped_saved),
      may_stand_in_(start.may_stand_in),
      stand_in_end_(may_stand_in_ ? durable_ : Lsn{}),
      // Log is trimmed only once it is archived (R4).
      stand_in_(
          identity_,
          std::min(durable_, std::max({start.archived, folder_.first_lsn, reader_.oldest().value_or(Lsn{})})),
          start.log_limit, now),
      page_count_(start.page_count),
      last_heard_(now) {}

Bytes Shipper::request(archiver::Request::Body body) {
  return archiver::encode_request({++last_id_, identity_, std::move(body)});
}

void Shipper::on_durable(const LogBatch& batch) {
  REGROW_ASSERT(batch.start == durable_);
  durable_ = batch.end();
  page_count_ = batch.page_count;
  recent_.push_back(batch);
  while (!recent_.empty() && durable_ - recent_.front().start > kMostRecentBytes) recent_.pop_front();
}

Result<Bytes> Shipper::records_from(Lsn start) {
  if (recent_.empty() || recent_.front().start > start)
    return reader_.read_groups({start, recent_.empty() ? durable_ : recent_.front().start}, kAppendBytes);
  Bytes records;
  records.reserve(std::min(durable_ - start, 2 * kAppendBytes));
  auto batch =
      std::ranges::partition_point(recent_, [&](const LogBatch& each) { return each.end() <= start; });
  for (; batch != recent_.end() && records.size() < kAppendBytes; ++batch)
    records.append(ByteView(*batch->records).substr(start + records.size() - batch->start));
  return records;
}

void Shipper::poll(std::vector<Bytes>& requests) {
  const Result<Lsn> oldest = reader_.oldest();
  if (!oldest) return set_problem(oldest.error());
  const std::uint32_t page_count =
      *oldest == folder_.origin.fork_lsn ? folder_.origin.page_count : page_count_;
  requests.push_back(request(archiver::StatusQuery{}));
  requests.push_back(
      request(archiver::Attach{folder_.origin, *oldest, page_count, durable_, folder_.takeover_id}));
  polls_.push_back({last_id_, state_.durable});
  if (polls_.size() > kMostPolls) polls_.pop_front();
}

Shipper::Requests Shipper::take_requests(Instant now) {
  while (!recent_.empty() && recent_.front().end() <= state_.durable) recent_.pop_front();
  Requests requests;
  stand_in(requests.to_backupd, now);
  ship(requests.to_archiver, now);
  return requests;
}

void Shipper::stand_in(std::vector<Bytes>& requests, Instant now) {
  stand_in_.advance(durable_, is_armed_, now);
  if (std::optional<Bytes> query = stand_in_.take_query(now)) requests.push_back(std::move(*query));
  if (is_held_back_) return;
  while (const std::optional<Lsn> start = stand_in_.next_due(durable_)) {
    const Status recorded = may_stand_in_ ? Status() : control_.save_may_stand_in(true);
    may_stand_in_ = recorded.has_value();
    const Result<Bytes> records = recorded.and_then([&] { return records_from(*start); });
    if (!records) return stand_in_.give_up(records.error(), now);
    stand_in_end_ = std::max(stand_in_end_, *start + records->size());
    unshipped_from_ = std::max(unshipped_from_, stand_in_end_);
    requests.push_back(stand_in_.send(*records, now));
  }
  // A record that cannot be cleared only makes a restart ask backupd needlessly.
  if (may_stand_in_ && attached_ && !stand_in_.is_active() && stand_in_.archived() >= stand_in_end_) {
    static_cast<void>(control_.save_may_stand_in(false));
    may_stand_in_ = false;
  }
}

void Shipper::ship(std::vector<Bytes>& requests, Instant now) {
  if (now - last_heard_ > kAnswerLimit && (attached_ || !state_.problem)) {
    start_over(ArchiveState::silence());
  } else if (!unanswered_.empty() && now - last_progress_ > kAnswerLimit) {
    start_over({Errc::unavailable, "the archiver is slow to take the log; see its log file"});
  }
  // With this record, a node that crashes while the archiver is away can start without asking the archiver.
  // The save may take effect even if it fails, so the next attach clears the record in either case.
  if (!attached_ && now - last_heard_ > kAnswerLimit && !std::exchange(is_unshipped_saved_, true))
    static_cast<void>(control_.save_unshipped_from(unshipped_from_));

  // Commits may be waiting only to hear that the archiver's probation is over.
  const bool is_uncounted = state_.durable > stand_in_.copied();
  if (now >= next_poll_ || (is_uncounted && now >= last_poll_ + kAttachInterval)) {
    last_poll_ = now;
    next_poll_ = now + (attached_ ? kPollInterval : kAttachInterval);
    poll(requests);
  }
  if (is_held_back_) return;
  while (attached_ && sent_ < durable_ && unanswered_.size() < kMaxUnansweredUploads) {
    const Result<Bytes> records = records_from(sent_);
    if (!records) {
      start_over(with_context(records.error(), "the log cannot be shipped").value());
      break;
    }
    requests.push_back(request(archiver::Append::sealed(identity_.database, sent_, *records)));
    if (unanswered_.empty() && !has_resent_) last_progress_ = now;
    unanswered_.push_back(last_id_);
    sent_ = sent_ + records->size();
    unshipped_from_ = std::max(unshipped_from_, sent_);
  }
}

void Shipper::on_backupd_reply(const Bytes& message, Instant now) {
  halt_unless(stand_in_.on_reply(message, unshipped_from_, now));
}

void Shipper::halt_unless(const Status& is_own_log) {
  if (!is_own_log) halt_reason_ = is_own_log.error();
}

void Shipper::on_reply(const Bytes& message, Instant now) {
  const archiver::Reply reply = archiver::decode_reply(message);
  if (reply.is_garbled) return start_over(*reply.error());
  last_heard_ = now;
  if (const Error* error = reply.error()) halt_unless(check_not_diverged(*error));
  if (reply.id < round_begins_) return;
  if (const Error* error = reply.error()) return start_over(on_refusal(*error));
  if (const auto* archives = std::get_if<archiver::Archives>(&reply.body)) return on_status(*archives);
  const auto* end = std::get_if<Lsn>(&reply.body);
  if (end == nullptr) return;
  if (*end > unshipped_from_) return halt_unless(lost_commits("the archive", *end, unshipped_from_));
  // An archiver that has come back empty may end just where it did before. Only its start then shows the
  // loss.
  if (reply.standing && std::ranges::count(polls_, reply.id, &Poll::attach_id) > 0 &&
      reply.standing->log.begin > state_.start) {
    state_.start = reply.standing->log.begin;
    has_news_ = true;
  }
  if (const Status taken = on_end(reply.id, *end, now); !taken) return start_over(taken.error());
  // R15: an archiver on probation may have forgotten that this epoch has ended.
  if (attached_ && (!is_armed_ || (reply.standing && reply.standing->is_copy))) stand_in_.on_archived(*end);
}

Error Shipper::on_refusal(const Error& error) {
  // An archiver that has only lost a database takes it again.
  if (error.code == Errc::wrong_identity && folder_.origin.parent != DatabaseId{} && !is_listed_) {
    halt_reason_ = {
        Errc::wrong_identity,
        "this clone has been dropped, so its node stops; `regrow clone drop DIR` removes its files"};
  }
  if (error.code == Errc::malformed) {
    return fail(error.code, "the archiver cannot read the log; if it is older than the node, upgrade it: {}",
                error.message)
        .value();
  }
  return with_context(error, "the archiver refuses the log").value();
}

void Shipper::on_status(const archiver::Archives& archives) {
  is_listed_ = false;
  for (const archiver::ArchiveStatus& archive : archives) {
    const Identity identity = archive.identity;
    if (identity.database != identity_.database) continue;
    is_listed_ = true;
    if (const EpochFate fate = fate_of(identity_.epoch, folder_.takeover_id, archive);
        fate != EpochFate::goes_on) {
      is_replaced_ = fate != EpochFate::fenced;
      halt_reason_ = is_replaced_ ? superseded() : cluster_replaced();
      return;
    }
    if (identity != identity_ || !attached_) return;
    has_news_ = has_news_ || state_.start != archive.start_lsn;
    state_.start = archive.start_lsn;
    has_news_ = std::exchange(state_.is_read_only, archive.is_read_only) != archive.is_read_only || has_news_;
    knows_start_ = true;
    if (is_first_contact_) set_problem({});
    has_news_ = std::exchange(state_.disks, archive.disks) != archive.disks || has_news_;
  }
}

Status Shipper::on_end(std::uint64_t id, Lsn end, Instant now) {
  if (std::find(unanswered_.begin(), unanswered_.end(), id) == unanswered_.end())
    return on_attached(id, end, now);
  while (!unanswered_.empty() && unanswered_.front() <= id) unanswered_.pop_front();
  last_progress_ = now;
  has_resent_ = false;
  state_.durable = std::max(state_.durable, end);
  has_news_ = true;
  if (knows_start_) set_problem({});
  return {};
}

Status Shipper::on_attached(std::uint64_t id, Lsn end, Instant now) {
  while (!polls_.empty() && polls_.front().attach_id < id) polls_.pop_front();
  if (polls_.empty() || polls_.front().attach_id != id) return {};
  if (!attached_) {
    if (is_unshipped_saved_) REGROW_TRY(control_.save_unshipped_from(std::nullopt));
    is_unshipped_saved_ = false;
    attached_ = true;
    next_poll_ = now;
    begin_round(end);
  } else if (end < polls_.front().archived) {
    return fail(Errc::gap, "the archiver has lost the log from LSN {} on, which is being sent again",
                end.value);
  } else if (!unanswered_.empty() && unanswered_.front() < id && !std::exchange(has_resent_, true)) {
    // The archiver has answered a later request, so the unanswered appends were most likely lost with a
    // connection.
    begin_round(end);
  } else if (knows_start_ && end == durable_) {
    set_problem({});
  }
  return {};
}

void Shipper::begin_round(Lsn end) {
  sent_ = state_.durable = end;
  round_begins_ = last_id_ + 1;
  unanswered_.clear();
  has_news_ = true;
}

void Shipper::start_over(const Error& problem) {
  if (std::exchange(attached_, false)) next_poll_ = last_heard_ + kAttachInterval;
  knows_start_ = has_resent_ = false;
  round_begins_ = last_id_ + 1;
  unanswered_.clear();
  set_problem(problem);
}

void Shipper::set_problem(std::optional<Error> problem) {
  is_first_contact_ = false;
  if (!problem && !state_.problem) return;
  if (!problem) log::info("the log is being archived");
  if (problem && (!state_.problem || state_.problem->code != problem->code))
    log::warning("{}", problem->message);
  state_.problem = std::move(problem);
  has_news_ = true;
}

std::optional<ArchiveState> Shipper::take_news() {
  if (is_first_contact_ && !stand_in_.is_active() && !state_.is_standing_in) return std::nullopt;
  const std::optional<Error>& problem = stand_in_.problem();
  has_news_ = has_news_ || state_.copied != stand_in_.copied() ||
              state_.is_standing_in != stand_in_.is_active() ||
              state_.stand_in_problem.has_value() != problem.has_value();
  if (!std::exchange(has_news_, false)) return std::nullopt;
  state_.copied = stand_in_.copied();
  state_.is_standing_in = stand_in_.is_active();
  state_.stand_in_from = stand_in_.archived();
  state_.stand_in_problem = problem;
  return state_;
}

}  // namespace regrow::node
