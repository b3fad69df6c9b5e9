#pragma once

#include "backupd/catalog_view.hpp"
#include "common/telemetry/report.hpp"

namespace regrow::backupd {

Report make_report(const CatalogView& catalog);

}  // namespace regrow::backupd
