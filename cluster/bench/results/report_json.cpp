#include <sys/utsname.h>
#include <unistd.h>

#include <cmath>
#include <nlohmann/json.hpp>
#include <set>
#include <thread>

#include "cluster/bench/base/link_shape.hpp"
#include "cluster/bench/results/report.hpp"
#include "cluster/terminal/console.hpp"
#include "common/wire/version.hpp"

namespace regrow::bench {
namespace {

using Json = nlohmann::ordered_json;

// Whole numbers stay exact. Fractions keep five digits, which is more precision than any measurement has.
Json number(double value) {
  if (value == std::round(value)) return std::llround(value);
  return std::stod(fmt::format("{:.5g}", value));
}

Json spread_json(const Spread& spread) {
  return {{"median", number(spread.median)},
          {"min", number(spread.least)},
          {"max", number(spread.most)},
          {"count", spread.count}};
}

Json machine_json() {
  utsname system{};
  uname(&system);
  return {{"cores", std::thread::hardware_concurrency()},
          {"memory_bytes", sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGE_SIZE)},
          {"kernel", fmt::format("{} {} {}", system.sysname, system.release, system.machine)}};
}

Json options_json(const Options& options) {
  Json link;
  if (options.limited_link) {
    link = {{"mb_per_s", kLimitedLink.bytes_per_second / 1e6},
            {"round_trip_ms", kLimitedLink.round_trip.count() * 1e3}};
  }
  return {{"quick", options.is_quick},
          {"warehouses", options.warehouses},
          {"clients", options.clients},
          {"seconds", options.seconds},
          {"repeats", options.repeats},
          {"pool_percent", options.pool_percent},
          {"log_percent", options.log_percent},
          {"set", options.assignments},
          {"limited_link", link},
          {"full_check", options.full_check}};
}

Json round_json(const Measurement& measurement) {
  Json round{{"ok", measurement.problems.empty()}, {"problems", measurement.problems}};
  if (measurement.is_cut_short) round["cut_short"] = true;
  Json& conditions = round["conditions"];
  for (const auto& [condition, value] : measurement.conditions)
    conditions[std::string(name_of(condition))] = number(value);
  if (measurement.direct_io) conditions["direct_io"] = *measurement.direct_io;
  conditions["settings"] = measurement.settings;
  for (const auto& [figure, value] : measurement.figures)
    round["figures"][std::string(figure.name)] = number(value);
  for (const auto& [curve, points] : measurement.curves) {
    Json& list = round["curves"][std::string(curve.name)] = Json::array();
    for (const Point point : points) list.push_back({number(point.x), number(point.y)});
  }
  return round;
}

Json variant_json(const Variant& variant, const Results& results) {
  const Trial& trial = variant.trial;
  Json rounds = Json::array();
  std::set<Figure> figures;
  for (const Measurement& measurement : results.of(trial.name)) {
    rounds.push_back(round_json(measurement));
    for (const auto& entry : measurement.figures) figures.insert(entry.first);
  }
  Json spreads = Json::object();
  for (const Figure figure : figures) {
    if (const auto spread = results.spread(trial.name, figure))
      spreads[std::string(figure.name)] = spread_json(*spread);
  }
  return {{"label", variant.label},
          {"setup", name_of(trial.state.setup.value_or(Setup::defaults))},
          {"figures", spreads},
          {"rounds", rounds}};
}

Json target_json(const Target& target, const Results& results) {
  const auto term_json = [](const Target::Term& term) {
    return Json{{"variant", term.trial}, {"figure", term.figure.name}, {"factor", number(term.factor)}};
  };
  const auto* term = std::get_if<Target::Term>(&target.denominator);
  const Judgement judgement = results.judge(target);
  return {{"meaning", target.meaning},
          {"numerator", term_json(target.numerator)},
          {"denominator", term != nullptr ? term_json(*term) : number(std::get<double>(target.denominator))},
          {"ratio", judgement.ratio ? spread_json(*judgement.ratio) : Json()},
          {"relation", name_of(target.relation)},
          {"target", number(target.bound)},
          {"verdict", judgement.verdict()},
          {"cut_short", judgement.is_partial}};
}

}  // namespace

std::string report_json(const Report& report) {
  bool is_sound = true;
  Json variants = Json::object();
  for (const Variant& variant : report.experiment.variants()) {
    if (report.results.of(variant.trial.name).empty()) continue;
    is_sound = is_sound && report.results.has_passed(variant.trial.name);
    variants[variant.trial.name] = variant_json(variant, report.results);
  }
  Json targets = Json::object();
  for (const Target& target : report.experiment.targets)
    targets[target.name] = target_json(target, report.results);

  const std::string version = version_text("regrow");
  Json versions{{"regrow", version.substr(0, version.find('\n'))}};
  if (!report.postgres_version.empty()) versions["postgres"] = report.postgres_version;
  const Json whole{{"experiment", report.experiment.name},
                   {"ok", is_sound},
                   {"time", cli::format_time(std::time(nullptr) * 1000)},
                   {"versions", versions},
                   {"machine", machine_json()},
                   {"options", options_json(report.options)},
                   {"targets", targets},
                   {"variants", variants}};
  return whole.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace regrow::bench
