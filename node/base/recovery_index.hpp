#pragma once

#include <map>
#include <vector>

#include "common/base/ids.hpp"

namespace regrow::node {

// The page recovery index: the LSN of each page's latest record. A page may enter the pool only at that LSN,
// which is how a stale or lost write is caught (R3). Pages are allocated without holes, so the index's size
// is the database's page count. The Engine owns the index, and checkpoints save it by chunks.
class RecoveryIndex {
 public:
  using Chunks = std::map<std::uint32_t, std::vector<Lsn>>;
  // A chunk and its checksum fill one page of LMDB.
  static constexpr std::uint32_t kChunkPages = 508;

  // A page's entry after a takeover, until restore has rebuilt the page. Such a page is always missing from
  // the device.
  static constexpr Lsn kUnknown = Lsn::max();

  RecoveryIndex() = default;
  // The pages that `saved` lacks are unknown.
  explicit RecoveryIndex(const Chunks& saved, std::uint32_t page_count = 0);

  std::uint32_t page_count() const { return static_cast<std::uint32_t>(lsns_.size()); }
  Lsn operator[](PageId page) const { return page.value < lsns_.size() ? lsns_[page.value] : Lsn{}; }

  void set(PageId page, Lsn lsn) {
    if (page.value >= lsns_.size()) grow(page.value + 1);
    lsns_[page.value] = lsn;
    changed_[page.value / kChunkPages] = true;
  }

  // The chunks that changed since the last call.
  Chunks take_changes();
  void mark_unsaved(std::uint32_t chunk) { changed_[chunk] = true; }

 private:
  void grow(std::size_t pages);

  std::vector<Lsn> lsns_;
  std::vector<bool> changed_;
};

}  // namespace regrow::node
