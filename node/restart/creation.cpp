#include "node/restart/creation.hpp"

namespace regrow::node {

Creation::Creation(Settings settings, std::uint64_t random, Instant now)
    : Inquiry(now), settings_(std::move(settings)), database_{random | 1} {
  ask_archiver({}, archiver::StatusQuery{});
}

Failure Creation::exists_already(DaemonRole daemon, DatabaseId database) const {
  return fail(
      Errc::already_exists,
      "the log folder is empty, but {} holds database {}. If the log disk is only not mounted, mount it. "
      "If it is lost, {}run `regrow up DIR --takeover`, or start the node once with --takeover{}",
      name_of(daemon), format_database_id(database),
      daemon == DaemonRole::backupd ? "put back the archive, which is gone too, and " : "",
      is_named() ? "" : ". For a second database beside that one, set node.database to 16 new hex digits");
}

Status Creation::on(archiver::Reply& reply) {
  if (const Error* error = reply.error(); error != nullptr && is_transient(*error)) {
    ask_again(DaemonRole::archiver, *error);
    return {};
  }
  REGROW_LET(archives, reply.take<archiver::Archives>("the archiver"));
  if (is_named()) {
    REGROW_LET(database, parse_database_id(settings_.node.database));
    database_ = database;
  }
  for (const archiver::ArchiveStatus& archive : archives) {
    const DatabaseId held = archive.identity.database;
    if (!is_named() || held == database_) return exists_already(DaemonRole::archiver, held);
  }
  // Without a database, this lists the backups of all. backupd refuses an earlier epoch than its own.
  ask_backupd(is_named() ? Identity{database_, Epoch::max()} : Identity{}, backupd::ListBackups{});
  return {};
}

Status Creation::on(backupd::Reply& reply) {
  if (const Error* error = reply.error(); error != nullptr && is_transient(*error)) {
    ask_again(DaemonRole::backupd, *error);
    return {};
  }
  REGROW_LET(listing, reply.take<backupd::Listing>("backupd"));
  for (const auto* list : {&listing.backups, &listing.damaged}) {
    if (!list->empty()) return exists_already(DaemonRole::backupd, list->front().identity.database);
  }
  const std::string& served = settings_.home_database;
  // Another id in node.database is no licence, since that may be a slip.
  if (!served.empty()) {
    return fail(Errc::wrong_identity,
                "{} has served database {}, but its log ({}), its archive and its backups are all gone. If "
                "their disks are only not mounted, mount them. To begin a new database, delete {}",
                settings_.home, served, settings_.node.log_dir, settings_.home_record);
  }
  state_ = new_database_state(database_);
  return {};
}

}  // namespace regrow::node
