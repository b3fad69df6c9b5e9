#pragma once

#include "backupd/server/maintenance.hpp"
#include "common/telemetry/report.hpp"

namespace regrow::backupd {

// backupd's metrics.
Report make_report(const CatalogView& catalog, const Maintenance& maintenance, std::uint64_t scrubbed_bytes);

}  // namespace regrow::backupd
