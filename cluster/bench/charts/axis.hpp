#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace regrow::bench {

enum class Scale : std::uint8_t {
  linear,       // The axis always includes 0.
  logarithmic,  // Values of 0 or less lie at the axis's low end.
};

// One axis of a chart: a range that holds all the given values, with ticks at round numbers. Immutable.
class Axis {
 public:
  Axis(Scale scale, std::span<const double> values);

  const std::vector<double>& ticks() const { return ticks_; }
  // Where the value lies on the axis, from 0 at the low end to 1 at the high end.
  double position(double value) const;

 private:
  void fit_linear(std::span<const double> values);
  void fit_logarithmic(std::span<const double> values);

  Scale scale_;
  double low_ = 0;
  double high_ = 0;
  std::vector<double> ticks_;
};

}  // namespace regrow::bench
