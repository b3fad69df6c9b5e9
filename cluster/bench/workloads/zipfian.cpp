#include "cluster/bench/workloads/zipfian.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "common/base/error.hpp"

namespace regrow::bench {

Zipfian::Zipfian(std::uint64_t count, double skew)
    : count_(count),
      skew_(skew),
      first_two_weight_(1 + std::pow(2, -skew)),
      stride_(static_cast<std::uint64_t>(static_cast<double>(count) / std::numbers::phi)) {
  REGROW_ASSERT(count >= 1 && count <= UINT32_MAX && skew > 0 && skew < 1);
  for (std::uint64_t rank = 1; rank <= count; ++rank) total_weight_ += std::pow(rank, -skew);
  if (count > 2) {
    tail_factor_ =
        (1 - std::pow(2 / static_cast<double>(count), 1 - skew)) / (1 - first_two_weight_ / total_weight_);
  }
  while (std::gcd(stride_, count) != 1) ++stride_;
}

std::uint64_t Zipfian::rank(double uniform) const {
  const double weight = uniform * total_weight_;
  if (weight < first_two_weight_) return weight < 1 ? 0 : 1;
  const double share = std::pow(1 - tail_factor_ * (1 - uniform), 1 / (1 - skew_));
  return std::min(static_cast<std::uint64_t>(share * static_cast<double>(count_)), count_ - 1);
}

std::uint64_t Zipfian::item(double uniform) const { return rank(uniform) * stride_ % count_; }

}  // namespace regrow::bench
