#include "node/restore/rebuild_job.hpp"

namespace regrow::node {

RebuildJob::RebuildJob(std::uint64_t number, Identity identity, const Rebuild& request, LogReader& log)
    : first_id_(number << kSequenceBits), identity_(identity), request_(request), log_(log) {
  if (request.backup_min_lsn && *request.backup_min_lsn < request.target)
    ask_archive(*request.backup_min_lsn, {});
}

void RebuildJob::ask_archive(Lsn from, ByteView cursor) { lookup_ = Lookup{next_id(), from, Bytes(cursor)}; }

void RebuildJob::fetch_again(const Error& gap) {
  gap_ = gap;
  fetch_id_ = next_id();
  fetch_sent_ = has_images_ = false;
  lookup_.reset();
  replay_ = Replay(identity_.database, request_.pages, request_.target, buffer_[0].data());
}

std::optional<Bytes> RebuildJob::take_fetch(bool again) {
  if (has_images_ || (std::exchange(fetch_sent_, true) && !again)) return std::nullopt;
  return backupd::encode_request(
      {fetch_id_, identity_, backupd::Fetch{BackupId{}, request_.pages, request_.urgent}});
}

std::optional<Bytes> RebuildJob::take_lookup(bool again) {
  if (!lookup_ || lookup_->early_reply || (std::exchange(lookup_->sent, true) && !again)) return std::nullopt;
  return archiver::encode_request({lookup_->id, identity_,
                                   archiver::Lookup{.pages = request_.pages,
                                                    .lsns = {lookup_->from, request_.target},
                                                    .cursor = lookup_->cursor,
                                                    .urgent = request_.urgent}});
}

void RebuildJob::on_backup_reply(std::uint64_t id, const Bytes& reply) {
  if (id != fetch_id_ || has_images_) return;
  const Status loaded = load_images(reply);
  has_images_ = loaded.has_value();
  if (loaded && gap_ && replay_.covered() <= images_min_lsn_) return conclude(Failure(*gap_));
  if (loaded) images_min_lsn_ = replay_.covered();
  if (!loaded || replay_.covered() >= request_.target) return conclude(loaded);
  if (!lookup_ || lookup_->from > replay_.covered()) {
    ask_archive(replay_.covered(), {});
  } else if (auto early = std::exchange(lookup_->early_reply, std::nullopt)) {
    on_archive_reply(lookup_->id, std::move(*early));
  }
}

void RebuildJob::on_archive_reply(std::uint64_t id, Bytes reply) {
  if (!lookup_ || id != lookup_->id) return;
  if (!has_images_) {
    lookup_->early_reply = std::move(reply);
    return;
  }
  const Status applied = apply_slice(reply);
  const bool is_gap = !applied && applied.error().code == Errc::gap;
  if (is_gap && lookup_->from < replay_.covered()) {
    // The archive need not reach back further than these images do.
    ask_archive(replay_.covered(), {});
  } else if (is_gap) {
    fetch_again(applied.error());
  } else if (!applied) {
    conclude(applied);
  } else if (!lookup_) {
    const Status own = apply_own_log();
    const Result<Lsn> oldest = own ? Result<Lsn>(Lsn{}) : log_.oldest();
    // The node trims only what the archiver holds, so asking once more finds it there.
    if (oldest && *oldest > replay_.covered() && std::exchange(trimmed_to_, *oldest) != *oldest) {
      return ask_archive(replay_.covered(), {});
    }
    conclude(own);
  }
}

Status RebuildJob::load_images(const Bytes& reply) {
  REGROW_LET(images, backupd::decode_reply(reply).take<backupd::ImagesView>("backupd"));
  return replay_.load_images(images.min_lsn, images.page_count, images.blocks, images.owner);
}

Status RebuildJob::apply_slice(const Bytes& reply) {
  REGROW_LET(slice, archiver::decode_reply(reply).take<archiver::SliceView>("the archiver"));
  REGROW_TRY(replay_.apply_slice(slice.lsns, slice.blocks, slice.owner));
  lookup_.reset();
  if (slice.more) ask_archive(slice.lsns.end, slice.cursor);
  return {};
}

Status RebuildJob::apply_own_log() {
  while (replay_.covered() < request_.target) {
    const Lsn from = replay_.covered();
    REGROW_LET(records, log_.read_records(from, request_.target, kSliceBytes));
    REGROW_TRY(replay_.apply_log(from, records));
  }
  return {};
}

void RebuildJob::conclude(const Status& status) {
  // A daemon that is busy, or is still starting, is asked again as if it had not answered.
  if (!status && is_transient(status.error())) return;
  // A daemon that has come back empty is asked again too, until the node has had time to register with it.
  constexpr int kMostTimesUnknown = 3;
  if (!status && status.error().code == Errc::not_found && ++times_unknown_ <= kMostTimesUnknown) return;
  outcome_ = status ? replay_.finish() : status;
}

std::optional<Rebuilt> RebuildJob::take_outcome() {
  if (!outcome_) return std::nullopt;
  if (!*outcome_) return Rebuilt{request_, Failure(outcome_->error())};
  return Rebuilt{request_, buffer_, replay_.covered()};
}

}  // namespace regrow::node
