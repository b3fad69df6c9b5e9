#include "cluster/bench/base/link_shape.hpp"
#include "cluster/bench/results/report.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace {

BarPanel bars(const Report& report, const View& view, Figure figure) {
  BarPanel panel{view.title, figure.quantity};
  for (const Variant& variant : view.variants) {
    if (const auto spread = report.results.spread(variant.trial.name, figure))
      panel.bars.push_back({variant.label, *spread});
  }
  return panel;
}

LinePanel lines(const Report& report, const View& view, Curve curve) {
  LinePanel panel{view.title, curve.x, curve.y, curve.is_over_time};
  for (const Variant& variant : view.variants) {
    const Measurement* round = report.results.typical(variant.trial.name, report.experiment.columns.front());
    if (round == nullptr || !round->curves.contains(curve)) continue;
    panel.lines.push_back({variant.label, round->curves.at(curve),
                           curve.is_over_time ? round->find(figure::kRestoreS) : std::nullopt});
  }
  return panel;
}

std::vector<std::string> notes(const Report& report) {
  const Options& options = report.options;
  const StateSpec state = report.experiment.views.front().variants.front().trial.state;
  const std::string data = state.data == Data::kv
                               ? cli::counted(state.size, "record") + " of 1 KB"
                               : "TPC-C at " + cli::counted(options.warehouses, "warehouse");
  std::vector<std::string> notes{fmt::format(
      "Unless stated: {}, {} clients, a pool of {}% of the data, and {} set-up.", data, options.clients,
      options.pool_percent, state.setup == Setup::paper ? "the paper's" : "the default")};
  if (options.limited_link) {
    notes.push_back(fmt::format("Regrow's archiver and backupd are each limited to {} MB/s, and {} ms away.",
                                kLimitedLink.bytes_per_second / 1e6, kLimitedLink.round_trip.count() * 1e3));
  }
  notes.emplace_back(
      options.repeats == 1
          ? "One round."
          : "A bar is the median of the rounds, and its whisker their range. A line is the median round.");
  return notes;
}

}  // namespace

Chart report_chart(const Report& report) {
  Chart chart{report.experiment.title, notes(report)};
  for (const View& view : report.experiment.views) {
    if (const auto* figure = std::get_if<Figure>(&view.shown)) {
      if (BarPanel panel = bars(report, view, *figure); !panel.bars.empty())
        chart.panels.emplace_back(std::move(panel));
    } else if (LinePanel panel = lines(report, view, std::get<Curve>(view.shown)); !panel.lines.empty()) {
      chart.panels.emplace_back(std::move(panel));
    }
  }
  return chart;
}

}  // namespace regrow::bench
