#include "node/sessions/lock_timeout.hpp"

#include "node/sessions/backup_link.hpp"
#include "node/txn/catalog.hpp"

namespace regrow::node {

std::string awaited_lock_text(const LockTable::Awaited& awaited, const std::optional<Bytes>& table) {
  if (awaited.table == BackupLink::kLock) return "the lock that lets one backup run at a time";
  if (awaited.table == Catalog::kSelf.rows) {
    const std::optional<ByteView> name = Catalog::name_in(awaited.keys.low);
    return name ? "a lock on the name of the table " + quoted_text(*name) : "a lock on the list of tables";
  }
  const std::string named = table ? "the table " + quoted_text(*table) : "a table that is being dropped";
  if (awaited.scope == LockTable::Scope::table) return "a lock on the whole of " + named;
  if (awaited.scope == LockTable::Scope::key)
    return fmt::format("a lock on the key {} of {}", quoted_text(awaited.keys.low), named);
  return fmt::format("a lock on the keys from {} {} of {}", quoted_text(awaited.keys.low),
                     awaited.keys.high ? "up to " + quoted_text(*awaited.keys.high) : "to the end", named);
}

}  // namespace regrow::node
