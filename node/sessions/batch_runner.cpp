#include "node/sessions/batch_runner.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

using Kind = Operation::Kind;

constexpr std::size_t kMostOperationsAhead = 256;
constexpr std::size_t kSmallAnswerBytes = 4 * kKiB;

// Adds to a signed little-endian integer. None if the sum does not fit in the size of `stored`.
std::optional<std::int64_t> add_to(ByteView stored, std::int64_t delta) {
  const int unused_bits = 64 - 8 * static_cast<int>(stored.size());
  const auto narrowed = [&](std::int64_t number) { return number << unused_bits >> unused_bits; };
  std::int64_t number = 0;
  std::memcpy(&number, stored.data(), stored.size());
  if (__builtin_add_overflow(narrowed(number), delta, &number) || narrowed(number) != number)
    return std::nullopt;
  return number;
}

}  // namespace

Task BatchRunner::run(Parts parts, const Request& request, const Connection& connection,
                      Transaction& transaction, BatchResults& answer) {
  BatchRunner runner(parts, request.batch(), connection, transaction, answer);
  parts.restore.pace().note_batch();
  // Both waits come before the operations, so that not even an error shows a stalled commit. They come again
  // afterwards, since the log may have stalled or a restore begun meanwhile.
  while (parts.restore.is_offline()) co_await parts.fibers.next_tick();
  while (!parts.commits.try_pass_stalled(request, transaction)) co_await parts.fibers.park();
  co_await runner.run_operations();
  while (parts.restore.is_offline()) co_await parts.fibers.next_tick();
  while (!parts.commits.try_pass_stalled(request, transaction)) co_await parts.fibers.park();
}

Task BatchRunner::list_tables(Parts parts, const Request& request, Transaction& transaction,
                              TableNames& names) {
  std::vector<Catalog::Entry> entries;
  co_await parts.catalog.list(transaction, entries);
  while (!parts.commits.try_pass_stalled(request, transaction)) co_await parts.fibers.park();
  for (Catalog::Entry& entry : entries) {
    if (entry.name) names.push_back(std::move(*entry.name));
  }
}

Task BatchRunner::run_operations() {
  Fibers& fibers = parts_.fibers;
  tables_.resize(batch_.tables.size());
  for (std::size_t i = 0; i < tables_.size(); ++i) {
    while (!parts_.catalog.try_open(transaction_, batch_.tables[i], tables_[i].table)) co_await fibers.park();
  }
  answer_.outcomes.resize(batch_.operations.size());

  for (; next_ < batch_.operations.size(); ++next_) {
    const Operation& op = operation();
    co_await fibers.pace();
    if (next_ == guessed_to_) guess_following();
    if (guess(next_).follows_previous) guess(next_).slots = guess(next_ - 1).slots;
    if (op.kind == Kind::scan || op.kind == Kind::erase_range) {
      Task ranged = op.kind == Kind::scan ? scan() : erase_range();
      co_await ranged;
      continue;
    }

    while (!try_find_row()) co_await fibers.park();
    outcome().found = at_.found;
    if (Status allowed = check_row(); !allowed) co_await fibers.abandon(Failure(allowed.error()));
    if (op.kind == Kind::put || (op.kind == Kind::insert && !at_.found)) {
      // The old value counts if it is larger, since emptying a value destroys as much as deleting it.
      note_write(op.key.size() + std::max(op.value.size(), at_.found ? value_size(at_.cell()) : 0));
      co_await parts_.rows.put(transaction_, table(), op.key, op.value, at_);
    } else if (!at_.found) {
      continue;
    } else if (op.kind == Kind::get) {
      const Cell row = at_.cell();
      const Result<BatchResults::Span> span = begin_value(row);
      if (!span) co_await fibers.abandon(Failure(span.error()));
      outcome().value = *span;
      outcome().number = static_cast<std::int64_t>(value_size(row));
      if (const auto large = LargeValue::of(row)) co_await read_large(*large, *span);
    } else if (op.kind == Kind::erase) {
      note_delete(at_.cell());
      co_await parts_.rows.erase(transaction_, table(), op.key, at_);
    } else if (op.kind == Kind::patch) {
      note_write(op.value.size());
      co_await parts_.rows.patch(transaction_, table(), at_, op.offset, op.value);
    } else if (op.kind == Kind::add) {
      co_await add();
    }
  }
}

void BatchRunner::guess_following() {
  guessed_to_ = std::min(batch_.operations.size(), next_ + guesses_.size());
  // The socket's thread has just written the operations, so they are likely in another core's cache.
  for (std::size_t i = next_; i < guessed_to_; ++i) __builtin_prefetch(&batch_.operations[i].key);
  for (std::size_t i = next_; i < guessed_to_; ++i) __builtin_prefetch(batch_.operations[i].key.data());
  for (std::size_t i = next_; i < guessed_to_; ++i) {
    const Operation& op = batch_.operations[i];
    const bool starts_at_end = op.kind == Kind::scan && op.reverse && op.end;
    guess(i) = {tables_[op.table].table.rows, starts_at_end ? *op.end : op.key, op.offset};
  }
  parts_.tree.guess_paths(std::span(guesses_).first(guessed_to_ - next_));
}

// The page is fetched before the lock is taken, so that nobody waits for a lock whose holder waits for that
// row's page.
bool BatchRunner::try_find_row() {
  const Operation& op = operation();
  if (op.writes() && !parts_.transactions.try_admit_write()) return false;
  if (!parts_.tree.try_seek(guess(next_), at_)) {
    prefetch_following();
    return false;
  }
  if (op.kind == Kind::get && at_.found &&
      !try_admit_answer(std::min<std::size_t>(value_size(at_.cell()), op.length)))
    return false;
  return parts_.transactions.locks().try_lock_key(
      transaction_.locks, table().rows, op.key, op.writes() || op.for_update ? Access::write : Access::read);
}

void BatchRunner::prefetch_following() {
  const std::size_t end = std::min(batch_.operations.size(), next_ + kMostOperationsAhead);
  for (prefetched_to_ = std::max(prefetched_to_, next_ + 1); prefetched_to_ < end; ++prefetched_to_) {
    const Operation& op = batch_.operations[prefetched_to_];
    parts_.tree.prefetch(tables_[op.table].table.rows, op.reverse ? op.end.value_or(op.key) : op.key);
  }
}

Status BatchRunner::check_row() const {
  const Operation& op = operation();
  if (op.required && op.kind != Kind::put && at_.found == (op.kind == Kind::insert)) {
    return fail(Errc::condition_failed, "table {} {} the key {}, so the transaction was rolled back",
                quoted_text(table_name()), at_.found ? "already has" : "lacks", quoted_text(op.key));
  }
  if (!at_.found || (op.kind != Kind::patch && op.kind != Kind::add)) return {};
  if (op.whole_value && value_size(at_.cell()) != op.length) {
    return fail(
        Errc::invalid_argument,
        "key {} in table {} holds {} bytes, not an integer of {}, so the transaction was rolled back; "
        "give the integer's size, or its offset if it is a part of the value",
        quoted_text(op.key), quoted_text(table_name()), value_size(at_.cell()), op.length);
  }
  const std::size_t end = std::size_t{op.offset} + (op.kind == Kind::add ? op.length : op.value.size());
  if (end <= value_size(at_.cell())) return {};
  return fail(
      Errc::invalid_argument,
      "bytes {} to {} lie outside the {} bytes of key {} in table {}, so the transaction was rolled back",
      op.offset, end, value_size(at_.cell()), quoted_text(op.key), quoted_text(table_name()));
}

void BatchRunner::note_write(std::size_t bytes) {
  ++transaction_.effect.rows_written;
  note_change(bytes);
}

void BatchRunner::note_delete(const Cell& row) {
  ++transaction_.effect.rows_deleted;
  note_change(row.key.size() + value_size(row));
}

void BatchRunner::note_change(std::size_t bytes) {
  transaction_.bytes_written += bytes;
  if (std::exchange(tables_[operation().table].written, true)) return;
  auto& names = transaction_.table_names;
  if (names.size() < kMaxBatchTables && std::find(names.begin(), names.end(), table_name()) == names.end()) {
    names.emplace_back(table_name());
  }
}

// An answer that is about to become large waits while other answers take much memory.
bool BatchRunner::try_admit_answer(std::size_t more_bytes) {
  if (answer_.charge || answer_.wire_bytes() + more_bytes <= kSmallAnswerBytes) return true;
  if (connection_.may_begin_answer(more_bytes)) return true;
  parts_.fibers.wake_at_next_tick();
  return false;
}

// Puts the operation's slice of the value into the answer. For a large value the caller must go on with
// read_large.
Result<BatchResults::Span> BatchRunner::begin_value(const Cell& row) {
  const std::size_t offset = std::min<std::size_t>(operation().offset, value_size(row));
  const std::size_t length = std::min<std::size_t>(operation().length, value_size(row) - offset);
  if (answer_.wire_bytes() + length > kMaxAnswerBytes) {
    return fail(Errc::too_large,
                "the answer would pass {}, so the transaction was rolled back; use smaller batches",
                format_size(kMaxAnswerBytes));
  }
  if (const std::size_t size = answer_.wire_bytes() + length; size > kSmallAnswerBytes) {
    if (!answer_.charge) answer_.charge = std::make_shared<MemoryBudget::Charge>(connection_.answers);
    answer_.charge->grow_to(size);
    if (const Status room = connection_.check_unsent_answers(); !room)
      return with_context(room.error(), "the transaction was rolled back");
  }
  const BatchResults::Span span{static_cast<std::uint32_t>(answer_.bytes.size()),
                                static_cast<std::uint32_t>(length)};
  answer_.bytes.reserve(std::max(2 * kKiB, answer_.bytes.size() + length));
  if (!LargeValue::of(row)) answer_.bytes.append(row.value.substr(offset, length));
  return span;
}

Task BatchRunner::read_large(LargeValue large, BatchResults::Span span) {
  return parts_.rows.read_large(table(), large, operation().offset, span.size, answer_.bytes);
}

Task BatchRunner::add() {
  const Operation& op = operation();
  Bytes stored;
  if (const auto large = LargeValue::of(at_.cell())) {
    co_await parts_.rows.read_large(table(), *large, op.offset, op.length, stored);
    while (!try_find_row()) co_await parts_.fibers.park();
  } else {
    stored = at_.cell().value.substr(op.offset, op.length);
  }
  const std::optional<std::int64_t> sum = add_to(stored, op.delta);
  if (!sum) {
    co_await parts_.fibers.abandon(
        fail(Errc::invalid_argument,
             "adding {} overflows the integer in key {}, so the transaction was rolled back", op.delta,
             quoted_text(op.key)));
  }
  outcome().number = *sum;
  std::memcpy(stored.data(), &*sum, stored.size());
  note_write(stored.size());
  co_await parts_.rows.patch(transaction_, table(), at_, op.offset, stored);
}

RangeCursor BatchRunner::cursor(RangeCursor::Locking locking) {
  const Operation& op = operation();
  const bool reverse = op.reverse && op.kind == Kind::scan;
  return {parts_.tree, parts_.transactions.locks(), transaction_, table().rows, {op.key, op.end}, reverse,
          locking};
}

Task BatchRunner::scan() {
  using Locking = RangeCursor::Locking;
  const Operation& op = operation();
  RangeCursor rows = cursor(op.skip_locked      ? Locking::skip
                            : op.for_update     ? Locking::write
                            : op.read_committed ? Locking::brief
                                                : Locking::read);
  RangeCursor::Room room{op.limit == 0 ? SIZE_MAX : op.limit, kScanAnswerBytes, op.length};
  RangeCursor::RowSpan span;
  while (!rows.is_done() && !room.is_used_up()) {
    while (!try_admit_answer(0) || !rows.try_step(room, span)) {
      if (!transaction_.locks.is_waiting()) prefetch_following();
      co_await parts_.fibers.park();
    }
    for (std::size_t i = 0; i < span.count; ++i) {
      const Cell row = span.leaf.cell(span.first + (op.reverse ? span.count - 1 - i : i));
      const BatchResults::Span key{static_cast<std::uint32_t>(answer_.bytes.size()),
                                   static_cast<std::uint32_t>(row.key.size())};
      answer_.bytes.append(row.key);
      const Result<BatchResults::Span> value = begin_value(row);
      if (!value) co_await parts_.fibers.abandon(Failure(value.error()));
      answer_.rows.push_back({key, *value});
      ++outcome().rows;
      if (const auto large = LargeValue::of(row)) co_await read_large(*large, *value);
    }
    if (op.read_committed) parts_.transactions.locks().release_brief(transaction_.locks, table().rows);
    co_await parts_.fibers.pace(1 + static_cast<int>(span.count / 16));
  }
  outcome().more = !rows.is_done();
}

Task BatchRunner::erase_range() {
  RangeCursor rows = cursor(RangeCursor::Locking::write);
  RangeCursor::Room room;
  RangeCursor::RowSpan span;
  while (!rows.is_done()) {
    while (!parts_.transactions.try_admit_write() || !rows.try_step(room, span))
      co_await parts_.fibers.park();
    if (span.count > 0) {
      const Cell last = span.leaf.cell(span.first + span.count - 1);
      const Bytes key(last.key);
      const std::optional<LargeValue> large = LargeValue::of(last);
      for (std::size_t slot = span.first + span.count; slot-- > span.first;) {
        note_delete(span.leaf.cell(slot));
        parts_.rows.erase_cell(transaction_, table(), table().rows, span.leaf, slot);
      }
      outcome().number += static_cast<std::int64_t>(span.count);
      if (span.leaf.count() == 0) {
        while (!parts_.tree.try_merge(table().rows, key)) co_await parts_.fibers.park();
      }
      if (large) co_await parts_.rows.erase_large(transaction_, table(), *large);
    }
    co_await parts_.fibers.pace(1 + static_cast<int>(span.count / 4));
  }
}

}  // namespace regrow::node
