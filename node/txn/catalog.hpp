#pragma once

#include "node/txn/range_cursor.hpp"

namespace regrow::node {

// Its rows are laid out in common/format/table.hpp. Creating and dropping only move a row between the two
// kinds, so they commit and roll back like any write.
class Catalog {
 public:
  static constexpr Table kSelf{kCatalogRoot, PageId{}};

  struct Entry {
    std::optional<Bytes> name;
    Table table;
  };

  // Formats the database if its log is empty.
  Catalog(Storage& storage, Transactions& transactions, Rows& rows);

  // Finds a table, and keeps it from being dropped while the transaction is open.
  bool try_open(Transaction& transaction, ByteView name, Table& table);
  Task create(Transaction& transaction, ByteView name);
  Task drop(Transaction& transaction, ByteView name);
  // In order of name, after those without one.
  Task list(Transaction& transaction, std::vector<Entry>& entries);

  // Of the tables that were opened since the start, in order.
  std::vector<Bytes> used_names(std::size_t most) const;

  // Of a table that was opened, by the root of its rows, unless it is being dropped.
  std::optional<Bytes> name_of(PageId rows) const;
  // Of the table that one of the catalog's keys stands for, unless that has none.
  static std::optional<ByteView> name_in(ByteView key);

  // Frees the tables without a name, in the background, if there may be any.
  void reap();

 private:
  Bytes nameless_key(const Transaction& transaction) const;
  Task move_row(Transaction& transaction, ByteView from, ByteView to);
  Task reap_first(Transaction& transaction);
  bool try_seek_locked(Transaction& transaction, ByteView key, Position& at);

  Storage& storage_;
  Transactions& transactions_;
  Rows& rows_;
  // Committed tables. A drop takes its table out once nobody else uses it.
  std::map<Bytes, Table, std::less<>> known_;
  bool may_have_nameless_ = true;
  bool reaping_ = false;
};

}  // namespace regrow::node
