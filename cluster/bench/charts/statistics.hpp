#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

namespace regrow::bench {

struct Point {
  double x = 0;
  double y = 0;
};

// The median and the range of a figure over several rounds.
struct Spread {
  double median = 0;
  double least = 0;
  double most = 0;
  std::size_t count = 0;
};

// Nothing if there are no values.
std::optional<Spread> spread_of(std::vector<double> values);

// The least value that `percent` of the values do not exceed. `sorted` must not be empty.
double percentile(std::span<const double> sorted, double percent);

// Points of the distribution's tail. Each x is one of the values, and y is the percentage of values that are
// at least x.
std::vector<Point> tail_of(std::span<const double> sorted);

// The y at `x` on the line through the points, which must be sorted by x. The line is level beyond its ends.
double interpolate(std::span<const Point> points, double x);

// Turns a growing total into rates: one point at the middle of each whole step. The totals must be sorted by
// x.
std::vector<Point> rates_of(std::span<const Point> totals, double step);

// The smallest number of the form 1, 2 or 5 times a power of ten that is no less than `least`.
double round_step(double least);

// Three significant digits, or the whole integer part if that is longer: "0.0123", "4.5", "12,346".
std::string format_number(double number);

}  // namespace regrow::bench
