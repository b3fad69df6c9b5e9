#include "cluster/bench/charts/chart.hpp"

#include <boost/test/unit_test.hpp>

#include "cluster/bench/charts/svg.hpp"

namespace regrow::bench {
namespace {

bool has(std::string_view text, std::string_view part) { return text.find(part) != text.npos; }

}  // namespace

BOOST_AUTO_TEST_SUITE(chart)

BOOST_AUTO_TEST_CASE(markup_and_control_characters_are_escaped) {
  BOOST_TEST(escape_xml("a<b>&\"c'") == "a&lt;b&gt;&amp;&quot;c&apos;");
  BOOST_TEST(escape_xml(std::string_view("a\0\nb", 4)) == "a  b");
  BOOST_TEST(escape_xml("5 µs") == "5 µs");
}

BOOST_AUTO_TEST_CASE(no_text_of_a_chart_becomes_markup) {
  const std::string svg =
      render_svg({"<x>1",
                  {"<x>2"},
                  {LinePanel{"<x>3", {"<x>4"}, {"<x>5"}, true, {{"<x>6", {{-1, 1}, {1, 2}}, 0.5}}},
                   BarPanel{"<x>7", {"<x>8"}, {{"<x>9", {2, 1, 3, 3}}}}}});
  BOOST_TEST(!has(svg, "<x>"));
  for (char number = '1'; number <= '9'; ++number) BOOST_TEST(has(svg, std::string("&lt;x&gt;") + number));
  BOOST_TEST(has(svg, "data disk lost"));
}

BOOST_AUTO_TEST_CASE(an_axis_holds_its_values) {
  for (const Scale scale : {Scale::linear, Scale::logarithmic}) {
    for (const std::vector<double>& values :
         {std::vector<double>{}, {0}, {7}, {10, 10}, {-3, 45}, {0, 0.002, 90'000}, {31, 99}}) {
      const Axis axis(scale, values);
      BOOST_TEST(axis.ticks().size() >= 2U);
      BOOST_TEST(axis.ticks().size() <= 12U);
      for (const auto* list : {&values, &axis.ticks()}) {
        for (const double value : *list) BOOST_TEST((axis.position(value) >= 0 && axis.position(value) <= 1));
      }
    }
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::bench
