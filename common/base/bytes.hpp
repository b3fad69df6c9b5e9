#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

namespace regrow {

static_assert(std::endian::native == std::endian::little, "stored integers are little-endian");

// Arbitrary bytes. They compare as unsigned, which is the order of keys.
using Bytes = std::string;
using ByteView = std::string_view;

inline constexpr std::string_view kDecimalDigits = "0123456789";

inline constexpr std::size_t kKiB = 1024;
inline constexpr std::size_t kMiB = 1024 * kKiB;
inline constexpr std::size_t kGiB = 1024 * kMiB;

// A fixed-size value at an address that need not be aligned.
template <class T>
T load(const char* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

template <class T>
void store(char* at, T value) {
  std::memcpy(at, &value, sizeof value);
}

template <class T>
void append_fixed(Bytes& out, T value) {
  out.append(reinterpret_cast<const char*>(&value), sizeof value);
}

// Big-endian, so that byte order is numeric order.
template <class T>
void append_ordered(Bytes& out, T value) {
  for (int shift = 8 * (static_cast<int>(sizeof value) - 1); shift >= 0; shift -= 8) {
    out.push_back(static_cast<char>(value >> shift));
  }
}

// Two lower-case hexadecimal digits for each byte of an array or a string.
template <class Range>
std::string to_hex(const Range& bytes) {
  constexpr std::string_view kHexDigits = "0123456789abcdef";
  std::string text;
  for (const unsigned char byte : bytes) text += {kHexDigits[byte >> 4U], kHexDigits[byte & 0xfU]};
  return text;
}

// Seven bits a byte, low bits first. The top bit says that more follow.
inline char* store_varint(char* at, std::uint64_t value) {
  for (; value >= 0x80; value >>= 7) *at++ = static_cast<char>(value | 0x80);
  *at++ = static_cast<char>(value);
  return at;
}

inline void append_varint(Bytes& out, std::uint64_t value) {
  for (; value >= 0x80; value >>= 7) out.push_back(static_cast<char>(value | 0x80));
  out.push_back(static_cast<char>(value));
}

// The size as a varint, and then the bytes. Layouts call such a field "sized".
inline void append_sized(Bytes& out, ByteView bytes) {
  append_varint(out, bytes.size());
  out.append(bytes);
}

// Reads fields from untrusted bytes, which it borrows. A read past the end gives zero or an empty view, and
// makes ok() false for good. So a decoder need check only once, at its end. The views that it returns point
// into its input.
class ByteReader {
 public:
  explicit ByteReader(ByteView input) : rest_(input) {}

  bool ok() const { return ok_; }
  bool at_end() const { return rest_.empty(); }
  ByteView rest() const { return rest_; }

  ByteView bytes(std::size_t count) {
    if (count > rest_.size()) {
      ok_ = false;
      rest_ = {};
      return {};
    }
    const ByteView result(rest_.data(), count);
    rest_.remove_prefix(count);
    return result;
  }

  template <class T>
  T fixed() {
    const ByteView raw = bytes(sizeof(T));
    return raw.empty() ? T{} : load<T>(raw.data());
  }

  std::uint64_t varint() {
    std::uint64_t value = 0;
    for (int shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<std::uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= std::uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) return value;
    }
    ok_ = false;
    return 0;
  }

  std::uint32_t varint32() {
    const std::uint64_t value = varint();
    if (value > UINT32_MAX) ok_ = false;
    return static_cast<std::uint32_t>(value);
  }

  ByteView sized() { return bytes(varint()); }

 private:
  ByteView rest_;
  bool ok_ = true;
};

}  // namespace regrow
