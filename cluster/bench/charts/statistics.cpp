#include "cluster/bench/charts/statistics.hpp"

#include <algorithm>
#include <cmath>

#include "cluster/terminal/console.hpp"

namespace regrow::bench {

double interpolate(std::span<const Point> points, double x) {
  REGROW_ASSERT(!points.empty());
  const auto after = std::partition_point(points.begin(), points.end(), [x](Point at) { return at.x < x; });
  if (after == points.begin()) return after->y;
  const Point before = *(after - 1);
  if (after == points.end()) return before.y;
  return before.y + (after->y - before.y) * (x - before.x) / (after->x - before.x);
}

std::optional<Spread> spread_of(std::vector<double> values) {
  if (values.empty()) return std::nullopt;
  std::sort(values.begin(), values.end());
  const std::size_t count = values.size();
  return Spread{(values[(count - 1) / 2] + values[count / 2]) / 2, values.front(), values.back(), count};
}

double percentile(std::span<const double> sorted, double percent) {
  REGROW_ASSERT(!sorted.empty());
  const auto rank = static_cast<std::size_t>(std::ceil(percent * static_cast<double>(sorted.size()) / 100));
  return sorted[std::clamp<std::size_t>(rank, 1, sorted.size()) - 1];
}

std::vector<Point> tail_of(std::span<const double> sorted) {
  std::vector<Point> tail;
  // The steps are short at both ends, where the curve bends.
  for (std::size_t below = 0; below < sorted.size();) {
    const std::size_t rest = sorted.size() - below;
    tail.push_back({sorted[below], 100.0 * static_cast<double>(rest) / static_cast<double>(sorted.size())});
    below += std::max<std::size_t>(std::min(below, rest / 6), 1);
  }
  return tail;
}

std::vector<Point> rates_of(std::span<const Point> totals, double step) {
  std::vector<Point> rates;
  if (totals.empty()) return rates;
  for (auto index = std::llround(std::ceil(totals.front().x / step));; ++index) {
    const double begin = static_cast<double>(index) * step;
    if (begin + step > totals.back().x) return rates;
    rates.push_back(
        {begin + step / 2, (interpolate(totals, begin + step) - interpolate(totals, begin)) / step});
  }
}

double round_step(double least) {
  const double decade = std::pow(10, std::floor(std::log10(least)));
  for (const double factor : {1, 2, 5}) {
    if (factor * decade >= least) return factor * decade;
  }
  return 10 * decade;
}

std::string format_number(double number) {
  if (number < 0) return '-' + format_number(-number);
  if (std::isfinite(number) && number >= 100) return cli::format_count(std::llround(number));
  return fmt::format("{:.3g}", std::abs(number));
}

}  // namespace regrow::bench
