#pragma once

#include "cluster/bench/results.hpp"

// An experiment's results in each of their three forms. Variants that did not run are left out.
namespace regrow::bench {

struct Report {
  const Experiment& experiment;
  const Options& options;
  const Results& results;
  const std::string& postgres_version;  // Empty if it did not run.
};

std::string report_json(const Report& report);
Chart report_chart(const Report& report);
std::string report_text(const Report& report);

// A line for each target.
std::string targets_text(const std::vector<Target>& targets, const Results& results);

}  // namespace regrow::bench
