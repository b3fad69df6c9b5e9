#include "node/wal/log_buffer.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kWindowBytes = 128 * kKiB;
constexpr std::size_t kMostWindows = 64;
constexpr std::size_t kEagerBatchBytes = 512 * kKiB;

std::optional<LogRecord> record_in(Lsn start, ByteView bytes, Lsn lsn) {
  if (lsn < start || lsn - start >= bytes.size()) return std::nullopt;
  return decode_record(lsn, bytes.substr(lsn - start));
}

}  // namespace

LogBuffer::LogBuffer(Lsn end, const Tuning& tuning, Fibers& fibers, Work& work)
    : recent_limit_(tuning.recent_log_bytes), fibers_(fibers), work_(work), open_start_(end), durable_(end) {}

void LogBuffer::append(LogRecord& record) {
  record.lsn = end();
  append_record(open_, record);
  is_in_group_ = record.group_goes_on;
}

void LogBuffer::flush() {
  REGROW_ASSERT(!is_in_group_);  // R2: the log's end never falls inside a group.
  const bool due = wanted_ > open_start_ || open_.size() >= std::min(kEagerBatchBytes, recent_limit_ / 2);
  if (durable_ < open_start_ || open_.empty() || !due) return;
  // A copy, so that the batch takes no more memory than it needs and open_ keeps its capacity.
  work_.log_batch = recent_.emplace_back(
      LogBatch{open_start_, std::make_shared<const Bytes>(open_), std::exchange(ship_now_, false)});
  open_start_ = end();
  open_.clear();
}

void LogBuffer::on_written(Lsn durable) {
  REGROW_ASSERT(durable_ <= durable && durable <= open_start_);
  durable_ = durable;
  silent_ticks_ = 0;
  while (!recent_.empty() && recent_.front().end() + recent_limit_ < durable_) recent_.pop_front();
  fibers_.wake_all(waiting_for_room_);
}

void LogBuffer::on_tick() {
  want_durable(end());
  if (durable_ < end()) ++silent_ticks_;
}
bool LogBuffer::try_reserve() {
  if (open_.size() < recent_limit_ / 2) return true;
  waiting_for_room_.push_back(fibers_.current());
  return false;
}

bool LogBuffer::try_read(RecordRef wanted, LogRecord& record) {
  const Lsn lsn = wanted.lsn;
  REGROW_ASSERT(lsn < end());
  std::optional<LogRecord> found;
  if (lsn >= open_start_) {
    found = record_in(open_start_, open_, lsn);
  } else if (!recent_.empty() && lsn >= recent_.front().start) {
    const auto batch = std::partition_point(recent_.begin(), recent_.end(),
                                            [&](const LogBatch& each) { return each.end() <= lsn; });
    found = record_in(batch->start, *batch->records, lsn);
  } else if (windows_.size() >= kMostWindows && !windows_.contains(fibers_.current())) {
    waiting_for_room_.push_back(fibers_.current());
    return false;
  } else {
    Window& window = windows_[fibers_.current()];
    if (window.bytes) found = record_in(window.start, *window.bytes, lsn);
    if (!found && window.wanted != lsn) {
      window = {lsn, {}, {}};
      const Lsn start{lsn.value - std::min<std::uint64_t>(lsn.value, kWindowBytes)};
      work_.log_reads.push_back({lsn, {start, std::min(durable_, lsn + kMaxLogRecordBytes)}, wanted.page});
    }
    if (!found && !window.bytes) return false;
  }
  if (!found) return fibers_.fail_current(fail(Errc::corrupt, "the log has no record at LSN {}", lsn.value));
  record = *found;
  return true;
}

void LogBuffer::for_each_recent(const std::function<void(const LogRecord&)>& visit) const {
  const auto visit_all = [&](Lsn start, ByteView records) {
    const Status read = for_each_record(start, records, visit);
    REGROW_ASSERT(read.has_value());
  };
  for (const LogBatch& batch : recent_) visit_all(batch.start, *batch.records);
  visit_all(open_start_, open_);
}

void LogBuffer::on_read(LogRead& read) {
  for (auto& [fiber, window] : windows_) {
    if (window.wanted != read.record || window.bytes) continue;
    if (read.bytes) {
      window.start = read.start;
      window.bytes = std::move(*read.bytes);
      fibers_.wake(fiber);
    } else {
      fibers_.interrupt(fiber, read.bytes.error());
    }
    return;
  }
}

}  // namespace regrow::node
