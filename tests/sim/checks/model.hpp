#pragma once

#include <map>

#include "tests/sim/checks/history.hpp"

namespace regrow::sim {

// The database as maps in memory, on which transactions run one at a time.
class Model {
 public:
  // Runs the first `steps` of the transaction. Gives the first answer that the node should not have given.
  // One of keep and undo must follow.
  std::optional<std::string> run(const Transaction& transaction, std::size_t steps);
  bool has_changes() const;
  void keep();
  void undo();

  // Whether a read-committed scan could have met this row now.
  bool has_row(const Operation& scan, const std::pair<Bytes, Bytes>& row) const;

 private:
  using Table = std::map<Bytes, Bytes>;
  struct Change {
    Table* table;
    Bytes key;
    std::optional<Bytes> before;
  };
  // What the node should answer, as far as it differs from what it did.
  struct Verdict {
    std::optional<Errc> error;
    std::optional<std::string> mismatch;
  };

  Verdict run_step(const Request& request, const Reply* reply);
  Verdict run_operation(const Operation& operation, const Outcome* seen);
  static Verdict scan(const Table& table, const Operation& operation, const Outcome* seen);
  void set(Table& table, const Bytes& key, std::optional<Bytes> value);

  std::map<std::string, Table> tables_;
  std::vector<Change> changes_;
  std::optional<std::string> toggled_table_;  // To be created or dropped by keep.
};

// What the commits that end at or below `lsn`, and that no takeover has lost, have made. None may be under
// way.
Model model_at(const std::deque<Transaction>& transactions, const std::vector<Reign>& reigns, Lsn lsn,
               Journal& journal);

}  // namespace regrow::sim
