#pragma once

#include <functional>

#include "backupd/base/archive_link.hpp"
#include "backupd/catalog/catalog_view.hpp"

namespace regrow::backupd {

// What a database's usable backups and its archive can bring back together: the promises that `regrow backup
// list` and `regrow status` show. backupd makes them, because only it knows both the backups and the archive.
Coverage coverage_of(const Database& database, const ArchiveFacts& archive,
                     const std::function<bool(const Backup&)>& is_in_bucket);

}  // namespace regrow::backupd
