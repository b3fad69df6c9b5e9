#pragma once

#include "archiver/archive.hpp"
#include "common/telemetry/report.hpp"

namespace regrow::archiver {

// `ready` says whether the last run could be written.
Report make_report(const std::vector<ArchiveStatus>& archives, Status ready);

}  // namespace regrow::archiver
