#include "cluster/client/key_range.hpp"

#include <algorithm>

#include "common/base/limits.hpp"

namespace regrow::client {
namespace {

// The least key above all that start with `prefix`.
std::optional<Bytes> past_prefix(ByteView prefix) {
  Bytes key(prefix);
  while (!key.empty() && key.back() == '\xff') key.pop_back();
  if (key.empty()) return std::nullopt;
  key.back() = static_cast<char>(static_cast<unsigned char>(key.back()) + 1);
  return key;
}

}  // namespace

KeyRange KeyRange::with_prefix(ByteView prefix) { return {Bytes(prefix), past_prefix(prefix)}; }

KeyRange KeyRange::intersection(const KeyRange& other) const {
  KeyRange both{std::max(begin, other.begin), end};
  if (other.end && (!end || *other.end < *end)) both.end = other.end;
  return both;
}

KeyRange KeyRange::above(ByteView key) const {
  if (key.size() < kMaxKeyBytes) return {Bytes(key) + '\0', end};
  // The key has the greatest length, so the key with a byte appended would be refused as a range's start.
  std::optional<Bytes> next = past_prefix(key);
  return next ? KeyRange{std::move(*next), end} : KeyRange{Bytes(key), Bytes(key)};
}

KeyRange KeyRange::below(ByteView key) const { return {begin, Bytes(key)}; }

}  // namespace regrow::client
