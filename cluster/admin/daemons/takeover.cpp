#include "cluster/admin/daemons/takeover.hpp"

#include <set>

#include "cluster/admin/daemons/inventory.hpp"
#include "cluster/terminal/console.hpp"
#include "common/format/log_record.hpp"

namespace regrow::cli {
namespace {

std::string ids_text(const std::vector<client::ArchiveStatus>& archives) {
  std::string text;
  for (const client::ArchiveStatus& archive : archives)
    text += (text.empty() ? "" : ", ") + format_database_id(archive.identity.database);
  return text;
}

// Where a takeover would end the epoch.
struct EpochEnd {
  void pass(const LogRecord& record) {
    lsn = record.end();
    if (record.type == RecordType::commit)
      last_commit_us = decode_commit_info(record.body).value_or(CommitInfo{last_commit_us}).unix_us;
    if (record.type == RecordType::commit || record.type == RecordType::abort) {
      open_transactions.erase(record.txn);
    } else if (record.txn != Lsn{}) {
      open_transactions.insert(record.txn);
    }
  }

  Lsn lsn;
  std::uint64_t last_commit_us = 0;
  std::set<Lsn> open_transactions;
};

// A takeover first gives the archiver the log for which backupd has stood in.
Status pass_stand_in_log(const Cluster& cluster, Identity current, EpochEnd& end) {
  REGROW_LET(daemons, connect_to_daemons(cluster));
  const Result<Standing> backupd = daemons.backupd_standing(current);
  if (!backupd) return backupd.error().code == Errc::not_found ? Status() : Failure(backupd.error());
  if (backupd->log_epoch != current.epoch || backupd->log.empty()) return {};
  if (backupd->log.begin > end.lsn) {
    return fail(Errc::gap, "the archive ends at LSN {}, and backupd's stand-in log begins only at {}",
                end.lsn.value, backupd->log.begin.value);
  }
  while (end.lsn < backupd->log.end) {
    REGROW_LET(log, daemons.read_stand_in_log(current, {end.lsn, backupd->log.end}));
    REGROW_TRY(for_each_record(log.lsn, log.records, [&](const LogRecord& record) { end.pass(record); }));
  }
  return {};
}

}  // namespace

std::string why_commits_may_be_missing(const Cluster& cluster) {
  const Result<Identity> current = database_to_take_over(cluster);
  Result<client::BackupClient> daemons = connect_to_daemons(cluster);
  if (!current || !daemons) return "the archiver cannot be asked";
  const Standing unknown{.probation = 1};
  const Standing archiver = daemons->archiver_standing(*current).value_or(unknown);
  const Standing backupd = daemons->backupd_standing(*current).value_or(unknown);
  if (archiver.length_ms == 0 && backupd.length_ms == 0)
    return "the node held no lease, as under node.durability = local, and may have had the only copy of its "
           "last log";
  if (archiver.probation == 0 && backupd.probation == 0) return "";
  return fmt::format(
      "{} is new to the database, or has lost files, and may have had the only other copy of some log",
      archiver.probation != 0 ? "the archiver" : "backupd");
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
  EpochEnd end{handover.lsn, handover.last_commit_us};
  for (const auto& transaction : handover.open_transactions)
    end.open_transactions.insert(transaction.first_lsn);
  REGROW_TRY(pass_stand_in_log(cluster, current, end));

  const std::string stand_in = end.lsn == handover.lsn ? ""
                                                       : fmt::format(", with {} from backupd's stand-in log",
                                                                     format_bytes(end.lsn - handover.lsn));
  const std::string doubt = why_commits_may_be_missing(cluster);
  return fmt::format(
      "database     {}\n"
      "epoch        {} ends, and {} begins\n"
      "log          survives up to LSN {}{}\n"
      "last commit  {}\n"
      "rolled back  {} open transactions\n"
      "missing      {}\n",
      format_database_id(current.database), current.epoch.value, next.epoch.value, end.lsn.value, stand_in,
      end.last_commit_us == 0 ? "none" : format_precise_time(end.last_commit_us),
      end.open_transactions.size(),
      doubt.empty() ? "no commit of remote durability" : "commits may be missing, since " + doubt);
}

}  // namespace regrow::cli
