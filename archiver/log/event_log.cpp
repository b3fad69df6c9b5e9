#include "archiver/log/event_log.hpp"

#include <algorithm>

#include "common/format/block.hpp"

namespace regrow::archiver {
namespace {

// Each block repeats the whole LogState. With very many open transactions, blocks grow so that the state
// stays a small share of each.
constexpr std::size_t kMinBlockBytesPerStateByte = 4;

}  // namespace

void EventLog::add(const Batch& batch, std::size_t first, std::size_t last, LogState& state) {
  REGROW_ASSERT(first < last && batch.records[last - 1].ends_group);
  const std::lock_guard lock(mutex_);
  for (std::size_t index = first; index < last; ++index) {
    const BatchRecord& record = batch.records[index];
    if (record.page == PageId::max()) {
      records_.push_back(
          {&record, batch.bytes.substr(record.lsn - batch.lsn, batch.lsn_of(index + 1) - record.lsn)});
    }
    if (index + 1 == last || (record.ends_group && !records_.empty())) {
      add_point(batch, first, index + 1, state);
      first = index + 1;
    }
  }
}

void EventLog::add_point(const Batch& batch, std::size_t first, std::size_t last, LogState& state) {
  if (open_.contents.size() >= std::max(kBlockTargetBytes, kMinBlockBytesPerStateByte * state_bytes_)) {
    full_.push_back(std::make_shared<const EventBlock>(open_));
    full_bytes_ += open_.contents.size();
    open_ = EventBlock(open_.lsns.end, state);
    state_bytes_ = open_.contents.size();
  }

  const std::uint32_t pages_before = state.page_count;
  state.advance(std::span(batch.records).subspan(first, last - first), &touched_);
  std::erase_if(touched_,
                [&](TouchedTransaction one) { return !state.open_transactions.contains(one.first); });
  std::sort(touched_.begin(), touched_.end());
  touched_.erase(std::unique(touched_.begin(), touched_.end(),
                             [](TouchedTransaction a, TouchedTransaction b) { return a.first == b.first; }),
                 touched_.end());
  open_.add_point(batch.lsn_of(last), records_, state.page_count - pages_before, touched_, state);
  records_.clear();
  touched_.clear();
}

EventLog::Blocks EventLog::blocks() const {
  const std::lock_guard lock(mutex_);
  Blocks all;
  all.reserve(full_.size() + 1);
  all = full_;
  all.push_back(std::make_shared<const EventBlock>(open_));
  return all;
}

}  // namespace regrow::archiver
