#pragma once

#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "cluster/bench/axis.hpp"
#include "cluster/bench/statistics.hpp"

namespace regrow::bench {

// What an axis shows.
struct Quantity {
  std::string_view label;  // With its unit.
  Scale scale = Scale::linear;
};

struct LinePanel {
  struct Line {
    std::string label;
    std::vector<Point> points;
    std::optional<double> restored_at;  // An x.
  };

  std::string title;
  Quantity x;
  Quantity y;
  bool marks_loss = false;  // At x = 0.
  std::vector<Line> lines;
};

struct BarPanel {
  struct Bar {
    std::string label;
    Spread spread;
  };

  std::string title;
  Quantity length;
  std::vector<Bar> bars;
};

// Panels, one below the other.
struct Chart {
  std::string title;
  std::vector<std::string> notes;
  std::vector<std::variant<LinePanel, BarPanel>> panels;
};

std::string render_svg(const Chart& chart);

}  // namespace regrow::bench
