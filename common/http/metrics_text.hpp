#pragma once

#include "common/telemetry/report.hpp"

namespace regrow::http {

// The report and the process's own figures, in Prometheus's text format.
std::string metrics_text(Report report);

}  // namespace regrow::http
