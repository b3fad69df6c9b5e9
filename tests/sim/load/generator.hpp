#pragma once

#include <vector>

#include "common/sim/random.hpp"
#include "tests/sim/cluster/messages.hpp"

namespace regrow::sim {

// Makes up the batches of transactions. `random` must outlive it.
class Generator {
 public:
  struct Table {
    std::string name;
    std::uint32_t keys;
    std::size_t key_padding;  // A prefix that all share, so that few fit in a branch.
    std::size_t least_value_bytes;
    std::size_t most_value_bytes;
  };

  // The first tables last. The last may come and go, under changing names.
  explicit Generator(Random& random);

  const std::vector<Table>& tables() const { return tables_; }
  Table& passing_table() { return tables_.back(); }

  // Transactions that fill the lasting tables to several times the smallest pool.
  std::vector<Request> population();
  std::vector<Request> transaction();

 private:
  Bytes key(const Table& table, std::uint64_t number) const;
  Bytes value(std::size_t size);
  std::uint64_t key_number(const Table& table);
  Operation put(const Table& table, std::uint64_t number);
  Operation scan(const Table& table);
  Operation read(const Table& table);
  Operation write(const Table& table);
  const Table& any_table();
  std::vector<Request> large_transaction();

  Random& random_;
  std::vector<Table> tables_;
  Bytes noise_;
  std::uint64_t values_ = 0;
  std::uint64_t hot_keys_;
};

}  // namespace regrow::sim
