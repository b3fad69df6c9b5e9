#pragma once

#include <compare>
#include <cstdint>
#include <functional>
#include <limits>

namespace regrow {

// A number that does not mix with numbers of other kinds.
template <class Tag, class Raw>
struct Id {
  Raw value = 0;

  static constexpr Id max() { return Id{std::numeric_limits<Raw>::max()}; }

  friend constexpr auto operator<=>(Id, Id) = default;
  friend constexpr Id operator+(Id id, std::uint64_t count) { return Id{static_cast<Raw>(id.value + count)}; }
  friend constexpr Raw operator-(Id later, Id earlier) { return later.value - earlier.value; }
  constexpr Id& operator++() {
    ++value;
    return *this;
  }
};

// The offset of a record's first byte in the log. The record at 0 changes no page and belongs to no
// transaction. So where an LSN refers to a page's or a transaction's record, 0 means that there is none.
using Lsn = Id<struct LsnTag, std::uint64_t>;
using PageId = Id<struct PageTag, std::uint32_t>;
using SegmentId = Id<struct SegmentTag, std::uint32_t>;
using DatabaseId = Id<struct DatabaseTag, std::uint64_t>;
using Epoch = Id<struct EpochTag, std::uint32_t>;
using BackupId = Id<struct BackupTag, std::uint64_t>;

// A half-open range.
template <class T>
struct Range {
  T begin;
  T end;  // Exclusive.

  bool empty() const { return end <= begin; }
  auto size() const { return end - begin; }
  bool contains(T item) const { return begin <= item && item < end; }
  bool overlaps(Range other) const { return begin < other.end && other.begin < end; }
  friend bool operator==(const Range&, const Range&) = default;
};

using LsnRange = Range<Lsn>;
using PageRange = Range<PageId>;

// What files and messages are bound to (R10). A takeover keeps the database, and raises the epoch (R11).
struct Identity {
  DatabaseId database;
  Epoch epoch;
  friend bool operator==(const Identity&, const Identity&) = default;
};

// Where a database's history begins. All zero, unless the database is a clone.
struct Origin {
  DatabaseId parent;
  Lsn fork_lsn;
  std::uint32_t page_count = 0;
  friend bool operator==(const Origin&, const Origin&) = default;
};

}  // namespace regrow

template <class Tag, class Raw>
struct std::hash<regrow::Id<Tag, Raw>> {
  std::size_t operator()(regrow::Id<Tag, Raw> id) const noexcept { return std::hash<Raw>{}(id.value); }
};
