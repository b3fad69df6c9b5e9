#include "cluster/bench/charts/svg.hpp"

#include <fmt/core.h>

#include <array>

namespace regrow::bench {

std::string escape_xml(std::string_view text) {
  constexpr std::string_view kSpecial = "&<>\"'";
  constexpr std::array kEntities{"&amp;", "&lt;", "&gt;", "&quot;", "&apos;"};
  std::string escaped;
  for (const char letter : text) {
    if (const std::size_t index = kSpecial.find(letter); index != kSpecial.npos) {
      escaped += kEntities.at(index);
    } else {
      escaped += static_cast<unsigned char>(letter) < ' ' ? ' ' : letter;
    }
  }
  return escaped;
}

void Svg::text(Point baseline, std::string_view text, const Lettering& lettering) {
  body_ += fmt::format(
      "<text transform='translate({:.1f} {:.1f}){}' text-anchor='{}' font-size='{}' fill='{}'{}>{}</text>\n",
      baseline.x, baseline.y, lettering.runs_upwards ? " rotate(-90)" : "", lettering.anchor, lettering.size,
      lettering.colour, lettering.is_bold ? " font-weight='bold'" : "", escape_xml(text));
}

void Svg::line(Point from, Point to, const Stroke& stroke) { polyline(std::array{from, to}, stroke); }

void Svg::polyline(std::span<const Point> points, const Stroke& stroke) {
  body_ += "<polyline points='";
  for (const Point point : points) body_ += fmt::format("{:.1f},{:.1f} ", point.x, point.y);
  body_ += fmt::format("' fill='none' stroke='{}' stroke-width='{}' stroke-linejoin='round'{}/>\n",
                       stroke.colour, stroke.width, stroke.is_dashed ? " stroke-dasharray='5 4'" : "");
}

void Svg::box(Point top_left, Point size, std::string_view colour) {
  body_ += fmt::format("<rect x='{:.1f}' y='{:.1f}' width='{:.1f}' height='{:.1f}' fill='{}'/>\n", top_left.x,
                       top_left.y, size.x, size.y, colour);
}

void Svg::dot(Point centre, std::string_view colour) {
  body_ +=
      fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='5' fill='{}' stroke='white' stroke-width='1.5'/>\n",
                  centre.x, centre.y, colour);
}

std::string Svg::document(Point size, std::string_view title) const {
  return fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0:.0f}' height='{1:.0f}' viewBox='0 0 {0:.0f} "
      "{1:.0f}' "
      "font-family='Helvetica, Arial, sans-serif'>\n<title>{2}</title>\n"
      "<rect width='100%' height='100%' fill='white'/>\n{3}</svg>\n",
      size.x, size.y, escape_xml(title), body_);
}

}  // namespace regrow::bench
