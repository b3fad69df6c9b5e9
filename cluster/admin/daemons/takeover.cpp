#include "cluster/admin/daemons/takeover.hpp"

#include "cluster/admin/daemons/inventory.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::cli {
namespace {

std::string ids_text(const std::vector<client::ArchiveStatus>& archives) {
  std::string text;
  for (const client::ArchiveStatus& archive : archives)
    text += (text.empty() ? "" : ", ") + format_database_id(archive.identity.database);
  return text;
}

}  // namespace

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
