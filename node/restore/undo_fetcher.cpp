#include "node/restore/undo_fetcher.hpp"

#include <algorithm>

#include "common/format/block.hpp"
#include "common/format/replay.hpp"
#include "common/format/run_block.hpp"
#include "common/peers/archive.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kMostCacheBytes = 32 * kMiB;
constexpr std::uint64_t kUndoWindowBytes = 512 * kKiB;
constexpr std::size_t kMostNearbyRecords = 2048;
constexpr std::uint64_t kLookupsBeforeScan = 16;
// A run is sorted by page, so a scan of any part of it reads most of it. So scans are few and long.
constexpr std::uint64_t kMostScanBytes = 256 * kMiB;
constexpr std::size_t kMostCaches = 2;
constexpr std::uint64_t kScanResendRounds = 10;
constexpr std::uint64_t kCacheIdleRounds = 50;

Bytes encode_undo_lookup(std::uint64_t id, Identity identity, PageRange pages, LsnRange lsns,
                         ByteView cursor) {
  return archiver::encode_request(
      {id, identity,
       archiver::Lookup{.pages = pages, .lsns = lsns, .cursor = Bytes(cursor), .urgent = pages.size() == 1}});
}

}  // namespace

void UndoCache::add(const LogRecord& record) {
  if (record.lsn < floor_) return;
  LogRecord undo_only = record;
  undo_only.redo = {};
  const std::size_t offset = records_.size();
  append_record(records_, undo_only);
  entries_.push_back({record.lsn, record.page, static_cast<std::uint32_t>(offset),
                      static_cast<std::uint32_t>(records_.size() - offset)});
  if (records_.size() + entries_.size() * sizeof(Entry) > kMostCacheBytes) drop_older_half();
}

void UndoCache::sort() { std::ranges::sort(entries_, {}, &Entry::lsn); }

void UndoCache::drop_older_half() {
  sort();
  entries_.erase(entries_.begin(), entries_.begin() + std::ssize(entries_) / 2);
  floor_ = entries_.front().lsn;
  Bytes kept;
  for (Entry& entry : entries_)
    kept.append(records_, std::exchange(entry.offset, static_cast<std::uint32_t>(kept.size())), entry.size);
  records_ = std::move(kept);
}

std::optional<LogRead> UndoCache::window(Lsn lsn) const {
  const auto first_within = [&](std::uint64_t distance) {
    return std::ranges::lower_bound(entries_, Lsn{lsn.value - std::min(lsn.value, distance)}, {},
                                    &Entry::lsn);
  };
  const auto wanted = first_within(0);
  if (wanted == entries_.end() || wanted->lsn != lsn) return std::nullopt;
  const auto first = first_within(kUndoWindowBytes);
  Bytes bytes(lsn - first->lsn + wanted->size, '\0');
  for (const Entry& entry : std::span(first, wanted + 1))
    records_.copy(bytes.data() + (entry.lsn - first->lsn), entry.size, entry.offset);

  // The pages of the next window are named too, so that they are rebuilt while this window is undone.
  std::vector<PageId> pages{wanted->page};
  const auto last = first_within(2 * kUndoWindowBytes);
  for (auto entry = wanted; entry != last;) {
    if ((--entry)->page != pages.back()) pages.push_back(entry->page);
  }
  return LogRead{lsn, first->lsn, std::move(bytes), std::move(pages)};
}

bool UndoFetcher::answer_from_memory(Lsn lsn) {
  for (const UndoCache& cache : caches_) {
    std::optional<LogRead> window = cache.window(lsn);
    if (!window) continue;
    found_.push_back(std::move(*window));
    last_used_ = round_;
    return true;
  }
  auto nearby = nearby_.extract(lsn);
  if (!nearby) return false;
  if (const std::optional<LogRecord> record = decode_record(lsn, nearby.mapped())) note_lookup(*record);
  found_.push_back({lsn, lsn, std::move(nearby.mapped())});
  return true;
}

void UndoFetcher::note_lookup(const LogRecord& record) {
  const Lsn next = record.undo_next.lsn;
  if (scan_ && scan_->transaction == record.txn && next < scan_->begin) scan_.reset();
  if (next == Lsn{}) {
    lookups_.erase(record.txn);
  } else if (++lookups_[record.txn] >= kLookupsBeforeScan && !scan_) {
    const Lsn begin{next.value - std::min(next - record.txn, kMostScanBytes)};
    scan_ = Scan{record.txn, {begin, next + 1}};
    ++scan_steps_;
  }
}

void UndoFetcher::add(RecordRef record) {
  if (!answer_from_memory(record.lsn)) wanted_[record.lsn] = {record.page};
}

std::vector<Bytes> UndoFetcher::take_requests(bool again) {
  if (again && ++round_ - last_used_ > kCacheIdleRounds) caches_.clear();
  std::vector<Bytes> requests;
  for (auto& [lsn, wanted] : wanted_) {
    if (std::exchange(wanted.sent, true) && !again) continue;
    requests.push_back(
        encode_undo_lookup(lsn.value, identity_, {wanted.page, wanted.page + 1}, {lsn, lsn + 1}, {}));
  }
  if (scan_ && (!scan_->sent_at || round_ - *scan_->sent_at >= kScanResendRounds)) {
    scan_->sent_at = round_;
    requests.push_back(
        encode_undo_lookup(scan_id(), identity_, {PageId{}, PageId::max()}, scan_->rest, scan_->cursor));
  }
  return requests;
}

void UndoFetcher::on_reply(const Bytes& reply) {
  archiver::Reply decoded = archiver::decode_reply(reply);
  const Lsn lsn{decoded.id};
  Lsn reached;
  std::optional<Bytes> cursor;
  const bool is_scan = scan_ && decoded.id == scan_id();
  if (!is_scan && !wanted_.contains(lsn)) return;
  const auto take = [&](const LogRecord& record) {
    if (record.body.empty()) return;
    if (!is_scan && record.lsn <= lsn) nearby_.emplace(record.lsn, record.encoded);
    if (is_scan && record.lsn >= scan_->begin && record.lsn < scan_->rest.end &&
        lookups_.contains(record.txn))
      scan_->found.add(record);
  };
  Status read = decoded.take<archiver::SliceView>("the archiver")
                    .and_then([&](const archiver::SliceView& slice) -> Status {
                      if (nearby_.size() > kMostNearbyRecords) nearby_.clear();
                      reached = slice.lsns.end;
                      if (slice.more) cursor = slice.cursor;
                      Bytes scratch;
                      const DatabaseId owner = sealing_id(identity_.database, slice.owner);
                      for (const ByteView block : slice.blocks) {
                        REGROW_LET(contents, open_block(block, owner, scratch));
                        REGROW_TRY(for_each_run_record(contents, take));
                      }
                      return {};
                    });
  if (!read && is_transient(read.error())) return;
  if (is_scan) return on_scanned(read, reached, std::move(cursor));
  wanted_.erase(lsn);
  if (answer_from_memory(lsn)) return;
  if (read) read = fail(Errc::gap, "the archive lacks the log record at LSN {}", lsn.value);
  found_.push_back({lsn, lsn, Failure(read.error())});
}

// A scan that fails is no error: the lookup of a record that is really missing says so.
void UndoFetcher::on_scanned(const Status& read, Lsn reached, std::optional<Bytes> cursor) {
  ++scan_steps_;
  if (read && cursor) {
    scan_->rest.begin = reached;
    scan_->cursor = std::move(*cursor);
    scan_->sent_at.reset();
    return;
  }
  if (read) {
    scan_->found.sort();
    caches_.push_front(std::move(scan_->found));
    if (caches_.size() > kMostCaches) caches_.pop_back();
    last_used_ = round_;
  }
  scan_.reset();
  for (auto& entry : lookups_) entry.second = 0;
}

}  // namespace regrow::node
