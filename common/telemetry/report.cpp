#include "common/telemetry/report.hpp"

#include <algorithm>

namespace regrow {

void Histogram::add(std::chrono::microseconds time) {
  ++counts[std::lower_bound(kUpperBoundsUs.begin(), kUpperBoundsUs.end(), time.count()) -
           kUpperBoundsUs.begin()];
  sum += time;
}

}  // namespace regrow
