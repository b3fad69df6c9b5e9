#pragma once

#include "backupd/retention/steward.hpp"
#include "common/telemetry/report.hpp"

namespace regrow::backupd {

Report make_report(const CatalogView& catalog, const Steward& steward, std::uint64_t scrubbed_bytes);

}  // namespace regrow::backupd
