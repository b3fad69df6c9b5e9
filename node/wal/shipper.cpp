#include "node/wal/shipper.hpp"

#include "common/format/checksum.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::node {
namespace {

using std::chrono::milliseconds;

constexpr std::size_t kAppendBytes = 1 * kMiB;
constexpr std::size_t kMostRecentBytes = 16 * kMiB;
constexpr Duration kAttachInterval = milliseconds(5);
constexpr Duration kPollInterval = milliseconds(500);
constexpr Duration kAnswerLimit = milliseconds(2000);

}  // namespace

Shipper::Shipper(const LogFolder& folder, Lsn log_end, std::uint32_t page_count, Instant now)
    : identity_(folder.identity),
      origin_(folder.origin),
      reader_(folder),
      durable_(log_end),
      may_have_(log_end),
      page_count_(page_count),
      last_heard_(now),
      next_poll_(now),
      state_{{}, {}, ArchiveState::silence()} {}

template <class Fill>
Bytes Shipper::request(Fill fill, std::size_t expected_bytes) {
  return encode_message<wire::ArchiveRequest>(
      [&](wire::ArchiveRequest::Builder message) {
        message.setId(++last_id_);
        write_identity(message.initIdentity(), identity_);
        fill(message);
      },
      expected_bytes + 128);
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

std::vector<Bytes> Shipper::take_requests(Instant now) {
  if (now - last_heard_ > kAnswerLimit && (attached_ || !state_.problem)) {
    start_over(ArchiveState::silence());
  } else if (!unanswered_.empty() && now - last_progress_ > kAnswerLimit) {
    start_over({Errc::unavailable, "the archiver is slow to take the log; see its log file"});
  }

  std::vector<Bytes> requests;
  if (now >= next_poll_) {
    next_poll_ = now + (attached_ ? kPollInterval : kAttachInterval);
    if (const Result<Lsn> oldest = attached_ ? Lsn{} : reader_.oldest(); !oldest) {
      set_problem(oldest.error());
    } else if (!attached_) {
      requests.push_back(request([&](wire::ArchiveRequest::Builder message) {
        auto attach = message.initAttach();
        write_origin(attach.initOrigin(), origin_);
        attach.setStartLsn(oldest->value);
        attach.setEndLsn(durable_.value);
        attach.setPageCount(*oldest == origin_.fork_lsn ? origin_.page_count : page_count_);
      }));
    } else {
      requests.push_back(request([](wire::ArchiveRequest::Builder message) { message.setStatus(); }));
    }
  }
  while (attached_ && sent_ < durable_ && unanswered_.size() < kMaxUnansweredUploads) {
    const Result<Bytes> records = next_records();
    if (!records) {
      start_over(with_context(records.error(), "the log cannot be shipped").value());
      break;
    }
    requests.push_back(request(
        [&](wire::ArchiveRequest::Builder message) {
          auto append = message.initAppend();
          append.setLsn(sent_.value);
          append.setRecords(as_data(*records));
          append.setChecksum(checksum(*records, identity_.database.value ^ sent_.value));
        },
        records->size()));
    if (unanswered_.empty()) last_progress_ = now;
    unanswered_.push_back(last_id_);
    sent_ = sent_ + records->size();
    may_have_ = std::max(may_have_, sent_);
  }
  return requests;
}

Status Shipper::on_reply(const Bytes& reply, Instant now) {
  Status verdict;
  const Status read =
      decode_message<wire::ArchiveReply>(reply, [&](wire::ArchiveReply::Reader message) -> Status {
        last_heard_ = now;
        if (message.getId() < round_begins_) return {};
        if (message.isError())
          return with_context(read_error(message.getError()), "the archiver refuses the log");
        if (message.isDurableLsn()) {
          if (!attached_) next_poll_ = now;
          last_progress_ = now;
          verdict = on_end(message.getId(), Lsn{message.getDurableLsn()});
          return {};
        }
        if (!message.isStatus()) return {};
        for (const auto archive : message.getStatus()) {
          if (read_identity(archive.getIdentity()) != identity_) continue;
          has_news_ = has_news_ || state_.start != Lsn{archive.getStartLsn()};
          state_.start = Lsn{archive.getStartLsn()};
          knows_start_ = true;
          if (state_.durable == durable_) set_problem({});
          return {};
        }
        return fail(Errc::not_found, "the archiver has lost this database's archive");
      });
  if (!read && read.error().code == Errc::wrong_identity) {
    return fail(Errc::wrong_identity,
                "another node has taken over this database, so this one stops ({}). To use this "
                "host again, empty its log folder and take over from here",
                read.error().message);
  }
  if (!read) start_over(read.error());
  return verdict;
}

Status Shipper::on_end(std::uint64_t id, Lsn end) {
  if (end > may_have_) {
    return fail(
        Errc::corrupt,
        "the archive reaches LSN {}, but this node's log only {}: the log folder has lost commits or is an "
        "old copy; put back the current one",
        end.value, may_have_.value);
  }
  if (!std::exchange(attached_, true)) {
    sent_ = state_.durable = end;
    round_begins_ = last_id_ + 1;
  } else if (end > state_.durable) {
    state_.durable = end;
    if (knows_start_) set_problem({});
  }
  while (!unanswered_.empty() && unanswered_.front() <= id) unanswered_.pop_front();
  has_news_ = true;
  return {};
}

void Shipper::start_over(const Error& problem) {
  if (std::exchange(attached_, false)) next_poll_ = last_heard_ + kAttachInterval;
  knows_start_ = false;
  round_begins_ = last_id_ + 1;
  unanswered_.clear();
  set_problem(problem);
}

void Shipper::set_problem(std::optional<Error> problem) {
  if (!problem && !state_.problem) return;
  if (!problem) log::info("the log is being archived");
  if (problem && (!state_.problem || state_.problem->code != problem->code))
    log::warning("{}", problem->message);
  state_.problem = std::move(problem);
  has_news_ = true;
}

std::optional<ArchiveState> Shipper::take_news() {
  return std::exchange(has_news_, false) ? std::optional(state_) : std::nullopt;
}

}  // namespace regrow::node
