#include "archiver/log/workspace.hpp"

#include <algorithm>
#include <numeric>

namespace regrow::archiver {
namespace {

constexpr std::size_t kRecordsPerChain = 16;
constexpr std::size_t kMinChains = 256;
constexpr unsigned kRadixBits = 11;

// Untouched memory is free, but the kernel may back the last touched byte with a huge page.
std::size_t resident_bytes(const AlignedBuffer& buffer, std::size_t used) {
  return std::min(buffer.size(), used + 2 * kMiB);
}

}  // namespace

Workspace::Workspace(Lsn begin, const LogState& state, Capacity capacity)
    : Workspace(begin, std::make_shared<EventLog>(begin, state), capacity) {}

Workspace::Workspace(Lsn begin, std::shared_ptr<EventLog> events, Capacity capacity)
    : begin_(begin),
      events_(std::move(events)),
      bytes_(capacity.bytes),
      entries_(capacity.records * sizeof(Entry)),
      heads_(std::bit_ceil(std::max(capacity.records / kRecordsPerChain, kMinChains))) {
  REGROW_ASSERT(capacity.bytes < 2 * kGiB);
}

Workspace::Workspace(const Workspace& smaller, Capacity capacity)
    : Workspace(smaller.begin_, smaller.events_, capacity) {
  const ByteView bytes = smaller.bytes();
  const auto count = static_cast<std::uint32_t>(smaller.record_count());
  REGROW_ASSERT(bytes.size() <= capacity.bytes && count <= capacity.records);
  bytes.copy(bytes_.data(), bytes.size());
  for (std::uint32_t index = 0; index < count; ++index) link(index, smaller.slot(index));
  count_ = count;
  size_ = static_cast<std::uint32_t>(bytes.size());
}

void Workspace::add(const Batch& batch, std::size_t first, std::size_t last, LogState& state) {
  const Lsn from = batch.lsn_of(first);
  const Lsn to = batch.lsn_of(last);
  auto count = static_cast<std::uint32_t>(record_count());
  REGROW_ASSERT(from == end() && to - begin_ <= capacity().bytes &&
                count + last - first <= capacity().records);
  batch.bytes.copy(bytes_.data() + (from - begin_), to - from, from - batch.lsn);
  for (std::size_t index = first; index < last; ++index) {
    const BatchRecord& record = batch.records[index];
    link(count++, Slot(record.page, static_cast<std::uint32_t>(record.lsn - begin_),
                       record.type == RecordType::page_image));
  }
  events_->add(batch, first, last, state);
  count_.store(count, std::memory_order_release);
  size_.store(static_cast<std::uint32_t>(to - begin_), std::memory_order_release);
}

void Workspace::link(std::uint32_t index, Slot slot) {
  Entry& entry = entries()[index];
  entry = {std::bit_cast<std::uint64_t>(slot), 0};
  if (slot.page() == PageId::max()) return;
  std::atomic<std::uint32_t>& head = heads_[chain_of(slot.page())];
  entry.earlier = head.load(std::memory_order_relaxed);
  head.store(index + 1, std::memory_order_release);
}

std::size_t Workspace::memory_bytes() const {
  return resident_bytes(bytes_, bytes().size()) + resident_bytes(entries_, record_count() * sizeof(Entry)) +
         heads_.size() * sizeof(heads_[0]) + events_->memory_bytes();
}

ByteView Workspace::record(Slot slot) const {
  const char* const start = bytes_.data() + slot.offset();
  ByteReader in({start, bytes_.size() - slot.offset()});
  const ByteView rest = in.sized();
  return {start, rest.data() + rest.size()};
}

void Workspace::collect_page(PageId page, LsnRange lsns, std::vector<Slot>& out) const {
  for (std::uint32_t next = heads_[chain_of(page)].load(std::memory_order_acquire); next != 0;
       next = entries()[next - 1].earlier) {
    const Slot found = slot(next - 1);
    if (lsn_of(found) < lsns.begin) return;
    if (found.page() != page || lsn_of(found) >= lsns.end) continue;
    out.push_back(found);
    if (found.is_image()) return;
  }
}

std::size_t Workspace::first_index_from(Lsn lsn) const {
  const Entry* const found = std::partition_point(
      entries(), entries() + record_count(),
      [&](const Entry& entry) { return lsn_of(slot(static_cast<std::size_t>(&entry - entries()))) < lsn; });
  return static_cast<std::size_t>(found - entries());
}

// The records are in LSN order already, so a stable radix sort on the page alone is enough.
std::vector<Workspace::Slot> Workspace::sorted_page_records() const {
  const std::size_t count = record_count();
  std::vector<Slot> slots;
  slots.reserve(count);
  std::uint32_t used_bits = 0;
  for (std::size_t index = 0; index < count; ++index) {
    const Slot next = slot(index);
    if (next.page() == PageId::max()) continue;
    slots.push_back(next);
    used_bits |= next.page().value;
  }

  std::vector<Slot> spare(slots.size());
  for (unsigned shift = 0; shift < 32 && used_bits >> shift != 0; shift += kRadixBits) {
    const auto digit = [shift](Slot of) { return of.page().value >> shift & ((1U << kRadixBits) - 1); };
    std::vector<std::uint32_t> starts(std::size_t{1} << kRadixBits);
    for (const Slot next : slots) ++starts[digit(next)];
    std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), 0U);
    for (const Slot next : slots) spare[starts[digit(next)]++] = next;
    slots.swap(spare);
  }
  return slots;
}

}  // namespace regrow::archiver
