#include "node/wal/shipper.hpp"

#include <algorithm>

#include "common/telemetry/log.hpp"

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

Shipper::Shipper(const LogFolder& folder, std::uint32_t page_count, Lsn unshipped_from,
                 std::optional<ControlStore> control, Instant now)
    : folder_(folder),
      unshipped_from_(unshipped_from),
      control_(std::move(control)),
      page_count_(page_count),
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

Result<Bytes> Shipper::next_records() {
  while (!recent_.empty() && recent_.front().end() <= sent_) recent_.pop_front();
  if (recent_.empty() || recent_.front().start > sent_) {
    return reader_.read_groups({sent_, recent_.empty() ? durable_ : recent_.front().start}, kAppendBytes);
  }
  Bytes records;
  records.reserve(std::min(durable_ - sent_, 2 * kAppendBytes));
  for (auto batch = recent_.begin(); batch != recent_.end() && records.size() < kAppendBytes; ++batch) {
    records.append(ByteView(*batch->records).substr(sent_ + records.size() - batch->start));
  }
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

std::vector<Bytes> Shipper::take_requests(Instant now) {
  if (now - last_heard_ > kAnswerLimit && (attached_ || !state_.problem)) {
    start_over(ArchiveState::silence());
  } else if (!unanswered_.empty() && now - last_progress_ > kAnswerLimit) {
    start_over({Errc::unavailable, "the archiver is slow to take the log; see its log file"});
  }

  std::vector<Bytes> requests;
  if (now >= next_poll_) {
    next_poll_ = now + (attached_ ? kPollInterval : kAttachInterval);
    poll(requests);
  }
  while (attached_ && sent_ < durable_ && unanswered_.size() < kMaxUnansweredUploads) {
    const Result<Bytes> records = next_records();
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
  return requests;
}

void Shipper::on_reply(const Bytes& message, Instant now) {
  const archiver::Reply reply = archiver::decode_reply(message);
  if (reply.is_garbled) return start_over(*reply.error());
  last_heard_ = now;
  if (reply.id < round_begins_) return;
  if (const Error* error = reply.error()) return start_over(on_refusal(*error));
  if (const auto* archives = std::get_if<archiver::Archives>(&reply.body)) return on_status(*archives);
  const auto* end = std::get_if<Lsn>(&reply.body);
  if (const Status taken = end != nullptr ? on_end(reply.id, *end, now) : Status(); !taken)
    start_over(taken.error());
}

Error Shipper::on_refusal(const Error& error) {
  // An archiver that has only lost a database takes it again.
  if (error.code == Errc::wrong_identity && folder_.origin.parent != DatabaseId{} && !is_listed_) {
    halt_reason_ = {
        Errc::wrong_identity,
        "this clone has been dropped, so its node stops; `regrow clone drop DIR` removes its files"};
  }
  return with_context(error, "the archiver refuses the log").value();
}

void Shipper::on_status(const archiver::Archives& archives) {
  is_listed_ = false;
  for (const archiver::ArchiveStatus& archive : archives) {
    const Identity identity = archive.identity;
    if (identity.database != identity_.database) continue;
    is_listed_ = true;
    const std::uint64_t own = folder_.takeover_id;
    const bool is_rival =
        identity == identity_ && own != 0 && archive.takeover_id != 0 && archive.takeover_id != own;
    if (identity.epoch > identity_.epoch || is_rival) halt_reason_ = superseded();
    if (identity != identity_ || !attached_) return;
    has_news_ = has_news_ || state_.start != archive.start_lsn;
    state_.start = archive.start_lsn;
    knows_start_ = true;
    if (is_first_contact_) set_problem({});
    has_news_ = std::exchange(state_.disks, archive.disks) != archive.disks || has_news_;
  }
}

Status Shipper::on_end(std::uint64_t id, Lsn end, Instant now) {
  if (end > unshipped_from_) {
    halt_reason_ =
        fail(Errc::corrupt,
             "the archive reaches LSN {}, but this log was shipped only up to {}: it has lost "
             "commits, or is an "
             "old copy. To go on from the archive, move the log folder away and run `regrow up DIR "
             "--takeover`",
             end.value, unshipped_from_.value)
            .value();
    return {};
  }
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
    if (control_) REGROW_TRY(control_->save_unshipped_from(std::nullopt));
    control_.reset();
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
  if (is_first_contact_) return std::nullopt;
  return std::exchange(has_news_, false) ? std::optional(state_) : std::nullopt;
}

}  // namespace regrow::node
