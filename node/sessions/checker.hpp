#pragma once

#include "node/sessions/request.hpp"
#include "node/txn/catalog.hpp"

namespace regrow::node {

// A long job's progress, in pages. Both numbers are 0 when no such job runs.
struct Progress {
  std::uint64_t done = 0;
  std::uint64_t total = 0;
};

// One run of `regrow check`, in the fiber of its request, while transactions go on. It checks that:
//
//   - every page on the device is intact and as recent as the page recovery index says, or is repaired;
//   - a tree's pages are well formed, one level apart, and marked as used in the space map;
//   - keys rise within a page, and lie between the fences that its ancestors give;
//   - no page is in two places, and every used page is in a tree;
//   - a large value has its chunks, and no chunk is left over.
class Checker {
 public:
  struct Parts {
    Fibers& fibers;
    const LogBuffer& log;
    const RecoveryIndex& index;
    PageLoader& loader;
    BTree& tree;
    const Transactions& transactions;
    Catalog& catalog;
  };

  // `progress` is cleared at the end, also if the fiber is interrupted.
  static Task run(Parts parts, Transaction& transaction, CheckReport& report, Progress& progress);

 private:
  Checker(const Parts& parts, CheckReport& report, Progress& progress)
      : parts_(parts), report_(report), progress_(progress) {}
  struct Totals {
    std::uint64_t cells = 0;
    std::uint64_t chunks_needed = 0;
  };

  // A page on the last path that was walked. The page is not checked again while it stays on the path.
  struct Visit {
    PageId page;
    std::size_t parent_slot = 0;
    bool is_sound = false;
  };

  Task check_all(Transaction& transaction);
  Task check_table(const Catalog::Entry& entry);
  Task check_tree(PageId root, std::optional<Table> with_large_values, Totals& totals);
  // Like BTree::try_seek, but checks each page before it relies on the page, and stops at a page that is not
  // sound.
  bool try_descend(PageId root, ByteView key, Position& at, std::vector<Visit>& visits);
  void note_seen(PageId page);
  bool check_page(const Position& at, std::size_t step);
  Task check_large(Table table, Bytes key, LargeValue large);
  Task check_space();
  bool is_unchanged(PageId page) const { return parts_.index[page] < start_; }
  void report(std::string problem);

  const Parts& parts_;
  CheckReport& report_;
  Progress& progress_;
  Lsn start_;
  std::vector<bool> seen_;
  std::string subject_;
};

}  // namespace regrow::node
