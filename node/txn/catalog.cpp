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

Catalog::Catalog(Storage& storage, Transactions& transactions, Rows& rows)
    : storage_(storage), transactions_(transactions), rows_(rows) {
  if (storage.log.end() != Lsn{}) return;
  LogRecord mark{.type = RecordType::mark, .group_goes_on = true, .body = "created"};
  storage.log.append(mark);
  TreePage(storage.editor.draft()).format(0);
  const PageId root = storage.editor.replace(storage.space.allocate(), storage.editor.draft(), {}).page;
  REGROW_ASSERT(root == kRoot);
  storage.log.want_durable(storage.log.end());
}

bool Catalog::try_open(Transaction& transaction, ByteView name, Table& table) {
  LockTable& locks = transactions_.locks();
  auto found = known_.find(name);
  if (found == known_.end()) {
    const Bytes key = name_key(name);
    Position at;
    if (!storage_.tree.try_seek(kRoot, key, at) ||
        !locks.try_lock_briefly(transaction.locks, kRoot, {key, key + '\0'})) {
      return false;
    }
    locks.release_brief(transaction.locks, kRoot);
    if (!at.found) {
      storage_.fibers.interrupt(storage_.fibers.current(), unknown_table(name).value());
      return false;
    }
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
  append_ordered(key, storage_.log.end().value);
  append_ordered(key, transaction.locks.id());
  return key;
}

bool Catalog::try_seek_locked(Transaction& transaction, ByteView key, Position& at) {
  return transactions_.locks().try_lock_key(transaction.locks, kRoot, key, Access::write) &&
         storage_.tree.try_seek(kRoot, key, at);
}

Task Catalog::move_row(Transaction& transaction, ByteView from, ByteView to) {
  Position at;
  while (!try_seek_locked(transaction, from, at)) co_await storage_.fibers.park();
  const Bytes value(at.cell().value);
  co_await rows_.erase(transaction, kSelf, from, at);
  while (!try_seek_locked(transaction, to, at)) co_await storage_.fibers.park();
  co_await rows_.put(transaction, kSelf, to, value, at);
}

Task Catalog::create(Transaction& transaction, ByteView name) {
  Fibers& fibers = storage_.fibers;
  const Bytes key = name_key(name);
  Position at;
  while (!transactions_.try_admit_write() || !try_seek_locked(transaction, key, at)) co_await fibers.park();
  if (at.found)
    co_await fibers.abandon(fail(Errc::already_exists, "the table {} exists already", quoted_text(name)));

  const Bytes nameless = nameless_key(transaction);
  while (!try_seek_locked(transaction, nameless, at) ||
         !storage_.tree.try_make_room(kRoot, nameless, sizeof(Table), at) || !storage_.space.try_prepare(2)) {
    co_await fibers.park();
  }
  Bytes roots;
  append_fixed(roots, storage_.tree.create());
  append_fixed(roots, storage_.tree.create());
  storage_.editor.insert(at.leaf(), at.slot(), {nameless, roots}, {});
  may_have_nameless_ = true;
  transaction.effect.kind = CommitEffect::Kind::create_table;
  transaction.table_names.emplace_back(name);
  co_await move_row(transaction, nameless, key);
}

Task Catalog::drop(Transaction& transaction, ByteView name) {
  Fibers& fibers = storage_.fibers;
  const Bytes key = name_key(name);
  Position at;
  while (!transactions_.try_admit_write() || !try_seek_locked(transaction, key, at)) co_await fibers.park();
  if (!at.found) co_await fibers.abandon(unknown_table(name));
  const Table table = table_in(at.cell());
  while (!transactions_.locks().try_lock_table(transaction.locks, table.rows, Access::write))
    co_await fibers.park();

  known_.erase(Bytes(name));
  transaction.effect.kind = CommitEffect::Kind::drop_table;
  transaction.table_names.emplace_back(name);
  const Bytes nameless = nameless_key(transaction);
  co_await move_row(transaction, key, nameless);
  may_have_nameless_ = true;
}

Task Catalog::list(Transaction& transaction, std::vector<Entry>& entries) {
  RangeCursor cursor(storage_.tree, transactions_.locks(), transaction, kRoot, {}, false,
                     RangeCursor::Locking::read);
  RangeCursor::Room room;
  RangeCursor::Stretch stretch;
  while (!cursor.is_done()) {
    while (!cursor.try_step(room, stretch)) co_await storage_.fibers.park();
    for (std::size_t i = 0; i < stretch.count; ++i) {
      const Cell row = stretch.leaf.cell(stretch.first + i);
      entries.push_back({{}, table_in(row)});
      entries.back().name = name_in(row.key);
    }
    co_await storage_.fibers.pace(static_cast<int>(stretch.count));
  }
}

void Catalog::reap() {
  if (reaping_ || !std::exchange(may_have_nameless_, false)) return;
  reaping_ = true;
  Transaction& transaction = transactions_.begin();
  transaction.fiber =
      storage_.fibers.start(reap_first(transaction), [this, &transaction](const Status& outcome) {
        reaping_ = false;
        if (!outcome) may_have_nameless_ = true;
        // It holds locks, but has logged nothing that could be undone.
        transactions_.roll_back(transaction);
      });
}

Task Catalog::reap_first(Transaction& transaction) {
  Fibers& fibers = storage_.fibers;
  LockTable& locks = transactions_.locks();
  RangeCursor cursor(storage_.tree, locks, transaction, kRoot, kNamelessKeys, false,
                     RangeCursor::Locking::brief);
  RangeCursor::Room room{.rows = 1};
  RangeCursor::Stretch stretch;
  while (stretch.count == 0) {
    if (cursor.is_done()) co_return;
    while (!cursor.try_step(room, stretch)) co_await fibers.park();
  }
  // The row is committed, so only this fiber can take it away.
  const Bytes key(stretch.leaf.key(stretch.first));
  const Table table = table_in(stretch.leaf.cell(stretch.first));
  locks.release_brief(transaction.locks, kRoot);
  may_have_nameless_ = true;

  Position at;
  while (!try_seek_locked(transaction, key, at)) co_await fibers.park();
  for (const PageId root : {table.rows, table.overflow}) {
    for (bool done = false; !done;) {
      while (!transactions_.try_admit_write() || !storage_.tree.try_dismantle(root, done))
        co_await fibers.park();
      co_await fibers.pace(2);
    }
  }
  while (!storage_.tree.try_seek(kRoot, key, at) || !storage_.space.try_prepare_free(table.rows) ||
         !storage_.space.try_prepare_free(table.overflow)) {
    co_await fibers.park();
  }
  storage_.space.free(table.rows);
  storage_.space.free(table.overflow);
  storage_.editor.erase(at.leaf(), at.slot(), 1, {});
  while (!storage_.tree.try_merge(kRoot, key)) co_await fibers.park();
}

}  // namespace regrow::node
