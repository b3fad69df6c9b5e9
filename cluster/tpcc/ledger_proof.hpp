#pragma once

#include <span>

#include "cluster/tpcc/tpcc.hpp"
#include "cluster/tpcc/transactions/ledger.hpp"

// Proves that a ledger's transactions are in the database. For each transaction it reads some columns that
// the transaction wrote and that never change again. The consistency conditions then vouch for the
// transaction's other writes.
namespace regrow::tpcc {

// Some columns of one row, and the bytes that an acknowledged transaction must have left there.
struct Evidence {
  Table table;
  Bytes key;
  Columns columns;
  Bytes expected;
};

// The stored columns for each piece of evidence, or nothing where there is no such row.
using FetchEvidence = std::function<Result<std::vector<std::optional<Bytes>>>(std::span<const Evidence>)>;

struct LedgerProof {
  ConditionResult condition{"ledger: every acknowledged commit is there"};
  std::uint64_t commits = 0;
  bool torn = false;
};

Result<LedgerProof> prove_ledger(const FetchEvidence& fetch, const CheckOptions& options);

}  // namespace regrow::tpcc
