#include "cluster/admin/peers/backup_client.hpp"

#include "cluster/admin/peers/peer_channel.hpp"
#include "common/format/replay.hpp"

namespace regrow::client {
namespace {

Identity any_epoch(DatabaseId database) { return {database, Epoch::max()}; }

}  // namespace

Result<std::vector<ArchiveStatus>> archiver_status(const std::string& address, const Options& options) {
  REGROW_LET(channel, open_archiver(address, options));
  return channel.ask_once<archiver::Archives>({}, archiver::StatusQuery{});
}

Result<backupd::Listing> backupd_status(const std::string& address, const Options& options) {
  REGROW_LET(channel, open_backupd(address, options));
  return channel.ask_once<backupd::Listing>({}, backupd::ListBackups{});
}

Result<std::vector<BackupInfo>> list_backups(const std::string& address, const Options& options) {
  REGROW_LET(status, backupd_status(address, options));
  return std::move(status.backups);
}

Result<ArchivedState> preview_takeover(const std::string& archiver, Identity next, const Options& options) {
  REGROW_LET(channel, open_archiver(archiver, options));
  return channel.ask_once<ArchivedState>(next, archiver::TakeOver{.takeover_id = 1, .dry_run = true});
}

struct BackupClient::Channels {
  BackupdChannel backupd;
  ArchiverChannel archiver;
};

Result<BackupClient> BackupClient::open(const std::string& backupd, const std::string& archiver,
                                        const Options& options) {
  REGROW_LET(to_backupd, open_backupd(backupd, options));
  REGROW_LET(to_archiver, open_archiver(archiver, options));
  return BackupClient(std::make_shared<Channels>(Channels{std::move(to_backupd), std::move(to_archiver)}));
}

Result<backupd::RollProgress> BackupClient::roll_forward(DatabaseId database, Lsn through,
                                                         BackupId newer_than) {
  return to_->backupd.ask<backupd::RollProgress>(any_epoch(database),
                                                 backupd::RequestRoll{through, newer_than});
}

Result<backupd::Coverage> BackupClient::coverage(DatabaseId database) {
  return to_->backupd.ask<backupd::Coverage>(any_epoch(database), backupd::CoverageQuery{});
}

Result<Standing> BackupClient::archiver_standing(Identity identity) {
  return to_->archiver.ask_standing<Lsn>(identity);
}

Result<Standing> BackupClient::backupd_standing(Identity identity) {
  return to_->backupd.ask_standing<backupd::Done>(identity);
}

Result<RawLog> BackupClient::read_stand_in_log(Identity identity, LsnRange lsns) {
  REGROW_LET(log, to_->backupd.ask<RawLog>(identity, LogQuery{lsns}));
  if (log.lsn == lsns.begin && !log.records.empty() && log.is_intact(identity.database)) return log;
  return fail(Errc::corrupt, "backupd's stand-in log is damaged at LSN {}", lsns.begin.value);
}

Status BackupClient::set_archiver(const std::string& address) {
  return to_->backupd.ask<backupd::Done>({}, backupd::SetArchiver{address}).map([](backupd::Done) {});
}

Result<Verified> BackupClient::verify_backups(DatabaseId database, ByteView cursor) {
  return to_->backupd.ask<Verified>(any_epoch(database), backupd::Verify{Bytes(cursor)});
}

Result<Verified> BackupClient::verify_archive(Identity identity, ByteView cursor) {
  return to_->archiver.ask<Verified>(identity, archiver::Verify{Bytes(cursor)});
}

Result<ArchivedState> BackupClient::locate(Identity identity, const Point& point) {
  return to_->archiver.ask<ArchivedState>(identity, point);
}

Result<ArchivedState> BackupClient::locate_from(Identity identity, Lsn lsn) {
  return locate(identity, {Point::From{lsn}});
}

Result<History> BackupClient::history(Identity identity, const HistoryQuery& query) {
  return to_->archiver.ask<History>(identity, query);
}

Status BackupClient::fork(DatabaseId clone, const Origin& origin, bool is_temporary) {
  const Identity identity{clone, Epoch{1}};
  REGROW_TRY(to_->backupd.ask<backupd::Listing>(identity, backupd::Fork{origin, is_temporary}));
  REGROW_TRY(to_->archiver.ask<ArchivedState>(identity, archiver::Fork{origin}));
  return {};
}

Status BackupClient::drop(DatabaseId clone) {
  return to_->backupd.ask<backupd::Done>({clone, Epoch{1}}, backupd::Drop{}).map([](backupd::Done) {});
}

Result<Bytes> BackupClient::rebuild(Identity identity, BackupId backup, PageRange pages, Lsn target) {
  Bytes memory(pages.size() * kPageBytes, '\0');
  Replay replay(identity.database, pages, target, memory.data());
  REGROW_LET(images, to_->backupd.ask<backupd::ImagesView>(identity, backupd::Fetch{backup, pages}));
  REGROW_TRY(replay.load_images(images.min_lsn, images.page_count, images.blocks, images.owner));

  archiver::Lookup lookup{pages, {replay.covered(), target}};
  for (bool more = !lookup.lsns.empty(); more;) {
    REGROW_LET(slice, to_->archiver.ask<archiver::SliceView>(identity, lookup));
    REGROW_TRY(replay.apply_slice(slice.lsns, slice.blocks, slice.owner));
    lookup.lsns.begin = slice.lsns.end;
    lookup.cursor = slice.cursor;
    more = slice.more;
  }
  REGROW_TRY(replay.finish());
  return memory;
}

}  // namespace regrow::client
