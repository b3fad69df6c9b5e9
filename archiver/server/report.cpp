#include "archiver/server/report.hpp"

#include "common/failover/lease_book.hpp"
#include "common/wire/access.hpp"

namespace regrow::archiver {

Report make_report(const std::vector<ArchiveStatus>& archives, const Totals& totals, Status ready) {
  Report report{.ready = std::move(ready)};
  report.add("archiver_databases", "Databases that the archiver holds.", archives.size());
  report.add("archiver_merges_total", "Merges that were finished.", totals.merges);
  report.add("archiver_merged_bytes_total", "Bytes of runs that merges wrote.", totals.merged_bytes);
  report.add("archiver_failed_merges_total", "Merges that failed.", totals.failed_merges);
  report.add("archiver_retired_runs_total", "Runs that were merged away or trimmed.", totals.retired_runs);
  report.add("archiver_scrubbed_bytes_total", "Bytes of runs that the scrub checked.", totals.scrubbed_bytes);
  report.add("archiver_damaged_runs_total", "Runs that were found missing or damaged.", totals.damaged_runs);
  for (const ArchiveStatus& archive : archives) {
    const Report::Labels labels{{"database", format_database_id(archive.identity.database)}};
    report.add("archiver_start_lsn", "Where the unbroken archive begins.", archive.start_lsn.value, labels);
    report.add("archiver_durable_lsn", "Where the archive ends.", archive.durable_lsn.value, labels);
    report.add("archiver_tail_bytes", "Log that is not in a run yet.",
               archive.durable_lsn - archive.sorted_lsn, labels);
    report.add("archiver_runs", "Sorted runs.", archive.runs, labels);
    report.add("archiver_run_bytes", "Disk space of the runs.", archive.run_bytes, labels);
    report.add("archiver_warnings", "Warnings that `regrow status` shows.", archive.warnings.size(), labels);
    report_standing(report, "archiver", archive.identity.database, archive.standing);
    if (!archive.bucket) continue;
    report.add("archiver_uploaded_lsn", "Where the log in the bucket ends.",
               archive.bucket->uploaded_lsn.value, labels);
    report.add("archiver_upload_lag_seconds", "For how long the bucket has lacked log.",
               static_cast<double>(archive.bucket->lag_ms) / 1000, labels);
  }
  return report;
}

}  // namespace regrow::archiver
