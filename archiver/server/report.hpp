#pragma once

#include "archiver/archive/archive.hpp"
#include "common/telemetry/report.hpp"

namespace regrow::archiver {

// What the archiver has done since its process started, for its metrics. Ingest counts these.
struct Totals {
  std::uint64_t merges = 0;
  std::uint64_t merged_bytes = 0;
  std::uint64_t failed_merges = 0;
  std::uint64_t retired_runs = 0;
  std::uint64_t scrubbed_bytes = 0;
  std::uint64_t damaged_runs = 0;
};

// The archiver's metrics. `ready` says whether the archiver takes log.
Report make_report(const std::vector<ArchiveStatus>& archives, const Totals& totals, Status ready);

}  // namespace regrow::archiver
