#pragma once

#include "node/sessions/request.hpp"
#include "node/txn/catalog.hpp"

namespace regrow::node {

// Pages done and pages in all, of a long job. Both are 0 when none runs.
struct Progress {
  std::uint64_t done = 0;
  std::uint64_t total = 0;
};

// One run of `regrow check`, while transactions go on. The invariants:
//
//   - every page on the device is intact and as recent as the page recovery index says, or is repaired;
//   - a tree's pages are well formed, one level apart, and marked as used in the space map;
//   - keys rise within a page, and lie between the fences that its ancestors give;
//   - no page is in two places, and every used page is in a tree;
//   - a large value has its chunks, and no chunk is left over.
class Checker {
 public:
  Checker(Storage& storage, Transactions& transactions, Catalog& catalog, Transaction& transaction,
          CheckReport& report, Progress& progress);
  ~Checker() { progress_ = {}; }
  Checker(const Checker&) = delete;
  Checker& operator=(const Checker&) = delete;

  Task run();

 private:
  struct Totals {
    std::uint64_t cells = 0;
    std::uint64_t chunks_needed = 0;
  };

  // A page on the last path walked, which is not checked again while it stays there.
  struct Visit {
    PageId page;
    std::size_t parent_slot = 0;
    bool is_sound = false;
  };

  Task check_table(const Catalog::Entry& entry);
  Task check_tree(PageId root, std::optional<Table> with_large_values, Totals& totals);
  // Like BTree::try_seek, but it checks each page before it relies on it, and stops at one that is not sound.
  bool try_descend(PageId root, ByteView key, Position& at, std::vector<Visit>& visits);
  void note_seen(PageId page);
  bool check_page(const Position& at, std::size_t step);
  Task check_large(Table table, Bytes key, LargeValue large);
  Task check_space();
  bool is_unchanged(PageId page) const { return storage_.index[page] < start_; }
  void report(std::string problem);

  Storage& storage_;
  Transactions& transactions_;
  Catalog& catalog_;
  Transaction& transaction_;
  CheckReport& report_;
  Progress& progress_;
  Lsn start_;
  std::vector<bool> seen_;
  std::string subject_;
};

}  // namespace regrow::node
