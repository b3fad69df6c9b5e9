#include "cluster/client/backup_client.hpp"

#include "cluster/client/ask.hpp"
#include "cluster/client/daemon_protocols.hpp"
#include "common/format/replay.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"

namespace regrow::client {
namespace {

using wire::ArchiveReply;
using wire::ArchiveRequest;
using wire::BackupReply;
using wire::BackupRequest;

template <class Reader>
Verified read_verified(Reader reply) {
  const wire::Verified::Reader in = reply.getVerified();
  return {in.getFiles(), in.getBytes(), in.getTotalBytes(), read_texts(in.getProblems()),
          Bytes(view_of(in.getCursor()))};
}

std::vector<ByteView> views_of(capnp::List<capnp::Data>::Reader blocks) {
  std::vector<ByteView> views;
  views.reserve(blocks.size());
  for (const auto block : blocks) views.push_back(view_of(block));
  return views;
}

Identity any_epoch(DatabaseId database) { return {database, Epoch::max()}; }

}  // namespace

Result<BackupClient> BackupClient::open(const std::string& backupd, const std::string& archiver,
                                        const Options& options) {
  REGROW_LET(to_backupd, Channel::open(kBackupProtocol, backupd, options));
  REGROW_LET(to_archiver, Channel::open(kArchiveProtocol, archiver, options));
  return BackupClient(std::make_shared<Channel>(std::move(to_backupd)),
                      std::make_shared<Channel>(std::move(to_archiver)), options.timeout);
}

Result<RollProgress> BackupClient::roll_forward(DatabaseId database, Lsn through, BackupId newer_than) {
  const auto fill = [&](BackupRequest::Builder request) {
    auto roll = request.initRollForward();
    roll.setLsn(through.value);
    roll.setNewerThan(newer_than.value);
  };
  const auto read = [](BackupReply::Reader reply) {
    const auto in = reply.getRollForward();
    return in.isBackup() ? RollProgress{BackupId{in.getBackup().getBackupId()}}
                         : RollProgress{std::nullopt, in.getPagesLeft()};
  };
  return ask<BackupRequest, BackupReply>(*backupd_, timeout_, any_epoch(database), fill,
                                         BackupReply::ROLL_FORWARD, read);
}

Status BackupClient::set_archiver(const std::string& address) {
  return ask<BackupRequest, BackupReply>(
      *backupd_, timeout_, {}, [&](BackupRequest::Builder request) { request.setSetArchiver(address); },
      BackupReply::DONE, [](BackupReply::Reader) {});
}

Result<Verified> BackupClient::verify_backups(DatabaseId database, ByteView cursor) {
  return ask<BackupRequest, BackupReply>(
      *backupd_, timeout_, any_epoch(database),
      [&](BackupRequest::Builder request) { request.setVerify(as_data(cursor)); }, BackupReply::VERIFIED,
      read_verified<BackupReply::Reader>);
}

Result<Verified> BackupClient::verify_archive(Identity identity, ByteView cursor) {
  return ask<ArchiveRequest, ArchiveReply>(
      *archiver_, timeout_, identity,
      [&](ArchiveRequest::Builder request) { request.setVerify(as_data(cursor)); }, ArchiveReply::VERIFIED,
      read_verified<ArchiveReply::Reader>);
}

Result<Bytes> BackupClient::rebuild(Identity identity, BackupId backup, PageRange pages, Lsn target) {
  Bytes memory(pages.size() * kPageBytes, '\0');
  Replay replay(identity.database, pages, target, memory.data());
  const auto fetch = [&](BackupRequest::Builder request) {
    auto out = request.initFetch();
    out.setBackupId(backup.value);
    out.setFirstPage(pages.begin.value);
    out.setEndPage(pages.end.value);
  };
  const auto load = [&](BackupReply::Reader reply) {
    const auto in = reply.getImages();
    return replay.load_images(Lsn{in.getMinLsn()}, in.getPageCount(), views_of(in.getBlocks()),
                              DatabaseId{in.getOwner()});
  };
  REGROW_LET(loaded, ask<BackupRequest, BackupReply>(*backupd_, timeout_, identity, fetch,
                                                     BackupReply::IMAGES, load));
  REGROW_TRY(loaded);

  Lsn from = replay.covered();
  Bytes cursor;
  bool more = from < target;
  const auto look_up = [&](ArchiveRequest::Builder request) {
    auto out = request.initLookup();
    out.setFirstPage(pages.begin.value);
    out.setEndPage(pages.end.value);
    out.setFromLsn(from.value);
    out.setToLsn(target.value);
    out.setCursor(as_data(cursor));
  };
  const auto apply = [&](ArchiveReply::Reader reply) {
    const auto in = reply.getSlice();
    from = Lsn{in.getToLsn()};
    cursor = view_of(in.getCursor());
    more = in.getMore();
    return replay.apply_slice({Lsn{in.getFromLsn()}, from}, views_of(in.getBlocks()),
                              DatabaseId{in.getOwner()});
  };
  while (more) {
    REGROW_LET(applied, ask<ArchiveRequest, ArchiveReply>(*archiver_, timeout_, identity, look_up,
                                                          ArchiveReply::SLICE, apply));
    REGROW_TRY(applied);
  }
  REGROW_TRY(replay.finish());
  return memory;
}

}  // namespace regrow::client
