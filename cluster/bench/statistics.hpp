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

struct Spread {
  double median = 0;
  double least = 0;
  double most = 0;
  std::size_t count = 0;
};

// None for no values.
std::optional<Spread> spread_of(std::vector<double> values);

// The least value that `percent` of them do not exceed. `sorted` must not be empty.
double percentile(std::span<const double> sorted, double percent);

// Each x is one of the values, and its y the percentage of them that are as large or larger.
std::vector<Point> tail_of(std::span<const double> sorted);

// The y at `x` of the line through the points, which are in the order of x. Beyond its ends it is level.
double interpolate(std::span<const Point> points, double x);

// The slope of a growing total, at the middle of each whole step. The totals are in the order of x.
std::vector<Point> rates_of(std::span<const Point> totals, double step);

// The least of 1, 2, 5, 10, 20 and so on, or of their tenths, that is no less than `least`.
double round_step(double least);

// With three significant digits, or all of a whole part: "0.0123", "4.5", "12,346".
std::string format_number(double number);
// "1 run", "64 runs"
std::string counted(int count, std::string_view noun);

}  // namespace regrow::bench
