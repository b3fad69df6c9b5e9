#pragma once

#include <span>
#include <string>
#include <string_view>

#include "cluster/bench/charts/statistics.hpp"

namespace regrow::bench {

// Escapes text for XML elements and attributes. Control characters, which XML cannot hold, become spaces.
std::string escape_xml(std::string_view text);

// Collects the shapes of one SVG drawing on a white ground. Coordinates are pixels from the top left corner.
class Svg {
 public:
  struct Stroke {
    std::string_view colour;
    double width = 1;
    bool is_dashed = false;
  };

  struct Lettering {
    std::string_view anchor = "start";  // Or "middle" or "end".
    int size = 13;
    bool is_bold = false;
    bool runs_upwards = false;
    std::string_view colour = "#222";
  };

  void text(Point baseline, std::string_view text, const Lettering& lettering);
  void line(Point from, Point to, const Stroke& stroke);
  void polyline(std::span<const Point> points, const Stroke& stroke);
  void box(Point top_left, Point size, std::string_view colour);
  void dot(Point centre, std::string_view colour);

  std::string document(Point size, std::string_view title) const;

 private:
  std::string body_;
};

}  // namespace regrow::bench
