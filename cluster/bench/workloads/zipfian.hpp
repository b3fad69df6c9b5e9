#pragma once

#include <cstdint>

namespace regrow::bench {

// Draws from a Zipfian distribution: rank k, counted from 0, has a probability in proportion to 1 / (k +
// 1)^skew. As in YCSB, the first two ranks are exact, and the other ranks follow the integral of that law.
// Immutable.
class Zipfian {
 public:
  static constexpr double kYcsbSkew = 0.99;

  // Takes time in proportion to `count`, which is at least 1. The skew is above 0 and below 1.
  explicit Zipfian(std::uint64_t count, double skew = kYcsbSkew);

  // Maps a uniform random number in [0, 1) to a rank.
  std::uint64_t rank(double uniform) const;
  // As `rank`, but then maps each rank to an item of its own, so that popular items lie far apart.
  std::uint64_t item(double uniform) const;

 private:
  std::uint64_t count_;
  double skew_;
  double total_weight_ = 0;
  double first_two_weight_;
  double tail_factor_ = 0;
  std::uint64_t stride_;
};

}  // namespace regrow::bench
