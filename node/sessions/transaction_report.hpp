#pragma once

#include "node/sessions/request.hpp"
#include "node/txn/catalog.hpp"

// Describes open transactions and their waits to people. Nothing here changes any state.
namespace regrow::node {

// The oldest open transactions, the node's own too.
TransactionList list_transactions(const Transactions& transactions, Instant now, std::size_t most);

// The error for a request of `waiter` whose deadline has passed. It names the awaited lock, and who is in the
// way. The keys in the message are users' bytes, so the message goes only to the waiter's client.
Error explain_timeout(const Transaction& waiter, const Transactions& transactions, const Catalog& catalog,
                      Instant now);

}  // namespace regrow::node
