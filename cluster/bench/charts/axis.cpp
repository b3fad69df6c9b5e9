#include "cluster/bench/charts/axis.hpp"

#include <algorithm>
#include <cmath>

#include "cluster/bench/charts/statistics.hpp"

namespace regrow::bench {

Axis::Axis(Scale scale, std::span<const double> values) : scale_(scale) {
  if (scale == Scale::linear) {
    fit_linear(values);
  } else {
    fit_logarithmic(values);
  }
}

void Axis::fit_linear(std::span<const double> values) {
  constexpr double kMostSteps = 8;
  constexpr double kMargin = 1.04;
  for (const double value : values) {
    low_ = std::min(low_, value * kMargin);
    high_ = std::max(high_, value * kMargin);
  }
  if (high_ == low_) high_ = 1;
  const double step = round_step((high_ - low_) / kMostSteps);
  for (auto index = std::llround(std::ceil(low_ / step)); static_cast<double>(index) * step <= high_; ++index)
    ticks_.push_back(static_cast<double>(index) * step);
}

void Axis::fit_logarithmic(std::span<const double> values) {
  double least = HUGE_VAL;
  double most = 0;
  for (const double value : values) {
    if (value > 0) least = std::min(least, value);
    most = std::max(most, value);
  }
  if (most == 0) least = most = 1;
  // The least value stays clear of the low end, so that its bar has a length.
  const auto first = std::llround(std::floor(std::log10(least / 1.2)));
  const auto last = std::llround(std::ceil(std::log10(most)));
  constexpr int kMostFineDecades = 3;
  for (auto decade = first; decade <= last; ++decade) {
    for (const double factor : {1, 2, 5}) {
      const bool is_wanted = ticks_.empty() || ticks_.back() < most;
      if (is_wanted && (factor == 1 || last - first <= kMostFineDecades))
        ticks_.push_back(factor * std::pow(10, decade));
    }
  }
  low_ = ticks_.front();
  high_ = ticks_.back();
}

double Axis::position(double value) const {
  if (scale_ == Scale::linear) return (value - low_) / (high_ - low_);
  return std::log(std::max(value, low_) / low_) / std::log(high_ / low_);
}

}  // namespace regrow::bench
