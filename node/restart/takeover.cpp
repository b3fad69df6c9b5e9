#include "node/restart/takeover.hpp"

#include "common/wire/database_choice.hpp"

namespace regrow::node {
namespace {

Result<const archiver::ArchiveStatus*> choose(const archiver::Archives& archives, const std::string& wanted) {
  HeldDatabases held;
  for (const auto& archive : archives) held[archive.identity.database] = archive.origin.parent;
  REGROW_LET(ours, choose_database(wanted, held));
  for (const auto& archive : archives) {
    if (archive.identity.database == ours) return &archive;
  }
  return fail(Errc::not_found,
              "the archiver does not hold database {}; check archiver.address and node.database", wanted);
}

ControlState state_from(Identity identity, const Origin& origin, const archiver::ArchivedState& handover) {
  const Lsn end = handover.lsn;
  // The old data file belongs to a history that may have gone further, so this one starts as if it had
  // failed.
  ControlState state{{FileKind::control, identity, origin, end.value}, {Generation{1}}};
  Checkpoint& checkpoint = state.checkpoint;
  checkpoint.lsn = checkpoint.redo_from = end;
  checkpoint.clock_us = handover.clock_us;
  checkpoint.page_count = handover.page_count;
  checkpoint.missing = {{PageId{}, PageId{checkpoint.page_count}}};
  for (const auto& open : handover.open_transactions)
    checkpoint.transactions.push_back({open.first_lsn, open.undo_next, open.tables});
  return state;
}

// A daemon that cannot answer just now is asked again.
Result<bool> refusal(const Error& error, const char* daemon) {
  if (is_transient(error)) return false;
  return with_context(error, daemon);
}

}  // namespace

Failure Takeover::exists_already(const char* daemon, DatabaseId database) const {
  return fail(
      Errc::already_exists,
      "the log folder is empty, but {} holds database {}. If the log disk is only not mounted, mount it. "
      "If it is lost, {}run `regrow up DIR --takeover`, or start the node once with --takeover{}",
      daemon, format_database_id(database),
      asks_backupd() ? "put back the archive, which is gone too, and " : "",
      settings_.node.database.empty()
          ? ". For a second database beside that one, set node.database to 16 new hex digits"
          : "");
}

Bytes Takeover::request() const {
  const auto id = static_cast<std::uint64_t>(step_);
  if (asks_backupd()) return backupd::encode_request({id, identity_, backupd::ListBackups{}});
  if (step_ == Step::find_database) return archiver::encode_request({id, identity_, archiver::StatusQuery{}});
  return archiver::encode_request({id, identity_, archiver::TakeOver{takeover_id_}});
}

Result<bool> Takeover::on_archive_reply(const Bytes& reply) {
  const archiver::Reply decoded = archiver::decode_reply(reply);
  if (Step{decoded.id} != step_ && !decoded.is_garbled) return false;
  if (const Error* error = decoded.error()) return refusal(*error, "the archiver");
  const auto* archives = std::get_if<archiver::Archives>(&decoded.body);
  if (step_ == Step::find_database && archives != nullptr)
    return on_archives(*archives).map([] { return true; });
  const auto* handover = std::get_if<archiver::ArchivedState>(&decoded.body);
  if (step_ != Step::end_epoch || handover == nullptr) return false;
  state_ = state_from(identity_, origin_, *handover);
  state_->takeover_id = takeover_id_;
  step_ = Step::done;
  return true;
}

Status Takeover::on_archives(const archiver::Archives& archives) {
  if (!settings_.node.takeover) {
    // Without a database, the next request lists the backups of all. backupd refuses an earlier epoch than
    // its own.
    if (!settings_.node.database.empty()) {
      REGROW_LET(database, parse_database_id(settings_.node.database));
      identity_ = {database, Epoch::max()};
    }
    for (const auto& archive : archives) {
      const DatabaseId held = archive.identity.database;
      if (settings_.node.database.empty() || held == identity_.database)
        return exists_already("the archiver", held);
    }
  } else {
    REGROW_LET(archive, choose(archives, settings_.node.database.empty() ? settings_.home_database
                                                                         : settings_.node.database));
    identity_ = {archive->identity.database, archive->identity.epoch + 1};
    origin_ = archive->origin;
    archived_ = {archive->start_lsn, archive->durable_lsn};
  }
  step_ = Step::find_backup;
  return {};
}

Result<bool> Takeover::on_backup_reply(const Bytes& reply) {
  const backupd::Reply decoded = backupd::decode_reply(reply);
  if (Step{decoded.id} != step_ && !decoded.is_garbled) return false;
  if (const Error* error = decoded.error()) return refusal(*error, "backupd");
  const auto* listing = std::get_if<backupd::Listing>(&decoded.body);
  if (listing == nullptr) return false;
  return on_backups(*listing).map([] { return true; });
}

Status Takeover::on_backups(const backupd::Listing& listing) {
  if (!settings_.node.takeover) {
    for (const auto* list : {&listing.backups, &listing.damaged}) {
      if (!list->empty()) return exists_already("backupd", list->front().identity.database);
    }
    const std::string& served = settings_.home_database;
    if (!served.empty() &&
        (settings_.node.database.empty() || served == format_database_id(identity_.database))) {
      return fail(
          Errc::wrong_identity,
          "{} has served database {}, but its log ({}), its archive and its backups are all gone. If their "
          "disks are only not mounted, mount them. To begin a new database, delete {}",
          settings_.home, served, settings_.node.log_dir, settings_.home_record);
    }
    state_ =
        new_database_state(settings_.node.database.empty() ? DatabaseId{takeover_id_} : identity_.database);
    step_ = Step::done;
    return {};
  }
  const auto can_serve = [&](const auto& list) {
    return !list.empty() && list.back().min_lsn >= archived_.begin;
  };
  // With only a damaged backup, only its damaged pages are lost.
  const auto& backups = can_serve(listing.backups) ? listing.backups : listing.damaged;
  if (!can_serve(backups)) {
    return fail(Errc::gap,
                "backupd has no backup of database {:016x} that the archive, which starts at LSN {}, can "
                "bring up to date; put back the files that either has lost. With a bucket, put them back "
                "there, and take over from it again with empty folders",
                identity_.database.value, archived_.begin.value);
  }
  const backupd::BackupInfo& newest = backups.back();
  if (newest.end_lsn > archived_.end && std::exchange(has_looked_twice_, true)) {
    return fail(
        Errc::gap,
        "backup {} has pages up to LSN {}, but the archive ends at {}, so they belong to a lost "
        "history; put back the current archive, or move that backup's manifest away. With a bucket, delete "
        "it there if it is uploaded, empty backup.dir, and run `regrow up DIR --from URL`",
        newest.id.value, newest.end_lsn.value, archived_.end.value);
  }
  // The old node may have finished that backup since the archiver was asked.
  step_ = newest.end_lsn > archived_.end ? Step::find_database : Step::end_epoch;
  return {};
}

}  // namespace regrow::node
