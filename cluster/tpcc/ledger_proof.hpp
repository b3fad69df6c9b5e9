#pragma once

#include <span>

#include "cluster/tpcc/ledger.hpp"
#include "cluster/tpcc/tpcc.hpp"

// Proves that a ledger's transactions are in the database, by columns that each wrote and that never change
// again. The consistency conditions tie the rest of a transaction's writes to those.
namespace regrow::tpcc {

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
