#pragma once

#include <cstdint>

namespace regrow::bench {

// Ranks from 0, where rank k has a probability in proportion to 1 / (k + 1)^skew. As in YCSB, the first two
// are exact, and the others follow the integral of that law.
class Zipfian {
 public:
  static constexpr double kYcsbSkew = 0.99;

  // Takes time in proportion to `count`, which is at least 1. The skew is above 0 and below 1.
  explicit Zipfian(std::uint64_t count, double skew = kYcsbSkew);

  // `uniform` is from 0 and below 1.
  std::uint64_t rank(double uniform) const;
  // The item of that rank. No two ranks have the same, and popular items lie far apart.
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
