#pragma once

// LMDB trusts its pages, so a damaged one makes it crash or answer wrongly. This reads a file without LMDB,
// and checks every number before it follows it. The layout is that of LMDB's data version 1, on 64 bits:
//
//   page      u64 its number, u16 unused, u16 kind, u16 end of the nodes' offsets, u16 start of the nodes,
//             and the u16 offsets. In place of those two bounds, a large value's first page has the u32 count
//             of its pages.
//   node      u32 the value's size, or a child's page; u16 flags, or the child's high bits; u16 the key's
//             size; the key; in a leaf the value, or the u64 first page of a large one
//   meta      pages 0 and 1, which commits write in turn: u32 magic, u32 version, u64 unused, u64 the map's
//             size, the tree of free pages, the tree of entries, u64 the last page, u64 the commit's number
//   tree      u32 the page size, u16 flags, u16 depth, three u64 counts of pages, u64 entries, u64 root
//   free      the key is a commit's number; the value is a u64 count, and the pages that the commit freed

#include <functional>
#include <set>

#include "common/base/posix.hpp"

namespace regrow {

// What a walk finds out about a file, beside its entries.
struct LmdbShape {
  // LMDB can write to the file only if its list of free pages is sound too.
  Status free_list;
  // The last commit that has an entry in the list of free pages, or 0.
  std::uint64_t last_commit = 0;
};

using VisitEntry = std::function<void(ByteView key, ByteView value)>;

// Walks both trees, and gives corrupt if the tree of entries cannot be read. It cannot detect a changed byte
// in a key or a value.
//
// With `changing`, it checks only what a commit of those keys would touch. It then skips the pages of large
// values, except the first page of each value that changes: LMDB looks at no others.
Result<LmdbShape> read_lmdb_pages(const posix::Descriptor& file, const VisitEntry& visit,
                                  const std::set<ByteView>* changing = nullptr);

}  // namespace regrow
