#include "backupd/server/report.hpp"

#include "common/wire/access.hpp"

namespace regrow::backupd {

Report make_report(const CatalogView& catalog, const Maintenance& maintenance, std::uint64_t scrubbed_bytes) {
  Report report;
  report.add("backupd_archiver_up", "Whether the archiver answers backupd.",
             !maintenance.is_archiver_silent());
  report.add("backupd_roll_forwards_total", "Backups made from the last one and the archive.",
             maintenance.schedule().completed());
  report.add("backupd_roll_forward_failures_total", "Roll-forwards that failed.",
             maintenance.schedule().failed());
  report.add("backupd_retired_total", "Backups that retention has deleted.",
             maintenance.retention().retired());
  report.add("backupd_scrubbed_bytes_total", "Bytes that the background scrub has checked.", scrubbed_bytes);
  report.add("backupd_databases", "Databases that backupd holds.", catalog.databases.size());
  for (const auto& [id, database] : catalog.databases) {
    const Report::Labels labels{{"database", format_database_id(id)}};
    report.add("backupd_backups", "Usable backups.", database.usable.size(), labels);
    report.add("backupd_damaged_backups", "Backups that are not usable.", database.unusable.size(), labels);
    report.add("backupd_bytes", "Disk space of all backups, without inherited images.", database.own_bytes(),
               labels);
    if (database.usable.empty()) continue;
    const Backup& newest = *database.usable.back();
    report.add("backupd_newest_timestamp_seconds", "When the newest backup was made.", newest.unix_ms / 1000,
               labels);
    report.add("backupd_newest_bytes", "Disk space of the newest backup.", newest.image_bytes(), labels);
    if (const ArchiveFacts* archive = maintenance.archiver().find(id)) {
      report.add("backupd_log_to_replay_bytes", "Archived log that follows the newest backup.",
                 archive->end() - std::min(archive->end(), newest.min_lsn), labels);
    }
  }
  return report;
}

}  // namespace regrow::backupd
