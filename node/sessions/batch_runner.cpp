#include "node/sessions/batch_runner.hpp"

#include <algorithm>

#include "node/sessions/answer_budget.hpp"

namespace regrow::node {
namespace {

using Kind = Operation::Kind;

constexpr std::size_t kMostOperationsAhead = 256;
constexpr std::size_t kSmallAnswerBytes = 4 * kKiB;

// The sum, unless it does not fit in as many bytes as `stored` has.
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

Task BatchRunner::run() {
  Fibers& fibers = storage_.fibers;
  tables_.resize(batch_.tables.size());
  for (std::size_t i = 0; i < tables_.size(); ++i) {
    while (!catalog_.try_open(transaction_, batch_.tables[i], tables_[i].table)) co_await fibers.park();
  }
  answer_.has_begun = true;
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
      // Emptying a value destroys as much as deleting it.
      note_write(op.key.size() + std::max(op.value.size(), at_.found ? value_size(at_.cell()) : 0));
      co_await rows_.put(transaction_, table(), op.key, op.value, at_);
    } else if (!at_.found) {
      continue;
    } else if (op.kind == Kind::get) {
      const Cell row = at_.cell();
      const Result<Answer::Span> span = begin_value(row);
      if (!span) co_await fibers.abandon(Failure(span.error()));
      outcome().value = *span;
      outcome().number = static_cast<std::int64_t>(value_size(row));
      if (const auto large = LargeValue::of(row)) co_await read_large(*large, *span);
    } else if (op.kind == Kind::erase) {
      note_delete(at_.cell());
      co_await rows_.erase(transaction_, table(), op.key, at_);
    } else if (op.kind == Kind::patch) {
      note_write(op.value.size());
      co_await rows_.patch(transaction_, table(), at_, op.offset, op.value);
    } else if (op.kind == Kind::add) {
      co_await add();
    }
  }
}

void BatchRunner::guess_following() {
  guessed_to_ = std::min(batch_.operations.size(), next_ + guesses_.size());
  // Another thread has just written these, so they are likely in another core's cache.
  for (std::size_t i = next_; i < guessed_to_; ++i) __builtin_prefetch(&batch_.operations[i].key);
  for (std::size_t i = next_; i < guessed_to_; ++i) __builtin_prefetch(batch_.operations[i].key.data());
  for (std::size_t i = next_; i < guessed_to_; ++i) {
    const Operation& op = batch_.operations[i];
    const bool starts_at_end = op.kind == Kind::scan && op.reverse && op.end;
    guess(i) = {tables_[op.table].table.rows, starts_at_end ? *op.end : op.key, op.offset};
  }
  guess_paths(storage_.pool, storage_.loader, std::span(guesses_).first(guessed_to_ - next_));
}

// The page comes before the lock, so that nobody waits for a lock whose holder waits for that row's page.
bool BatchRunner::try_find_row() {
  const Operation& op = operation();
  if (op.writes() && !transactions_.try_admit_write()) return false;
  if (!storage_.tree.try_seek(guess(next_), at_)) {
    prefetch_following();
    return false;
  }
  if (op.kind == Kind::get && at_.found &&
      !try_admit_answer(std::min<std::size_t>(value_size(at_.cell()), op.length)))
    return false;
  return transactions_.locks().try_lock_key(transaction_.locks, table().rows, op.key,
                                            op.writes() || op.for_update ? Access::write : Access::read);
}

void BatchRunner::prefetch_following() {
  const std::size_t end = std::min(batch_.operations.size(), next_ + kMostOperationsAhead);
  for (prefetched_to_ = std::max(prefetched_to_, next_ + 1); prefetched_to_ < end; ++prefetched_to_) {
    const Operation& op = batch_.operations[prefetched_to_];
    storage_.tree.prefetch(tables_[op.table].table.rows, op.reverse ? op.end.value_or(op.key) : op.key);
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

// An answer that is about to become large waits while those of others take much memory.
bool BatchRunner::try_admit_answer(std::size_t more_bytes) {
  if (answer_.lease || answer_.wire_bytes() + more_bytes <= kSmallAnswerBytes) return true;
  if (may_begin_answer(*answer_.budget, storage_.answers, more_bytes)) return true;
  storage_.waiting_for_tick.push_back(storage_.fibers.current());
  return false;
}

// Puts the operation's slice of the value into the answer. A large value's must follow by read_large.
Result<Answer::Span> BatchRunner::begin_value(const Cell& row) {
  const std::size_t offset = std::min<std::size_t>(operation().offset, value_size(row));
  const std::size_t length = std::min<std::size_t>(operation().length, value_size(row) - offset);
  if (answer_.wire_bytes() + length > kMaxAnswerBytes) {
    return fail(Errc::too_large,
                "the answer would pass {}, so the transaction was rolled back; use smaller batches",
                format_size(kMaxAnswerBytes));
  }
  if (const std::size_t size = answer_.wire_bytes() + length; size > kSmallAnswerBytes) {
    if (!answer_.lease) answer_.lease = std::make_shared<MemoryBudget::Lease>(*answer_.budget);
    answer_.lease->grow_to(size);
    if (const Status room = check_unsent_answers(*answer_.budget, storage_.answers); !room)
      return with_context(room.error(), "the transaction was rolled back");
  }
  const Answer::Span span{static_cast<std::uint32_t>(answer_.bytes.size()),
                          static_cast<std::uint32_t>(length)};
  answer_.bytes.reserve(std::max(2 * kKiB, answer_.bytes.size() + length));
  if (!LargeValue::of(row)) answer_.bytes.append(row.value.substr(offset, length));
  return span;
}

Task BatchRunner::read_large(LargeValue large, Answer::Span span) {
  return rows_.read_large(table(), large, operation().offset, span.size, answer_.bytes);
}

Task BatchRunner::add() {
  const Operation& op = operation();
  Bytes stored;
  if (const auto large = LargeValue::of(at_.cell())) {
    co_await rows_.read_large(table(), *large, op.offset, op.length, stored);
    while (!try_find_row()) co_await storage_.fibers.park();
  } else {
    stored = at_.cell().value.substr(op.offset, op.length);
  }
  const std::optional<std::int64_t> sum = add_to(stored, op.delta);
  if (!sum) {
    co_await storage_.fibers.abandon(
        fail(Errc::invalid_argument,
             "adding {} overflows the integer in key {}, so the transaction was rolled back", op.delta,
             quoted_text(op.key)));
  }
  outcome().number = *sum;
  std::memcpy(stored.data(), &*sum, stored.size());
  note_write(stored.size());
  co_await rows_.patch(transaction_, table(), at_, op.offset, stored);
}

RangeCursor BatchRunner::cursor(RangeCursor::Locking locking) {
  const Operation& op = operation();
  return {storage_.tree, transactions_.locks(), transaction_,
          table().rows,  {op.key, op.end},      op.reverse && op.kind == Kind::scan,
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
  RangeCursor::Stretch stretch;
  while (!rows.is_done() && !room.is_used_up()) {
    while (!try_admit_answer(0) || !rows.try_step(room, stretch)) {
      if (!transaction_.locks.is_waiting()) prefetch_following();
      co_await storage_.fibers.park();
    }
    for (std::size_t i = 0; i < stretch.count; ++i) {
      const Cell row = stretch.leaf.cell(stretch.first + (op.reverse ? stretch.count - 1 - i : i));
      const Answer::Span key{static_cast<std::uint32_t>(answer_.bytes.size()),
                             static_cast<std::uint32_t>(row.key.size())};
      answer_.bytes.append(row.key);
      const Result<Answer::Span> value = begin_value(row);
      if (!value) co_await storage_.fibers.abandon(Failure(value.error()));
      answer_.rows.push_back({key, *value});
      ++outcome().rows;
      if (const auto large = LargeValue::of(row)) co_await read_large(*large, *value);
    }
    if (op.read_committed) transactions_.locks().release_brief(transaction_.locks, table().rows);
    co_await storage_.fibers.pace(1 + static_cast<int>(stretch.count / 16));
  }
  outcome().more = !rows.is_done();
}

Task BatchRunner::erase_range() {
  RangeCursor rows = cursor(RangeCursor::Locking::write);
  RangeCursor::Room room;
  RangeCursor::Stretch stretch;
  while (!rows.is_done()) {
    while (!transactions_.try_admit_write() || !rows.try_step(room, stretch)) co_await storage_.fibers.park();
    if (stretch.count > 0) {
      const Cell last = stretch.leaf.cell(stretch.first + stretch.count - 1);
      const Bytes key(last.key);
      const std::optional<LargeValue> large = LargeValue::of(last);
      for (std::size_t slot = stretch.first + stretch.count; slot-- > stretch.first;) {
        note_delete(stretch.leaf.cell(slot));
        rows_.erase_cell(transaction_, table(), table().rows, stretch.leaf, slot);
      }
      outcome().number += static_cast<std::int64_t>(stretch.count);
      if (stretch.leaf.count() == 0) {
        while (!storage_.tree.try_merge(table().rows, key)) co_await storage_.fibers.park();
      }
      if (large) co_await rows_.erase_large(transaction_, table(), *large);
    }
    co_await storage_.fibers.pace(1 + static_cast<int>(stretch.count / 4));
  }
}

}  // namespace regrow::node
