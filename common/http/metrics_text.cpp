#include "common/http/metrics_text.hpp"

#include <prometheus/text_serializer.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <limits>

namespace regrow::http {
namespace {

using prometheus::MetricFamily;
using prometheus::MetricType;

prometheus::ClientMetric& add_metric(std::vector<MetricFamily>& families, const std::string& name,
                                     const char* help, MetricType type) {
  const auto found = std::find_if(families.begin(), families.end(),
                                  [&](const MetricFamily& family) { return family.name == name; });
  return (found != families.end() ? *found : families.emplace_back(MetricFamily{name, help, type}))
      .metric.emplace_back();
}

void add_sample(std::vector<MetricFamily>& families, const std::string& prefix,
                const Report::Sample& sample) {
  const std::string name = prefix + sample.name;
  auto& metric = add_metric(families, name, sample.help,
                            name.ends_with("_total") ? MetricType::Counter : MetricType::Gauge);
  metric.counter.value = metric.gauge.value = sample.value;
  for (const auto& [label, value] : sample.labels) metric.label.push_back({label, value});
}

void add_timing(std::vector<MetricFamily>& families, const Report::Timing& timing) {
  auto& out = add_metric(families, std::string("regrow_") + timing.name, timing.help, MetricType::Histogram)
                  .histogram;
  out.sample_sum = std::chrono::duration<double>(timing.histogram.sum).count();
  for (std::size_t i = 0; i < timing.histogram.counts.size(); ++i) {
    out.sample_count += timing.histogram.counts[i];
    out.bucket.push_back({out.sample_count, i < Histogram::kUpperBoundsUs.size()
                                                ? Histogram::kUpperBoundsUs[i] / 1e6
                                                : std::numeric_limits<double>::infinity()});
  }
}

Report process_figures() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const auto seconds = [](timeval time) {
    return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_usec) / 1e6;
  };
  long mapped_pages = 0;
  long resident_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages;
  Report report;
  report.add("cpu_seconds_total", "User and system CPU time.",
             seconds(usage.ru_utime) + seconds(usage.ru_stime));
  report.add("resident_memory_bytes", "Resident memory.", resident_pages * sysconf(_SC_PAGESIZE));
  return report;
}

}  // namespace

std::string metrics_text(Report report) {
  report.add("ready", "1 if /readyz answers with 200.", report.ready.has_value());
  report.add("build_info", "The release, as a label.", 1, {{"version", REGROW_VERSION}});
  std::vector<MetricFamily> families;
  for (const Report::Sample& sample : report.samples) add_sample(families, "regrow_", sample);
  for (const Report::Timing& timing : report.timings) add_timing(families, timing);
  const Report process = process_figures();
  for (const Report::Sample& sample : process.samples) add_sample(families, "process_", sample);
  return prometheus::TextSerializer().Serialize(families);
}

}  // namespace regrow::http
