#pragma once

// A page has 8 KiB:
//
//    0  u64 checksum of the rest, seeded with the database id; valid only on the data device
//    8  u64 LSN of the last record applied
//   16  u32 page id
//   20  u8  kind
//   21      the kind's own layout: common/format/tree_page.hpp, common/format/space_map_page.hpp

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"
#include "common/base/limits.hpp"

namespace regrow {

enum class PageKind : std::uint8_t { unused, tree, space_map };

// Redo owns the bytes from here on.
inline constexpr std::size_t kPageBodyAt = 20;

// A view of a page's kPageBytes bytes. It does not own them, and is valid only while its frame or buffer
// holds that page.
class Page {
 public:
  Page() = default;
  explicit Page(char* bytes) : bytes_(bytes) {}

  explicit operator bool() const { return bytes_ != nullptr; }
  char* data() const { return bytes_; }
  ByteView view() const { return {bytes_, kPageBytes}; }

  Lsn lsn() const { return load<Lsn>(bytes_ + 8); }
  PageId id() const { return id_of(view()); }
  static PageId id_of(ByteView page) { return load<PageId>(page.data() + 16); }
  PageKind kind() const { return load<PageKind>(bytes_ + kPageBodyAt); }
  void set_lsn(Lsn lsn) const { store(bytes_ + 8, lsn); }
  void set_id(PageId id) const { store(bytes_ + 16, id); }
  void set_kind(PageKind kind) const { store(bytes_ + kPageBodyAt, kind); }

  // Sets the checksum, which binds the page to its database (R10). is_sealed checks the checksum and the
  // page's id.
  void seal(DatabaseId database) const;
  bool is_sealed(DatabaseId database, PageId expected) const;

 private:
  char* bytes_ = nullptr;
};

}  // namespace regrow
