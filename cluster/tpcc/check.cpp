#include <memory>

#include "cluster/tpcc/consistency.hpp"
#include "cluster/tpcc/ledger_proof.hpp"
#include "cluster/tpcc/setup.hpp"
#include "cluster/tpcc/tables/row_access.hpp"

namespace regrow::tpcc {
namespace {

// The columns that serve as evidence never change, so each fetch can be a short transaction of its own.
Result<std::vector<std::optional<Bytes>>> fetch_evidence(client::Client& database,
                                                         std::span<const Evidence> wanted) {
  client::Batch batch;
  for (const Evidence& evidence : wanted)
    batch.get(name_of(evidence.table), evidence.key, {slice_of(evidence.columns)});
  REGROW_LET(results,
             database.transact([&](client::Transaction& transaction) { return transaction.commit(batch); }));
  std::vector<std::optional<Bytes>> stored;
  stored.reserve(results.size());
  for (const client::OperationResult& result : results) {
    stored.push_back(result.found ? std::optional<Bytes>(result.value) : std::nullopt);
  }
  return stored;
}

RowStream stream_table(client::Transaction& transaction, Table table) {
  return [scan = std::make_shared<client::Scan>(
              transaction.scan(name_of(table)))]() -> Result<const client::Row*> {
    const client::Row* row = scan->next();
    REGROW_TRY(scan->status());
    return row;
  };
}

}  // namespace

Result<CheckResult> check(const std::string& address, const CheckOptions& options) {
  REGROW_LET(database, client::Client::connect(address, client_options(options)));
  REGROW_LET(setup, read_setup(database));

  // The ledger is checked first, so that a wrong file name is reported before the long scan.
  std::optional<LedgerProof> proof;
  if (!options.ledger.empty()) {
    const FetchEvidence fetch = [&](std::span<const Evidence> wanted) {
      return fetch_evidence(database, wanted);
    };
    REGROW_LET(proven, prove_ledger(fetch, options));
    proof = std::move(proven);
  }

  REGROW_LET(result, database.transact([&](client::Transaction& transaction) -> Result<CheckResult> {
    if (options.ledger_only) return CheckResult{.warehouses = setup.warehouses};
    const OpenTable open = [&](Table table) { return stream_table(transaction, table); };
    return check_consistency(setup, open, options);
  }));
  if (proof) {
    result.ledger_commits = proof->commits;
    result.ledger_missing = proof->condition.violations;
    result.ledger_torn = proof->torn;
    result.conditions.push_back(std::move(proof->condition));
  }
  return std::move(result);
}

}  // namespace regrow::tpcc
