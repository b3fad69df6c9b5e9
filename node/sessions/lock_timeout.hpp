#pragma once

#include <string>

#include "node/txn/lock_table.hpp"

namespace regrow::node {

// What a transaction waited for, for its timeout's message: "a lock on the key 'k' of the table 't'". `table`
// is the table's name, if it has one. The keys are users' bytes, so this text goes only to their client.
std::string awaited_lock_text(const LockTable::Awaited& awaited, const std::optional<Bytes>& table);

}  // namespace regrow::node
