#pragma once

#include <cstdint>
#include <random>

#include "common/io/ports.hpp"

namespace regrow::sim {

// Seeded choices. The standard distributions are avoided, because they differ between libraries.
class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}

  std::uint64_t next() { return engine_(); }
  std::uint64_t below(std::uint64_t bound) { return next() % bound; }
  bool one_in(std::uint64_t count) { return below(count) == 0; }
  Duration between(Duration least, Duration most) {
    return least + Duration(static_cast<Duration::rep>(below((most - least).count() + 1)));
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace regrow::sim
