#pragma once

#include <optional>

#include "common/base/bytes.hpp"

namespace regrow::client {

// The keys in [begin, end). The default is the whole table.
struct KeyRange {
  Bytes begin;
  std::optional<Bytes> end;  // None means the end of the table.

  static KeyRange with_prefix(ByteView prefix);

  bool empty() const { return end && *end <= begin; }
  KeyRange intersection(const KeyRange& other) const;

  // The parts of this range on either side of one of its keys.
  KeyRange above(ByteView key) const;
  KeyRange below(ByteView key) const;
};

}  // namespace regrow::client
