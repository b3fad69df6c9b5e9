#pragma once

#include <cstdint>

#include "common/base/bytes.hpp"

namespace regrow::sim {

// A running hash of all that happens. Two runs with the same hash did the same things in the same order.
class Trace {
 public:
  void add(ByteView bytes);
  void add(std::uint64_t number);
  std::uint64_t hash() const { return hash_; }

 private:
  std::uint64_t hash_ = 0;
};

}  // namespace regrow::sim
