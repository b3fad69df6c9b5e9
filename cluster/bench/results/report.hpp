#pragma once

#include "cluster/bench/results/results.hpp"

// Renders an experiment's results as JSON, as a chart and as text. Variants that did not run are left out.
namespace regrow::bench {

struct Report {
  const Experiment& experiment;
  const Options& options;
  const Results& results;
  const std::string& postgres_version;  // Empty if PostgreSQL did not run.
};

std::string report_json(const Report& report);
Chart report_chart(const Report& report);
std::string report_text(const Report& report);

// A table with a line for each target.
std::string targets_text(const std::vector<Target>& targets, const Results& results);

}  // namespace regrow::bench
