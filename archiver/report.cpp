#include "archiver/report.hpp"

#include "common/access.hpp"

namespace regrow::archiver {

Report make_report(const std::vector<ArchiveStatus>& archives, Status ready) {
  Report report{.ready = std::move(ready)};
  report.add("archiver_databases", "Databases that the archiver holds.", archives.size());
  for (const ArchiveStatus& archive : archives) {
    const Report::Labels labels{{"database", format_database_id(archive.identity.database)}};
    report.add("archiver_start_lsn", "Where the unbroken archive begins.", archive.start.value, labels);
    report.add("archiver_durable_lsn", "Where the archive ends.", archive.durable_end.value, labels);
    report.add("archiver_tail_bytes", "Log that is not in a run yet.",
               archive.durable_end - archive.sorted_end, labels);
    report.add("archiver_runs", "Sorted runs.", archive.runs, labels);
    report.add("archiver_run_bytes", "Disk space of the runs.", archive.run_bytes, labels);
    report.add("archiver_warnings", "Warnings that `regrow status` shows.", archive.warnings.size(), labels);
  }
  return report;
}

}  // namespace regrow::archiver
