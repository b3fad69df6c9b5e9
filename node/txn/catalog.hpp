#pragma once

#include "node/txn/range_cursor.hpp"

namespace regrow::node {

// The list of tables, which is itself a table. Its rows are laid out in common/format/table.hpp. The Engine
// owns the catalog.
//
// A table's row is filed either under the table's name, or under a key without a name. Creating and dropping
// only move the row between those two kinds, so they commit and roll back like any write. The pages of a
// table without a name are freed in the background, and only once its row is committed (R2).
class Catalog {
 public:
  static constexpr Table kSelf{kCatalogRoot, PageId{}};

  struct Entry {
    std::optional<Bytes> name;
    Table table;
  };

  struct Parts {
    Fibers& fibers;
    LogBuffer& log;
    PageEditor& editor;
    SpaceMap& space;
    BTree& tree;
    Transactions& transactions;
    Rows& rows;
  };

  // Formats the database if its log is empty.
  explicit Catalog(const Parts& parts);

  // Finds a table, and keeps it from being dropped while the transaction is open.
  bool try_open(Transaction& transaction, ByteView name, Table& table);
  Task create(Transaction& transaction, ByteView name);
  Task drop(Transaction& transaction, ByteView name);
  // Gives the tables without a name, and then the others in order of name.
  Task list(Transaction& transaction, std::vector<Entry>& entries);

  // The names of the tables that were opened since the start, in order.
  std::vector<Bytes> used_names(std::size_t most) const;

  // The name of the table with this root. None if the table has not been opened, or is being dropped.
  std::optional<Bytes> name_of(PageId rows) const;
  // The table name in a key of the catalog. None for the key of a table without a name.
  static std::optional<ByteView> name_in(ByteView key);

  // Frees the tables without a name, in the background, if there may be any.
  void free_dropped_tables();

 private:
  Bytes nameless_key(const Transaction& transaction) const;
  Task move_row(Transaction& transaction, ByteView from, ByteView to);
  Task free_first_dropped(Transaction& transaction);
  bool try_seek_locked(Transaction& transaction, ByteView key, Position& at);

  Parts parts_;
  // A cache of committed tables. A drop takes its table out as soon as it has locked the whole table.
  std::map<Bytes, Table, std::less<>> known_;
  bool may_have_nameless_ = true;
  bool is_freeing_ = false;
};

}  // namespace regrow::node
