#include "archiver/archive/unsorted_log.hpp"

#include <algorithm>

#include "archiver/log/limits.hpp"

namespace regrow::archiver {
namespace {

// A workspace starts small, so that an idle database costs little, and grows in a few large steps, because
// each step is a copy.
constexpr std::size_t kFirstWorkspaceBytes = 16 * kKiB;
constexpr std::size_t kGrowthFactor = 16;
// A full-sized workspace has this share more, for the group that takes a workspace past the run size.
constexpr std::size_t kSlackDivisor = 16;

}  // namespace

std::unique_ptr<UnsortedLog> LogOptions::make_log(Lsn begin, LogState state) const {
  auto log = std::make_unique<UnsortedLog>(begin, std::move(state), run_size);
  baseline(log);
  return log;
}

void UnsortedLog::add(const Batch& batch) {
  const std::size_t count = batch.records.size();
  for (std::size_t first = 0, last = 0; first < count; first = last) {
    last = count;
    if (fills_a_run(need_with(batch, first, count))) {
      last = first + 1;
      while (!batch.records[last - 1].ends_group ||
             (last < count && !fills_a_run(need_with(batch, first, last)))) {
        ++last;
      }
    }
    const Workspace::Capacity need = need_with(batch, first, last);
    make_room(need);
    open_->add(batch, first, last, state_);
    range_.end = open_->end();
    if (fills_a_run(need)) seal();
  }
}

Status UnsortedLog::replay(Batch batch) {
  state_.advance(batch.records_before(range_.end));
  REGROW_TRY(batch.drop_before(range_.end));
  UnsortedLog::add(batch);
  return {};
}

// The batch that completes a run starts a new file, so that the run makes all earlier files needless.
UnsortedLog::TailWrite UnsortedLog::plan_write(const Tail& /*tail*/, const Batch& batch) const {
  return {fills_a_run(need_with(batch, 0, batch.records.size()))};
}

void UnsortedLog::seal() {
  if (open_) sealed_.push_back(std::exchange(open_, nullptr));
}

void UnsortedLog::drop_oldest() {
  REGROW_ASSERT(!sealed_.empty() && sealed_.front()->begin() == range_.begin);
  range_.begin = sealed_.front()->end();
  sealed_.pop_front();
  ++version_;
}

void UnsortedLog::skip_to(Lsn begin, LogState state) {
  REGROW_ASSERT(begin >= end());
  range_ = {begin, begin};
  state_ = std::move(state);
  sealed_.clear();
  open_ = nullptr;
  ++version_;
}

bool UnsortedLog::has_lingered() {
  return range_.begin < std::exchange(end_at_last_look_, end()) && sealed_.empty() && range_.end == end();
}

void UnsortedLog::describe(ArchiveView& view) const {
  view.workspaces = workspaces();
  if (view.workspaces.empty()) view.idle_state = state_;
  view.is_partial = range_.end < end();
}

Result<bool> UnsortedLog::matches(const Tail& tail, Lsn lsn, ByteView bytes) const {
  if (lsn >= range_.end) return true;
  // A node that starts sends its last batch again. If that batch completed a run, its bytes in LSN order are
  // left only in the newest tail file. The run has that log too, so a tail file that cannot be read must not
  // hold up the archive.
  if (!tail.files().empty() && !tail.matches({tail.files().back(), range_.begin}, lsn, bytes).value_or(true))
    return false;
  for (const auto& workspace : workspaces()) {
    const LsnRange both{std::max(lsn, workspace->begin()), std::min(lsn + bytes.size(), workspace->end())};
    if (!both.empty() && bytes.substr(both.begin - lsn, both.size()) !=
                             workspace->bytes().substr(both.begin - workspace->begin(), both.size())) {
      return false;
    }
  }
  return true;
}

std::vector<std::shared_ptr<const Workspace>> UnsortedLog::workspaces() const {
  std::vector<std::shared_ptr<const Workspace>> all(sealed_.begin(), sealed_.end());
  if (open_) all.push_back(open_);
  return all;
}

std::size_t UnsortedLog::memory_bytes() const {
  std::size_t total = open_memory_bytes();
  for (const auto& workspace : sealed_) total += workspace->memory_bytes();
  return total;
}

Workspace::Capacity UnsortedLog::need_with(const Batch& batch, std::size_t first, std::size_t last) const {
  return {batch.lsn_of(last) - (open_ ? open_->begin() : batch.lsn_of(first)),
          (open_ ? open_->record_count() : 0) + last - first};
}

bool UnsortedLog::fills_a_run(Workspace::Capacity need) const {
  return need.bytes >= run_size_ || need.records >= max_run_records(run_size_);
}

void UnsortedLog::make_room(Workspace::Capacity need) {
  if (open_ && need.bytes <= open_->capacity().bytes && need.records <= open_->capacity().records) return;
  std::size_t size = kFirstWorkspaceBytes;
  while (size < run_size_ && (size < need.bytes || max_run_records(size) < need.records))
    size *= kGrowthFactor;
  if (size >= run_size_) size = run_size_ + run_size_ / kSlackDivisor;
  const Workspace::Capacity capacity{std::max(size, need.bytes),
                                     std::max(max_run_records(size), need.records)};
  if (open_) {
    open_ = std::make_shared<Workspace>(*open_, capacity);
  } else {
    open_ = std::make_shared<Workspace>(range_.end, state_, capacity);
  }
  ++version_;
}

}  // namespace regrow::archiver
