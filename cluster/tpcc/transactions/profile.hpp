#pragma once

#include <optional>

#include "cluster/client/options.hpp"
#include "cluster/tpcc/tables/row_access.hpp"
#include "cluster/tpcc/transactions/inputs.hpp"
#include "cluster/tpcc/transactions/ledger.hpp"

namespace regrow::tpcc {

// One transaction with its inputs, as a series of batches. The specification calls this a transaction
// profile. It does no I/O: the run's driver owns it, sends its batches and brings back the results.
//
// All writers lock tables in one order (orders, customer, stock, district, warehouse) and stock rows in key
// order, so writers do not deadlock with each other. That order also locks the rows that may have to come
// from disk before the hot rows. A warehouse is locked only at the end of a committing batch. A district
// stays locked across a round trip only when NewOrder takes the next order number.
class Profile {
 public:
  virtual ~Profile() = default;

  // Builds the first batch, which leaves the transaction open. Calling it again starts over with the same
  // inputs.
  virtual void begin(RowRequests out) = 0;

  // Builds the next batch from the results of the previous batch, and says how the new batch ends.
  virtual Result<client::Ending> advance(RowAnswers in, RowRequests out) = 0;

  // Completes the output from the results of the last batch.
  virtual Status finish(RowAnswers in) = 0;

  // What the committing batch wrote, if anything.
  virtual std::optional<LedgerEntry> ledger_entry() const { return std::nullopt; }
};

inline void find_by_name(const CustomerChoice& choice, RowRequests out) {
  out.scan<CustomerByName>(LastNameKey{choice.district, *choice.last_name}, kAllColumns<CustomerByName>);
}

// Reads the result of find_by_name. Clause 2.5.2.2 takes the match at n / 2, rounded up and counted from 1.
inline CustomerId middle_match(RowAnswers& in, CustomerByName& entry) {
  const auto matches = in.rows<CustomerByName>();
  if (matches.empty()) return 0;
  return in.read(matches[(matches.size() - 1) / 2], entry, kAllColumns<CustomerByName>).id;
}

}  // namespace regrow::tpcc
