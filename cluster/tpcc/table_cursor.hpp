#pragma once

#include <optional>

#include "cluster/client/results.hpp"
#include "cluster/tpcc/findings.hpp"
#include "cluster/tpcc/tables/schema.hpp"

namespace regrow::tpcc {

// The next row of a table in key order, or null at its end. A row lasts until the next call.
using RowStream = std::function<Result<const client::Row*>()>;
using OpenTable = std::function<RowStream(Table)>;

// Walks a whole table once in key order, as one side of a merge join. A row violates Condition::rows if it is
// malformed, or if the cursor passes it without anyone having asked for it. `findings` must outlive the
// cursor.
template <class Row>
class TableCursor {
 public:
  struct Entry {
    typename Row::Key key;
    Row row;
  };

  TableCursor(const OpenTable& open, Findings& findings) : stream_(open(Row::kTable)), findings_(findings) {
    fetch();
  }

  // The next row whose key begins with `prefix`. Prefixes must be asked for in key order.
  template <class Prefix>
  std::optional<Entry> take(const Prefix& prefix) {
    const Bytes wanted = pack_key(prefix);
    while (next_ && next_key_ < wanted) pass_over();
    if (!next_ || !next_key_.starts_with(wanted)) return std::nullopt;
    const Entry entry = *next_;
    fetch();
    return entry;
  }

  // The row with this key, whose absence violates Condition::rows.
  std::optional<Row> require(const typename Row::Key& key) {
    if (const auto entry = take(key)) return entry->row;
    complain("lacks the row", pack_key(key));
    return std::nullopt;
  }

  // Passes over the rest of the rows that begin with `prefix`.
  template <class Prefix>
  void pass_through(const Prefix& prefix) {
    const Bytes last = pack_key(prefix);
    while (next_ && (next_key_ < last || next_key_.starts_with(last))) pass_over();
  }

  std::uint64_t passed_over() const { return passed_over_; }

  void finish() {
    while (next_) pass_over();
  }

  void complain(std::string_view problem, ByteView key) {
    violate(findings_[Condition::rows], "{} {} {}", name_of(Row::kTable), problem, quoted_text(key));
  }

 private:
  void pass_over() {
    complain("has the stray row", next_key_);
    ++passed_over_;
    fetch();
  }

  void fetch() {
    next_.reset();
    while (findings_.status) {
      const auto row = stream_();
      if (!row) findings_.status = with_context(row.error(), fmt::format("reading {}", name_of(Row::kTable)));
      if (!row || *row == nullptr) return;
      ++findings_.rows;
      Entry entry;
      if (unpack_key((*row)->key, entry.key) && decode((*row)->value, entry.row)) {
        next_ = entry;
        next_key_ = (*row)->key;
        return;
      }
      complain("has the malformed row", (*row)->key);
    }
  }

  RowStream stream_;
  Findings& findings_;
  std::optional<Entry> next_;
  Bytes next_key_;
  std::uint64_t passed_over_ = 0;
};

}  // namespace regrow::tpcc
