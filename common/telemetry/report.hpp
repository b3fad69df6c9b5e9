#pragma once

#include <array>
#include <chrono>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "common/base/error.hpp"

namespace regrow {

// Counts durations in buckets whose bounds grow by a factor of about 1.5.
struct Histogram {
  static constexpr std::array<std::uint32_t, 31> kUpperBoundsUs{
      100,       150,        250,        400,        600,        1'000,      1'500,      2'500,
      4'000,     6'000,      10'000,     15'000,     25'000,     40'000,     60'000,     100'000,
      150'000,   250'000,    400'000,    600'000,    1'000'000,  1'500'000,  2'500'000,  4'000'000,
      6'000'000, 10'000'000, 15'000'000, 25'000'000, 40'000'000, 60'000'000, 100'000'000};

  void add(std::chrono::microseconds time);

  std::array<std::uint64_t, kUpperBoundsUs.size() + 1> counts{};  // The last bucket is unbounded.
  std::chrono::microseconds sum{0};
};

// What a daemon says of itself at one moment, for its HTTP endpoints.
struct Report {
  using Labels = std::vector<std::pair<std::string, std::string>>;

  struct Sample {
    // Without the prefix "regrow_". A name that ends in "_total" is a counter, and any other a gauge.
    const char* name;
    const char* help;
    double value = 0;
    Labels labels;
  };

  struct Timing {
    const char* name;
    const char* help;
    Histogram histogram;
  };

  template <class Number>
  void add(const char* name, const char* help, Number value, Labels labels = {}) {
    samples.push_back({name, help, static_cast<double>(value), std::move(labels)});
  }

  Status ready;  // Whether the daemon can do its job, and if not, why.
  std::vector<Sample> samples;
  std::vector<Timing> timings;

  // Only a daemon that has a status page sets these. The page is static, and fetches the JSON.
  std::string_view page;
  std::function<std::string()> page_json;  // May be called from any thread.
};

using Reported = std::function<void(Report)>;

}  // namespace regrow
