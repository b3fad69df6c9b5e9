#include "archiver/lookup/archive_view.hpp"

namespace regrow::archiver {

std::string lost_log_text(LsnRange lsns) {
  return fmt::format(
      "the archive has lost LSNs {} to {}; put back the runs that held them, or take a new backup",
      lsns.begin.value, lsns.end.value);
}

Failure unknown_database(DatabaseId database) {
  return fail(
      Errc::not_found,
      "the archiver has no archive of database {}; check archiver.address and archiver.dir, or attach first",
      database_name(database));
}

Status check_epoch(Identity archive, Identity caller) {
  if (archive == caller) return {};
  return fail(Errc::wrong_identity,
              "the archive of database {} is in epoch {}, not {}; only the node of that epoch may use it",
              database_name(archive.database), archive.epoch.value, caller.epoch.value);
}

}  // namespace regrow::archiver
