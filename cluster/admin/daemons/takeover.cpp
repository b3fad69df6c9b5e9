#include "cluster/admin/daemons/takeover.hpp"

#include <algorithm>

#include "cluster/admin/daemons/inventory.hpp"
#include "cluster/terminal/console.hpp"
#include "common/config/home.hpp"

namespace regrow::cli {
namespace {

std::string ids_text(const std::vector<client::ArchiveStatus>& archives) {
  std::string text;
  for (const client::ArchiveStatus& archive : archives)
    text += (text.empty() ? "" : ", ") + format_database_id(archive.identity.database);
  return text;
}

}  // namespace

Status refuse_to_replace_database(const Cluster& cluster) {
  const Settings& settings = cluster.settings;
  if (cluster.paths.is_clone()) {
    return fail(
        Errc::wrong_identity,
        "there is no log in {0}, which belongs to a clone. If the log disk is only not mounted, mount it. "
        "If it is lost, run `regrow up {1} --takeover`",
        settings.node.log_dir, cluster.paths.location());
  }
  REGROW_LET(archives, client::archiver_status(settings.archiver.address, cluster.client_options()));
  if (!archives.empty()) {
    return fail(Errc::wrong_identity,
                "there is no log in {0}, but the archiver holds database {1}. If the log "
                "disk is only not mounted, mount it. If it is lost, run `regrow up {2} --takeover`; with "
                "--dry-run, that shows what would survive",
                settings.node.log_dir, ids_text(archives), cluster.paths.location());
  }
  REGROW_LET(backups, client::list_backups(settings.backup.address, cluster.client_options()));
  REGROW_LET(home, read_home(cluster.paths.config()));
  if (backups.empty() && home && !home->database.empty()) {
    return fail(
        Errc::wrong_identity,
        "{} has served database {}, but its log ({}), its archive and its backups are all gone. If their "
        "disks are only not mounted, mount them. To begin a new database, delete {}",
        cluster.paths.location(), home->database, settings.node.log_dir,
        home_file(cluster.paths.config()).string());
  }
  if (backups.empty()) return {};
  return fail(Errc::wrong_identity,
              "backupd holds database {}, but both its log ({}) and its archive are gone. Put one of them "
              "back, or set backup.dir to an empty folder to begin a new database",
              format_database_id(backups.front().identity.database), settings.node.log_dir);
}

Result<Identity> database_to_take_over(const Cluster& cluster) {
  const std::string& address = cluster.settings.archiver.address;
  REGROW_LET(archives, client::archiver_status(address, cluster.client_options()));
  if (archives.empty()) {
    return fail(Errc::wrong_identity,
                "the archiver at {} holds no database to take over; check archiver.address and archiver.dir",
                address);
  }
  const Result<DatabaseId> ours = choose_database(cluster.named_database(), held_databases(archives, {}));
  for (const client::ArchiveStatus& archive : archives) {
    if (ours == archive.identity.database) return archive.identity;
  }
  return fail(Errc::wrong_identity, "the archiver at {} holds {}{}; choose with --set node.database=ID",
              address, ids_text(archives), ours ? ", but not " + format_database_id(*ours) : "");
}

Result<std::string> describe_takeover(const Cluster& cluster) {
  REGROW_LET(current, database_to_take_over(cluster));
  const Identity next{current.database, current.epoch + 1};
  REGROW_LET(handover,
             client::preview_takeover(cluster.settings.archiver.address, next, cluster.client_options()));
  const std::string last_commit =
      handover.last_commit_us == 0 ? "none" : format_precise_time(handover.last_commit_us);
  return fmt::format(
      "database     {}\n"
      "epoch        {} ends, and {} begins\n"
      "log          survives up to LSN {}\n"
      "last commit  {}\n"
      "rolled back  {} open transactions\n",
      format_database_id(current.database), current.epoch.value, next.epoch.value, handover.lsn.value,
      last_commit, handover.open_transactions.size());
}

}  // namespace regrow::cli
