// The calls of BackupClient that are about points in time, and clones.

#include "cluster/client/ask.hpp"
#include "cluster/client/backup_client.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"

namespace regrow::client {
namespace {

using wire::ArchiveReply;
using wire::ArchiveRequest;
using wire::BackupReply;
using wire::BackupRequest;

void write_point(wire::Point::Builder out, const Point& point) {
  if (const auto* lsn = std::get_if<Lsn>(&point.where)) return out.setLsn(lsn->value);
  if (const auto* time = std::get_if<Point::Time>(&point.where)) return out.setUnixUs(time->unix_us);
  if (const auto* mark = std::get_if<Point::Mark>(&point.where)) return out.setMark(mark->name);
  out.setEnd();
}

ArchivedState read_state(ArchiveReply::Reader reply) {
  const auto in = reply.getHandover();
  ArchivedState state{.lsn = Lsn{in.getEndLsn()},
                      .page_count = in.getPageCount(),
                      .last_commit_us = in.getLastCommitUs(),
                      .open_transactions = in.getOpen().size(),
                      .clock_us = in.getClockUs(),
                      .unbroken_from = Lsn{in.getStartLsn()}};
  for (const auto open : in.getOpen()) {
    for (const std::uint32_t table : open.getTables()) state.unsettled_tables.insert(PageId{table});
  }
  return state;
}

History read_history(ArchiveReply::Reader reply) {
  History history{.next = Lsn{reply.getHistory().getNextLsn()}};
  for (const auto in : reply.getHistory().getEvents()) {
    history.events.push_back(
        {Lsn{in.getLsn()},
         Lsn{in.getEndLsn()},
         in.getUnixUs(),
         std::string(view_of(in.getMark())),
         read_texts(in.getTables()),
         in.getBytesWritten(),
         {static_cast<CommitEffect::Kind>(in.getChange()), in.getRowsWritten(), in.getRowsDeleted()}});
  }
  return history;
}

}  // namespace

Result<ArchivedState> BackupClient::locate(Identity identity, const Point& point) {
  const auto fill = [&](ArchiveRequest::Builder request) { write_point(request.initLocate(), point); };
  return ask<ArchiveRequest, ArchiveReply>(*archiver_, timeout_, identity, fill, ArchiveReply::HANDOVER,
                                           read_state);
}

Result<ArchivedState> BackupClient::locate_from(Identity identity, Lsn lsn) {
  const auto fill = [&](ArchiveRequest::Builder request) { request.setLocateFrom(lsn.value); };
  return ask<ArchiveRequest, ArchiveReply>(*archiver_, timeout_, identity, fill, ArchiveReply::HANDOVER,
                                           read_state);
}

Result<History> BackupClient::history(Identity identity, const HistoryQuery& query) {
  const auto fill = [&](ArchiveRequest::Builder request) {
    auto out = request.initHistory();
    out.setBeforeLsn(query.before.value);
    out.setSinceUs(query.since_us);
    out.setUntilUs(query.until_us);
    out.setTable(query.table);
    out.setMinBytes(query.min_bytes);
    out.setMarksOnly(query.marks_only);
    out.setLimit(query.limit);
  };
  return ask<ArchiveRequest, ArchiveReply>(*archiver_, timeout_, identity, fill, ArchiveReply::HISTORY,
                                           read_history);
}

Status BackupClient::fork(DatabaseId clone, const Origin& origin, bool is_temporary) {
  const Identity identity{clone, Epoch{1}};
  const auto fill = [&](auto request) { write_origin(request.initFork(), origin); };
  const auto pin = [&](BackupRequest::Builder request) {
    fill(request);
    request.setIsTemporary(is_temporary);
  };
  REGROW_TRY(ask<BackupRequest, BackupReply>(*backupd_, timeout_, identity, pin, BackupReply::BACKUPS,
                                             [](BackupReply::Reader) {}));
  return ask<ArchiveRequest, ArchiveReply>(*archiver_, timeout_, identity, fill, ArchiveReply::HANDOVER,
                                           [](ArchiveReply::Reader) {});
}

Status BackupClient::drop(DatabaseId clone) {
  return ask<BackupRequest, BackupReply>(
      *backupd_, timeout_, {clone, Epoch{1}}, [](BackupRequest::Builder request) { request.setDrop(); },
      BackupReply::DONE, [](BackupReply::Reader) {});
}

}  // namespace regrow::client
