#include "backupd/report.hpp"

#include "common/access.hpp"

namespace regrow::backupd {

Report make_report(const CatalogView& catalog) {
  Report report;
  report.add("backupd_databases", "Databases that backupd holds.", catalog.databases.size());
  for (const auto& [id, database] : catalog.databases) {
    const Report::Labels labels{{"database", format_database_id(id)}};
    report.add("backupd_backups", "Usable backups.", database.usable.size(), labels);
    report.add("backupd_damaged_backups", "Backups that are not usable.", database.unusable.size(), labels);
    if (database.usable.empty()) continue;
    const Backup& newest = *database.usable.back();
    report.add("backupd_newest_timestamp_seconds", "When the newest backup was made.", newest.unix_ms / 1000,
               labels);
    report.add("backupd_newest_bytes", "Disk space of the newest backup.", newest.image_bytes(), labels);
  }
  return report;
}

}  // namespace regrow::backupd
