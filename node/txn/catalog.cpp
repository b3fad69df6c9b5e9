#include "node/txn/catalog.hpp"

namespace regrow::node {
namespace {

constexpr PageId kRoot = Catalog::kSelf.rows;
constexpr KeyRange kNamelessKeys{"d", "e"};

Bytes name_key(ByteView name) { return "n" + Bytes(name); }
Table table_in(const Cell& row) {
  return {load<PageId>(row.value.data()), load<PageId>(row.value.data() + 4)};
}

Failure unknown_table(ByteView name) {
  return fail(Errc::unknown_table, "there is no table {}; `regrow table list` shows the tables",
              quoted_text(name));
}

}  // namespace

Catalog::Catalog(const Parts& parts) : parts_(parts) {
  if (parts.log.end() != Lsn{}) return;
  LogRecord mark{.type = RecordType::mark, .group_goes_on = true, .body = "created"};
  parts.log.append(mark);
  const PageId root = parts.tree.create({});
  REGROW_ASSERT(root == kRoot);
  parts.log.want_durable(parts.log.end());
}

bool Catalog::try_open(Transaction& transaction, ByteView name, Table& table) {
  LockTable& locks = parts_.transactions.locks();
  auto found = known_.find(name);
  if (found == known_.end()) {
    const Bytes key = name_key(name);
    Position at;
    if (!parts_.tree.try_seek(kRoot, key, at) ||
        !locks.try_lock_briefly(transaction.locks, kRoot, {key, key + '\0'})) {
      return false;
    }
    locks.release_brief(transaction.locks, kRoot);
    if (!at.found) return parts_.fibers.fail_current(unknown_table(name));
    found = known_.emplace(name, table_in(at.cell())).first;
  }
  table = found->second;
  return locks.try_lock_intent(transaction.locks, table.rows, Access::read);
}

std::vector<Bytes> Catalog::used_names(std::size_t most) const {
  std::vector<Bytes> names;
  for (auto entry = known_.begin(); entry != known_.end() && names.size() < most; ++entry)
    names.push_back(entry->first);
  return names;
}

std::optional<Bytes> Catalog::name_of(PageId rows) const {
  const auto found = std::ranges::find(known_, rows, [](const auto& entry) { return entry.second.rows; });
  return found == known_.end() ? std::nullopt : std::optional(found->first);
}

std::optional<ByteView> Catalog::name_in(ByteView key) {
  return key.starts_with('n') ? std::optional(key.substr(1)) : std::nullopt;
}

Bytes Catalog::nameless_key(const Transaction& transaction) const {
  Bytes key(kNamelessKeys.low);
  append_ordered(key, parts_.log.end().value);
  append_ordered(key, transaction.locks.id());
  return key;
}

bool Catalog::try_seek_locked(Transaction& transaction, ByteView key, Position& at) {
  return parts_.transactions.locks().try_lock_key(transaction.locks, kRoot, key, Access::write) &&
         parts_.tree.try_seek(kRoot, key, at);
}

Task Catalog::move_row(Transaction& transaction, ByteView from, ByteView to) {
  Position at;
  while (!try_seek_locked(transaction, from, at)) co_await parts_.fibers.park();
  const Bytes value(at.cell().value);
  co_await parts_.rows.erase(transaction, kSelf, from, at);
  while (!try_seek_locked(transaction, to, at)) co_await parts_.fibers.park();
  co_await parts_.rows.put(transaction, kSelf, to, value, at);
}

Task Catalog::create(Transaction& transaction, ByteView name) {
  Fibers& fibers = parts_.fibers;
  const Bytes key = name_key(name);
  Position at;
  while (!parts_.transactions.try_admit_write() || !try_seek_locked(transaction, key, at))
    co_await fibers.park();
  if (at.found)
    co_await fibers.abandon(fail(Errc::already_exists, "the table {} exists already", quoted_text(name)));

  const Bytes nameless = nameless_key(transaction);
  while (!try_seek_locked(transaction, nameless, at) ||
         !parts_.tree.try_make_room(kRoot, nameless, sizeof(Table), at) || !parts_.space.try_prepare(2)) {
    co_await fibers.park();
  }
  Bytes roots;
  append_fixed(roots, parts_.tree.create(kInGroup));
  append_fixed(roots, parts_.tree.create(kInGroup));
  parts_.editor.insert(at.leaf(), at.slot(), {nameless, roots}, {});
  may_have_nameless_ = true;
  transaction.effect.kind = CommitEffect::Kind::create_table;
  transaction.table_names.emplace_back(name);
  co_await move_row(transaction, nameless, key);
}

Task Catalog::drop(Transaction& transaction, ByteView name) {
  Fibers& fibers = parts_.fibers;
  const Bytes key = name_key(name);
  Position at;
  while (!parts_.transactions.try_admit_write() || !try_seek_locked(transaction, key, at))
    co_await fibers.park();
  if (!at.found) co_await fibers.abandon(unknown_table(name));
  const Table table = table_in(at.cell());
  while (!parts_.transactions.locks().try_lock_table(transaction.locks, table.rows, Access::write))
    co_await fibers.park();

  known_.erase(Bytes(name));
  transaction.effect.kind = CommitEffect::Kind::drop_table;
  transaction.table_names.emplace_back(name);
  const Bytes nameless = nameless_key(transaction);
  co_await move_row(transaction, key, nameless);
  may_have_nameless_ = true;
}

Task Catalog::list(Transaction& transaction, std::vector<Entry>& entries) {
  RangeCursor cursor(parts_.tree, parts_.transactions.locks(), transaction, kRoot, {}, false,
                     RangeCursor::Locking::read);
  RangeCursor::Room room;
  RangeCursor::RowSpan span;
  while (!cursor.is_done()) {
    while (!cursor.try_step(room, span)) co_await parts_.fibers.park();
    for (std::size_t i = 0; i < span.count; ++i) {
      const Cell row = span.leaf.cell(span.first + i);
      entries.push_back({{}, table_in(row)});
      entries.back().name = name_in(row.key);
    }
    co_await parts_.fibers.pace(static_cast<int>(span.count));
  }
}

void Catalog::free_dropped_tables() {
  if (is_freeing_ || !std::exchange(may_have_nameless_, false)) return;
  is_freeing_ = true;
  parts_.transactions.start_job(std::bind_front(&Catalog::free_first_dropped, this), [this](auto&& outcome) {
    is_freeing_ = false;
    if (!outcome) may_have_nameless_ = true;
  });
}

Task Catalog::free_first_dropped(Transaction& transaction) {
  Fibers& fibers = parts_.fibers;
  LockTable& locks = parts_.transactions.locks();
  RangeCursor cursor(parts_.tree, locks, transaction, kRoot, kNamelessKeys, false,
                     RangeCursor::Locking::brief);
  RangeCursor::Room room{.rows = 1};
  RangeCursor::RowSpan span;
  while (span.count == 0) {
    if (cursor.is_done()) co_return;
    while (!cursor.try_step(room, span)) co_await fibers.park();
  }
  // The row is committed, so only this fiber can take it away.
  const Bytes key(span.leaf.key(span.first));
  const Table table = table_in(span.leaf.cell(span.first));
  locks.release_brief(transaction.locks, kRoot);
  may_have_nameless_ = true;

  Position at;
  while (!try_seek_locked(transaction, key, at)) co_await fibers.park();
  for (const PageId root : {table.rows, table.overflow}) {
    for (bool done = false; !done;) {
      while (!parts_.transactions.try_admit_write() || !parts_.tree.try_dismantle(root, done))
        co_await fibers.park();
      co_await fibers.pace(2);
    }
  }
  while (!parts_.tree.try_seek(kRoot, key, at) || !parts_.space.try_prepare_free(table.rows) ||
         !parts_.space.try_prepare_free(table.overflow)) {
    co_await fibers.park();
  }
  parts_.space.free(table.rows);
  parts_.space.free(table.overflow);
  parts_.editor.erase(at.leaf(), at.slot(), 1, {});
  while (!parts_.tree.try_merge(kRoot, key)) co_await fibers.park();
}

}  // namespace regrow::node
