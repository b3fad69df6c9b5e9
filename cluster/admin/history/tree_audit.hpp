#pragma once

#include <map>
#include <set>

#include "cluster/client/status.hpp"
#include "common/format/table.hpp"

namespace regrow::cli {

// The tree checks of `regrow check`, on pages that go by once, in order and all as of one LSN. It keeps the
// inner pages, the catalog and the space maps, and of any other leaf only its two outer keys and a few sums.
class TreeAudit {
 public:
  // Takes the next page. The first call gives page 0.
  void add(Page page);
  // `tables_in_flux` are those that an open transaction has written. Their sums may be half done, so they are
  // not compared.
  client::CheckReport finish(const std::set<PageId>& tables_in_flux);

 private:
  // Sums over the cells of a leaf or a tree. A chunk counts as a hash of its key and size, so what a table's
  // rows need must equal what its overflow tree holds.
  struct Sums {
    std::uint64_t cells = 0;
    std::uint64_t chunks_needed = 0;
    std::uint64_t chunks_held = 0;
  };

  struct Summary {
    const char* fault = nullptr;
    std::uint8_t level = 0;
    bool is_seen = false;
    bool has_keys = false;
    Bytes lowest;
    Bytes highest;
    Sums sums;
  };

  using Fence = std::optional<ByteView>;

  void check_tree(PageId id, std::optional<std::uint8_t> level, Fence low, Fence high, Sums& sums);
  void check_table(ByteView key, ByteView value, const std::set<PageId>& tables_in_flux);
  bool is_used(PageId id);
  void report(const std::string& problem);

  std::vector<Summary> pages_;
  std::map<PageId, Bytes> kept_;
  std::vector<PageId> catalog_leaves_;
  bool is_in_catalog_ = false;
  std::string subject_;
  client::CheckReport report_;
};

}  // namespace regrow::cli
