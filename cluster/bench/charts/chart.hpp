#pragma once

#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "cluster/bench/charts/axis.hpp"
#include "cluster/bench/charts/statistics.hpp"

namespace regrow::bench {

// What an axis shows.
struct Quantity {
  std::string_view label;  // With its unit.
  Scale scale = Scale::linear;
};

// A plot with a line for each variant.
struct LinePanel {
  struct Line {
    std::string label;
    std::vector<Point> points;
    std::optional<double> restored_at;  // The x at which a dot marks the end of the restore.
  };

  std::string title;
  Quantity x;
  Quantity y;
  bool marks_loss = false;  // Whether a dashed line marks the loss of the disk, at x = 0.
  std::vector<Line> lines;
};

// A plot with a horizontal bar for each variant.
struct BarPanel {
  struct Bar {
    std::string label;
    Spread spread;
  };

  std::string title;
  Quantity length;
  std::vector<Bar> bars;
};

// A whole picture: a title, notes, and panels one below the other.
struct Chart {
  std::string title;
  std::vector<std::string> notes;
  std::vector<std::variant<LinePanel, BarPanel>> panels;
};

std::string render_svg(const Chart& chart);

}  // namespace regrow::bench
