#include "node/sessions/transaction_report.hpp"

#include "node/sessions/backup_link.hpp"

namespace regrow::node {
namespace {

// Such as "a lock on the key 'k' of the table 't'".
std::string awaited_lock_text(const LockTable::Awaited& awaited, const Catalog& catalog) {
  if (awaited.table == BackupLink::kLock) return "the lock that lets one backup run at a time";
  if (awaited.table == Catalog::kSelf.rows) {
    const std::optional<ByteView> name = Catalog::name_in(awaited.keys.low);
    return name ? "a lock on the name of the table " + quoted_text(*name) : "a lock on the list of tables";
  }
  const std::optional<Bytes> table = catalog.name_of(awaited.table);
  const std::string named = table ? "the table " + quoted_text(*table) : "a table that is being dropped";
  if (awaited.scope == LockTable::Scope::table) return "a lock on the whole of " + named;
  if (awaited.scope == LockTable::Scope::key)
    return fmt::format("a lock on the key {} of {}", quoted_text(awaited.keys.low), named);
  return fmt::format("a lock on the keys from {} {} of {}", quoted_text(awaited.keys.low),
                     awaited.keys.high ? "up to " + quoted_text(*awaited.keys.high) : "to the end", named);
}

TransactionInfo::State state_of(const Transaction& transaction) {
  if (transaction.is_idle) return TransactionInfo::State::idle;
  if (transaction.rolling_back) return TransactionInfo::State::rolling_back;
  return transaction.locks.is_waiting() ? TransactionInfo::State::blocked : TransactionInfo::State::running;
}

}  // namespace

TransactionList list_transactions(const Transactions& transactions, Instant now, std::size_t most) {
  constexpr std::size_t kMostTables = 8;
  constexpr std::size_t kMostBlockers = 16;
  TransactionList all;
  for (const auto& [id, transaction] : transactions.open()) {
    if (all.size() == most) break;
    const auto& names = transaction.table_names;
    all.push_back(
        {.id = id,
         .client = transaction.client != nullptr ? transaction.client->text() : "",
         .state = state_of(transaction),
         .age_ms = static_cast<std::uint64_t>((now - transaction.began) / std::chrono::milliseconds(1)),
         .bytes_written = transaction.bytes_written,
         .tables = {names.begin(), names.begin() + std::min(names.size(), kMostTables)},
         .blocked_by = transactions.blockers_of(transaction, kMostBlockers)});
  }
  return all;
}

Error explain_timeout(const Transaction& waiter, const Transactions& transactions, const Catalog& catalog,
                      Instant now) {
  const std::string opening = "the deadline passed, and the transaction was rolled back. It was waiting for ";
  const std::vector<std::uint64_t> blockers = transactions.blockers_of(waiter, 1);
  if (blockers.empty()) return {Errc::timeout, opening + "a page or the log; see `regrow status`"};

  const LockTable::Awaited awaited = LockTable::awaited_by(waiter.locks);
  const Transaction& blocker = transactions.open().at(blockers.front());
  std::string who = blocker.rolling_back ? "being rolled back" : "the node's own work";
  if (blocker.client != nullptr) who = "of " + blocker.client->text() + (blocker.is_idle ? ", idle" : "");
  return {Errc::timeout,
          fmt::format("{}{}, {} transaction {} ({}, {:.1f} s old); see `regrow txn list`", opening,
                      awaited_lock_text(awaited, catalog), awaited.is_held ? "held by" : "in line behind",
                      blockers.front(), who, std::chrono::duration<double>(now - blocker.began).count())};
}

}  // namespace regrow::node
