#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <type_traits>

#include "common/base/bytes.hpp"

// Column types of fixed width and without alignment, so that a struct of columns is also the row's stored
// form.
namespace regrow::tpcc {

using WarehouseId = std::uint16_t;
using DistrictId = std::uint8_t;
using CustomerId = std::uint16_t;
using OrderId = std::uint32_t;
using ItemId = std::uint32_t;
using Cents = std::int64_t;
using Rate = std::uint16_t;  // In parts of kRateUnit.
using Date = std::int64_t;   // Microseconds since 1970, UTC. 0 is null.

inline constexpr int kRateUnit = 10000;

inline Date current_date() {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  return std::chrono::duration_cast<std::chrono::microseconds>(now).count();
}

// An integer column. It is little-endian, as the node's operation `add` requires.
template <class T>
class Number {
 public:
  Number() = default;
  Number(T value) { store(bytes_.data(), value); }

  T get() const { return regrow::load<T>(bytes_.data()); }
  operator T() const { return get(); }
  void operator+=(std::int64_t delta) { *this = static_cast<T>(get() + delta); }

 private:
  std::array<char, sizeof(T)> bytes_{};
};

// The value of an integer column. A column of one byte needs no Number around it.
inline std::uint8_t number_in(std::uint8_t column) { return column; }
template <class T>
T number_in(Number<T> column) {
  return column;
}

// A text column, padded with zero bytes. Text that does not fit is cut off.
template <std::size_t width>
struct Text {
  Text() = default;
  explicit Text(std::string_view text) { text.copy(chars.data(), width); }

  std::string_view view() const {
    const std::string_view all(chars.data(), width);
    return all.substr(0, all.find('\0'));
  }

  std::array<char, width> chars{};
};

template <class T>
inline constexpr std::size_t kStoredBytes = std::is_empty_v<T> ? 0 : sizeof(T);

// The stored form of a column or a row. The view lives as long as `stored` does.
template <class T>
ByteView bytes_of(const T& stored) {
  static_assert(alignof(T) == 1 && std::is_trivially_copyable_v<T>);
  return {reinterpret_cast<const char*>(&stored), kStoredBytes<T>};
}

// Adjacent columns of a row.
struct Columns {
  std::uint32_t offset = 0;
  std::uint32_t length = 0;
};

template <class T>
inline constexpr Columns kAllColumns{0, kStoredBytes<T>};

// Fills some columns from their stored form. Returns false, and changes nothing, if `bytes` has the wrong
// length.
template <class T>
[[nodiscard]] bool decode(ByteView bytes, T& into, Columns columns = kAllColumns<T>) {
  static_assert(alignof(T) == 1 && std::is_trivially_copyable_v<T>);
  if (bytes.size() != columns.length) return false;
  bytes.copy(reinterpret_cast<char*>(&into) + columns.offset, columns.length);
  return true;
}

}  // namespace regrow::tpcc

// The columns of `Row` from `first` through `last`.
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define REGROW_COLUMNS(Row, first, last)         \
  (::regrow::tpcc::Columns{offsetof(Row, first), \
                           offsetof(Row, last) + sizeof(Row::last) - offsetof(Row, first)})
// NOLINTEND(bugprone-macro-parentheses)
#define REGROW_COLUMN(Row, name) REGROW_COLUMNS(Row, name, name)
