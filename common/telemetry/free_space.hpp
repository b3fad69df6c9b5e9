#pragma once

#include "common/telemetry/report.hpp"

namespace regrow {

// Adds nothing for UINT64_MAX, which means that the folder has not been inspected yet.
inline void report_free_space(Report& report, const std::string& folder, std::uint64_t free_bytes) {
  if (free_bytes == UINT64_MAX) return;
  report.add("disk_free_bytes", "Free space on the disk of a folder that the daemon writes to.", free_bytes,
             {{"folder", folder}});
}

}  // namespace regrow
