#include "node/restart/takeover.hpp"

#include "common/wire/database_choice.hpp"
#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"

namespace regrow::node {
namespace {

Result<wire::ArchiveStatus::Reader> choose(capnp::List<wire::ArchiveStatus>::Reader archives,
                                           const std::string& wanted) {
  HeldDatabases held;
  for (const auto archive : archives)
    held[read_identity(archive.getIdentity()).database] = read_origin(archive.getOrigin()).parent;
  REGROW_LET(ours, choose_database(wanted, held));
  for (const auto archive : archives) {
    if (read_identity(archive.getIdentity()).database == ours) return archive;
  }
  return fail(Errc::not_found,
              "the archiver does not hold database {}; check archiver.address and node.database", wanted);
}

ControlState state_from(Identity identity, const Origin& origin, wire::Handover::Reader handover) {
  const Lsn end{handover.getEndLsn()};
  // The old data file belongs to a history that may have gone further, so this one starts as if it had
  // failed.
  ControlState state{{FileKind::control, identity, origin, end.value}, {Generation{1}}};
  Checkpoint& checkpoint = state.checkpoint;
  checkpoint.lsn = checkpoint.redo_from = end;
  checkpoint.clock_us = handover.getClockUs();
  checkpoint.page_count = handover.getPageCount();
  checkpoint.missing = {{PageId{}, PageId{checkpoint.page_count}}};
  for (const auto open : handover.getOpen()) {
    UndoState& loser = checkpoint.transactions.emplace_back(
        UndoState{Lsn{open.getFirstLsn()}, {Lsn{open.getUndoNextLsn()}, PageId{open.getUndoNextPage()}}});
    for (const std::uint32_t table : open.getTables()) loser.tables.push_back(PageId{table});
  }
  return state;
}

// A daemon that cannot answer just now is asked again.
Result<bool> refusal(wire::Error::Reader reader, const char* daemon) {
  const Error error = read_error(reader);
  if (error.code == Errc::busy || error.code == Errc::unavailable) return false;
  return with_context(error, daemon);
}

}  // namespace

Failure Takeover::exists_already(const char* daemon, DatabaseId database) const {
  return fail(
      Errc::already_exists,
      "the log folder is empty, but {} holds database {}. If the log disk is only not mounted, mount it. "
      "If it is lost, start the node once with --takeover{}",
      daemon, format_database_id(database),
      wanted_.empty() ? ". For a second database beside that one, set node.database to 16 new hex digits"
                      : "");
}

Bytes Takeover::request() const {
  const auto begin = [&](auto message) {
    message.setId(static_cast<std::uint64_t>(step_));
    write_identity(message.initIdentity(), identity_);
    return message;
  };
  if (asks_backupd())
    return encode_message<wire::BackupRequest>([&](auto message) { begin(message).setList(); });
  return encode_message<wire::ArchiveRequest>([&](wire::ArchiveRequest::Builder message) {
    if (step_ == Step::find_database) return begin(message).setStatus();
    begin(message).initTakeOver().setClaim(claim_);
  });
}

Result<bool> Takeover::on_archive_reply(const Bytes& reply) {
  return decode_message<wire::ArchiveReply>(reply, [&](wire::ArchiveReply::Reader message) -> Result<bool> {
    if (Step{message.getId()} != step_) return false;
    if (message.isError()) return refusal(message.getError(), "the archiver");
    if (step_ == Step::find_database && message.isStatus() && goal_ == Goal::fresh) {
      // Without a database, the request lists the backups of all. backupd refuses an earlier epoch than its
      // own.
      if (!wanted_.empty()) {
        REGROW_LET(database, parse_database_id(wanted_));
        identity_ = {database, Epoch::max()};
      }
      for (const auto archive : message.getStatus()) {
        const DatabaseId held = read_identity(archive.getIdentity()).database;
        if (wanted_.empty() || held == identity_.database) return exists_already("the archiver", held);
      }
      step_ = Step::find_backup;
      return true;
    }
    if (step_ == Step::find_database && message.isStatus()) {
      REGROW_LET(archive, choose(message.getStatus(), wanted_));
      identity_ = read_identity(archive.getIdentity());
      ++identity_.epoch;
      origin_ = read_origin(archive.getOrigin());
      archived_ = {Lsn{archive.getStartLsn()}, Lsn{archive.getDurableLsn()}};
      step_ = Step::find_backup;
      return true;
    }
    if (step_ != Step::end_epoch || !message.isHandover()) return false;
    state_ = state_from(identity_, origin_, message.getHandover());
    state_->claim = claim_;
    step_ = Step::done;
    return true;
  });
}

Result<bool> Takeover::on_backup_reply(const Bytes& reply) {
  return decode_message<wire::BackupReply>(reply, [&](wire::BackupReply::Reader message) -> Result<bool> {
    if (Step{message.getId()} != step_) return false;
    if (message.isError()) return refusal(message.getError(), "backupd");
    if (!message.isBackups()) return false;
    const auto can_serve = [&](capnp::List<wire::BackupInfo>::Reader list) {
      return list.size() > 0 && Lsn{list[list.size() - 1].getMinLsn()} >= archived_.begin;
    };
    // With only a damaged backup, only its damaged pages are lost.
    const auto backups = can_serve(message.getBackups()) ? message.getBackups() : message.getDamaged();
    if (goal_ == Goal::fresh) {
      for (const auto list : {message.getBackups(), message.getDamaged()}) {
        if (list.size() > 0) return exists_already("backupd", read_identity(list[0].getIdentity()).database);
      }
      state_ = new_database_state(wanted_.empty() ? DatabaseId{claim_} : identity_.database);
      step_ = Step::done;
      return true;
    }
    if (!can_serve(backups)) {
      return fail(Errc::gap,
                  "backupd has no backup of database {:016x} that the archive, which starts at LSN {}, can "
                  "bring up to date; put back the files that either has lost. With a bucket, put them back "
                  "there, and take over from it again with empty folders",
                  identity_.database.value, archived_.begin.value);
    }
    const auto newest = backups[backups.size() - 1];
    if (Lsn{newest.getEndLsn()} > archived_.end && std::exchange(has_looked_twice_, true)) {
      return fail(
          Errc::gap,
          "backup {} has pages up to LSN {}, but the archive ends at {}, so they belong to a lost "
          "history; put back the current archive, or move that backup's manifest away. With a bucket, delete "
          "it there if it is uploaded, empty backup.dir, and run `regrow up DIR --from URL`",
          newest.getBackupId(), newest.getEndLsn(), archived_.end.value);
    }
    // The old node may have finished that backup since the archiver was asked.
    step_ = Lsn{newest.getEndLsn()} > archived_.end ? Step::find_database : Step::end_epoch;
    return true;
  });
}

}  // namespace regrow::node
