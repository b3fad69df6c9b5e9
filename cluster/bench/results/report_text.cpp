#include <algorithm>

#include "cluster/bench/results/report.hpp"

namespace regrow::bench {
namespace {

using Row = std::vector<std::string>;

std::string table(const std::vector<Row>& rows) {
  std::vector<std::size_t> widths(rows.front().size());
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i)
      text += fmt::format("  {:<{}}", row[i], i + 1 < row.size() ? widths[i] : 0);
    text += '\n';
  }
  return text;
}

std::string spread_text(const std::optional<Spread>& spread) {
  if (!spread) return "-";
  if (spread->count == 1) return format_number(spread->median);
  return fmt::format("{} ({} to {})", format_number(spread->median), format_number(spread->least),
                     format_number(spread->most));
}

}  // namespace

std::string report_text(const Report& report) {
  std::vector<Figure> columns = report.experiment.columns;
  if (report.options.limited_link) columns.push_back(figure::kLinkCpuPercent);
  std::vector<Row> rows{{"variant"}};
  for (const Figure figure : columns) rows.front().emplace_back(figure.name);
  rows.front().emplace_back("check");

  for (const Variant& variant : report.experiment.variants()) {
    if (report.results.of(variant.trial.name).empty()) continue;
    Row& row = rows.emplace_back(Row{variant.trial.name});
    for (const Figure figure : columns)
      row.push_back(spread_text(report.results.spread(variant.trial.name, figure)));
    row.emplace_back(report.results.has_passed(variant.trial.name) ? "ok" : "FAILED");
    if (std::ranges::any_of(report.results.of(variant.trial.name), &Measurement::is_cut_short))
      row.back() += ", cut short";
  }
  return fmt::format("{}: {}\n{}", report.experiment.name, report.experiment.title, table(rows));
}

std::string targets_text(const std::vector<Target>& targets, const Results& results) {
  std::vector<Row> rows{{"name", "ratio", "target", "verdict"}};
  for (const Target& target : targets) {
    const Judgement judgement = results.judge(target);
    rows.push_back({target.name, spread_text(judgement.ratio),
                    fmt::format("{} {}", name_of(target.relation), target.bound),
                    fmt::format("{}{}", judgement.verdict(), judgement.is_partial ? ", cut short" : "")});
  }
  return "targets, which are set for 40 warehouses, 32 clients and a pool of 25%\n" + table(rows);
}

}  // namespace regrow::bench
