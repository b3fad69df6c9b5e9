#include "cluster/bench/charts/chart.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "cluster/bench/charts/svg.hpp"

namespace regrow::bench {
namespace {

constexpr double kWidth = 900;
constexpr double kMargin = 20;
constexpr double kTextHeight = 19;
constexpr std::string_view kMuted = "#666";
constexpr Svg::Stroke kGrid{"#e4e4e4"};
constexpr Svg::Stroke kEdge{"#888"};
constexpr Svg::Stroke kLoss{"#222", 1.2, true};
// Most colour-blind readers can tell these colours apart.
constexpr std::array<std::string_view, 6> kColours{"#0072b2", "#d55e00", "#009e73",
                                                   "#cc79a7", "#e69f00", "#56b4e9"};

// The area within a panel's axes.
struct Frame {
  double x(const Axis& axis, double value) const { return left + (right - left) * axis.position(value); }
  double y(const Axis& axis, double value) const { return bottom - (bottom - top) * axis.position(value); }

  double left;
  double right;
  double top;
  double bottom;
};

// Draws one chart, from the top down. `bottom_` is the y below all that has been drawn.
class Painter {
 public:
  std::string paint(const Chart& chart) {
    svg_.text({kMargin, bottom_ += 32}, chart.title, {.size = 18, .is_bold = true});
    for (const std::string& note : chart.notes)
      svg_.text({kMargin, bottom_ += kTextHeight}, note, {.colour = kMuted});
    for (const auto& panel : chart.panels) {
      std::visit(
          [this](const auto& kind) {
            svg_.text({kMargin, bottom_ += 38}, kind.title, {.size = 14, .is_bold = true});
            bottom_ += 12;
            draw(kind);
          },
          panel);
    }
    return svg_.document({kWidth, bottom_ + kMargin}, chart.title);
  }

 private:
  void draw(const LinePanel& panel) {
    std::vector<double> xs;
    std::vector<double> ys;
    for (const LinePanel::Line& line : panel.lines) {
      if (line.restored_at) xs.push_back(*line.restored_at);
      for (const Point point : line.points) {
        xs.push_back(point.x);
        ys.push_back(point.y);
      }
    }
    const Axis across(panel.x.scale, xs);
    const Axis up(panel.y.scale, ys);
    const Frame frame{90, 670, bottom_, bottom_ + 230};
    draw_vertical_axis(frame, up, panel.y);
    draw_horizontal_axis(frame, across, panel.x);
    if (panel.marks_loss)
      svg_.line({frame.x(across, 0), frame.top}, {frame.x(across, 0), frame.bottom}, kLoss);

    for (std::size_t i = 0; i < panel.lines.size(); ++i) {
      const LinePanel::Line& line = panel.lines[i];
      std::vector<Point> drawn;
      drawn.reserve(line.points.size());
      for (const Point point : line.points) drawn.push_back({frame.x(across, point.x), frame.y(up, point.y)});
      svg_.polyline(drawn, stroke_of(i));
      if (!line.restored_at || drawn.empty()) continue;
      const double x = frame.x(across, *line.restored_at);
      if (x > drawn.back().x) svg_.line(drawn.back(), {x, drawn.back().y}, stroke_of(i));
      svg_.dot({x, interpolate(drawn, x)}, stroke_of(i).colour);
    }
    draw_legend(panel, {frame.right + kMargin, frame.top + 10});
  }

  void draw_legend(const LinePanel& panel, Point at) {
    constexpr double kSample = 24;
    const auto label = [&](std::string_view text) {
      svg_.text({at.x + kSample + 8, at.y + 4}, text, {});
      at.y += kTextHeight;
    };
    for (std::size_t i = 0; i < panel.lines.size(); ++i) {
      svg_.line(at, {at.x + kSample, at.y}, stroke_of(i));
      label(panel.lines[i].label);
    }
    if (!panel.marks_loss) return;
    at.y += kTextHeight / 2;
    svg_.line(at, {at.x + kSample, at.y}, kLoss);
    label("data disk lost");
    svg_.dot({at.x + kSample / 2, at.y}, kMuted);
    label("restore complete");
  }

  void draw(const BarPanel& panel) {
    constexpr double kRow = 28;
    std::vector<double> values;
    for (const BarPanel::Bar& bar : panel.bars)
      values.insert(values.end(), {bar.spread.least, bar.spread.most});
    const Axis across(panel.length.scale, values);
    const Frame frame{220, 810, bottom_, bottom_ + kRow * static_cast<double>(panel.bars.size()) + 6};
    draw_horizontal_axis(frame, across, panel.length);

    double middle = frame.top + 3 + kRow / 2;
    for (const auto& [label, spread] : panel.bars) {
      svg_.text({frame.left - 8, middle + 4}, label, {.anchor = "end"});
      const double zero = frame.x(across, 0);
      const double tip = frame.x(across, spread.median);
      svg_.box({std::min(zero, tip), middle - 9}, {std::abs(tip - zero), 18}, "#6fb1dc");
      const double least = frame.x(across, spread.least);
      const double most = frame.x(across, spread.most);
      if (spread.count > 1) {
        svg_.line({least, middle}, {most, middle}, {"#222"});
        for (const double x : {least, most}) svg_.line({x, middle - 5}, {x, middle + 5}, {"#222"});
      }
      svg_.text({std::max(most, zero) + 6, middle + 4}, format_number(spread.median), {});
      middle += kRow;
    }
  }

  void draw_horizontal_axis(const Frame& frame, const Axis& axis, const Quantity& quantity) {
    for (const double tick : axis.ticks()) {
      const double x = frame.x(axis, tick);
      svg_.line({x, frame.top}, {x, frame.bottom}, kGrid);
      svg_.text({x, frame.bottom + 17}, format_number(tick), {.anchor = "middle", .size = 12});
    }
    svg_.polyline(std::array{Point{frame.left, frame.top}, Point{frame.left, frame.bottom},
                             Point{frame.right, frame.bottom}},
                  kEdge);
    bottom_ = frame.bottom + 36;
    svg_.text({(frame.left + frame.right) / 2, bottom_}, caption(quantity),
              {.anchor = "middle", .colour = kMuted});
  }

  void draw_vertical_axis(const Frame& frame, const Axis& axis, const Quantity& quantity) {
    for (const double tick : axis.ticks()) {
      const double y = frame.y(axis, tick);
      svg_.line({frame.left, y}, {frame.right, y}, kGrid);
      svg_.text({frame.left - 6, y + 4}, format_number(tick), {.anchor = "end", .size = 12});
    }
    svg_.text({kMargin + 10, (frame.top + frame.bottom) / 2}, caption(quantity),
              {.anchor = "middle", .runs_upwards = true, .colour = kMuted});
  }

  static std::string caption(const Quantity& quantity) {
    return std::string(quantity.label) + (quantity.scale == Scale::logarithmic ? ", log scale" : "");
  }

  static Svg::Stroke stroke_of(std::size_t line) { return {kColours[line % kColours.size()], 1.8}; }

  Svg svg_;
  double bottom_ = 0;
};

}  // namespace

std::string render_svg(const Chart& chart) { return Painter().paint(chart); }

}  // namespace regrow::bench
