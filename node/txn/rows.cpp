#include "node/txn/rows.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

constexpr std::size_t kChunkBytes = LargeValue::kChunkBytes;
constexpr int kChunkWork = 3;

static_assert(kChunkBytes + 10 <= TreePage::kMaxCellPayload && kMaxValueBytes / kChunkBytes < UINT16_MAX);

}  // namespace

// Logs only the bytes that change.
void Rows::splice(Transaction& transaction, Table table, PageId tree, const Position& at, std::size_t offset,
                  std::size_t removed, ByteView added, std::uint8_t flags) {
  const Cell old = at.cell();
  ByteView before = old.value.substr(offset, removed);
  const auto same_start = static_cast<std::size_t>(
      std::mismatch(before.begin(), before.end(), added.begin(), added.end()).first - before.begin());
  before.remove_prefix(same_start);
  added.remove_prefix(same_start);
  const auto same_end = static_cast<std::size_t>(
      std::mismatch(before.rbegin(), before.rend(), added.rbegin(), added.rend()).first - before.rbegin());
  before.remove_suffix(same_end);
  added.remove_suffix(same_end);
  if (before.empty() && added.empty() && flags == old.flags) return;

  offset += same_start;
  const Undo undo{Undo::Action::splice, table.rows, tree, old.key, old.flags, offset, added.size(), before};
  transactions_.record(transaction, undo, [&](const ChangeLink& link) {
    return editor_.splice(at.leaf(), at.slot(), offset, before.size(), added, flags, link);
  });
}

bool Rows::try_store(Transaction& transaction, Table table, PageId tree, const Cell& cell, Position& at) {
  if (!tree_.try_make_room(tree, cell.key, cell.value.size(), at)) return false;
  if (at.found) {
    splice(transaction, table, tree, at, 0, at.cell().value.size(), cell.value, cell.flags);
  } else {
    transactions_.record(
        transaction, {Undo::Action::erase, table.rows, tree, cell.key},
        [&](const ChangeLink& link) { return editor_.insert(at.leaf(), at.slot(), cell, link); });
  }
  return true;
}

void Rows::erase_cell(Transaction& transaction, Table table, PageId tree, TreePage leaf, std::size_t slot) {
  const Cell old = leaf.cell(slot);
  const Undo undo{Undo::Action::reinsert, table.rows, tree, old.key, old.flags, 0, 0, old.value};
  transactions_.record(transaction, undo,
                       [&](const ChangeLink& link) { return editor_.erase(leaf, slot, 1, link); });
}

// A row never points to a value that lacks a chunk: new chunks are stored before the row changes, and old
// chunks are erased afterwards.
Task Rows::put(Transaction& transaction, Table table, ByteView key, ByteView value, Position& at) {
  const std::optional<LargeValue> old = at.found ? LargeValue::of(at.cell()) : std::nullopt;
  Cell cell{key, value};
  Bytes reference;
  bool has_position = true;
  if (key.size() + value.size() > TreePage::kMaxCellPayload) {
    co_await store_large(transaction, table, value, reference);
    cell = {key, reference, LargeValue::kFlag};
    has_position = false;
  }
  while (!(has_position || tree_.try_seek(table.rows, key, at)) ||
         !try_store(transaction, table, table.rows, cell, at)) {
    has_position = false;
    co_await fibers_.park();
  }
  if (old) co_await erase_large(transaction, table, *old);
}

Task Rows::erase(Transaction& transaction, Table table, ByteView key, Position& at) {
  REGROW_ASSERT(at.found);
  const std::optional<LargeValue> large = LargeValue::of(at.cell());
  erase_cell(transaction, table, table.rows, at.leaf(), at.slot());
  if (at.leaf().count() == 0) {
    while (!tree_.try_merge(table.rows, key)) co_await fibers_.park();
  }
  if (large) co_await erase_large(transaction, table, *large);
}

Task Rows::patch(Transaction& transaction, Table table, Position& at, std::size_t offset, ByteView bytes) {
  const std::optional<LargeValue> large = LargeValue::of(at.cell());
  if (!large) {
    splice(transaction, table, table.rows, at, offset, bytes.size(), bytes, at.cell().flags);
    co_return;
  }
  const std::size_t last = (offset + bytes.size()) / kChunkBytes;
  while (!bytes.empty()) {
    while (!transactions_.try_admit_write() ||
           !try_seek_chunk(table, *large, offset / kChunkBytes, last, at)) {
      co_await fibers_.park();
    }
    const ByteView part = bytes.substr(0, kChunkBytes - offset % kChunkBytes);
    splice(transaction, table, table.overflow, at, offset % kChunkBytes, part.size(), part, 0);
    offset += part.size();
    bytes.remove_prefix(part.size());
    co_await fibers_.pace(kChunkWork);
  }
}

bool Rows::try_seek_chunk(Table table, LargeValue large, std::size_t index, std::size_t last, Position& at) {
  constexpr std::size_t kChunksPerLeaf = 3;
  constexpr std::size_t kLeavesAhead = 32;
  if (!tree_.try_seek(table.overflow, large.chunk_key(index), at)) return false;
  if (!at.found)
    return fibers_.fail_current(fail(Errc::corrupt, "a large value lacks a chunk; run `regrow check`"));
  if (at.slot() == 0)
    tree_.prefetch_neighbours(at, false, std::min(kLeavesAhead, (last - index) / kChunksPerLeaf));
  return true;
}

Task Rows::store_large(Transaction& transaction, Table table, ByteView value, Bytes& reference) {
  // A large value's number must be new. Every number that an earlier run gave out is below the log's end.
  last_number_ = std::max(last_number_ + 1, log_.end().value);
  const LargeValue large{last_number_, static_cast<std::uint32_t>(value.size())};
  append_fixed(reference, large.number);
  append_fixed(reference, large.size);
  Position at;
  for (std::size_t index = 0; index < large.chunk_count(); ++index) {
    const Bytes key = large.chunk_key(index);
    const Cell chunk{key, value.substr(index * kChunkBytes, kChunkBytes)};
    while (!transactions_.try_admit_write() || !tree_.try_seek(table.overflow, key, at) ||
           !try_store(transaction, table, table.overflow, chunk, at)) {
      co_await fibers_.park();
    }
    co_await fibers_.pace(kChunkWork);
  }
}

Task Rows::erase_large(Transaction& transaction, Table table, LargeValue large) {
  Position at;
  for (std::size_t index = 0; index < large.chunk_count(); ++index) {
    while (!transactions_.try_admit_write() ||
           !try_seek_chunk(table, large, index, large.chunk_count(), at)) {
      co_await fibers_.park();
    }
    erase_cell(transaction, table, table.overflow, at.leaf(), at.slot());
    if (at.leaf().count() == 0) {
      while (!tree_.try_merge(table.overflow, large.chunk_key(index))) co_await fibers_.park();
    }
    co_await fibers_.pace(kChunkWork);
  }
}

Task Rows::read_large(Table table, LargeValue large, std::size_t offset, std::size_t length, Bytes& out) {
  const std::size_t end = offset + length;
  Position at;
  while (offset < end) {
    while (!try_seek_chunk(table, large, offset / kChunkBytes, end / kChunkBytes, at))
      co_await fibers_.park();
    const ByteView part = at.cell().value.substr(offset % kChunkBytes, end - offset);
    REGROW_ASSERT(!part.empty());
    out.append(part);
    offset += part.size();
    co_await fibers_.pace();
  }
}

}  // namespace regrow::node
