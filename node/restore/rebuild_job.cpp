#include "node/restore/rebuild_job.hpp"

#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"

namespace regrow::node {
namespace {

std::vector<ByteView> views_of(capnp::List<capnp::Data>::Reader blocks) {
  std::vector<ByteView> views;
  views.reserve(blocks.size());
  for (const auto block : blocks) views.push_back(view_of(block));
  return views;
}

template <class Reply>
std::uint64_t id_of(const Bytes& reply) {
  return decode_message<Reply>(reply, [](auto message) -> Result<std::uint64_t> { return message.getId(); })
      .value_or(0);
}

}  // namespace

std::uint64_t RebuildJob::backup_reply_id(const Bytes& reply) { return id_of<wire::BackupReply>(reply); }
std::uint64_t RebuildJob::archive_reply_id(const Bytes& reply) { return id_of<wire::ArchiveReply>(reply); }

RebuildJob::RebuildJob(std::uint64_t number, Identity identity, const Rebuild& request, LogReader& log)
    : first_id_(number << kSequenceBits),
      fetch_id_(first_id_),
      identity_(identity),
      request_(request),
      log_(log),
      buffer_(request.pages.size()),
      replay_(identity.database, request.pages, request.target, buffer_[0].data()) {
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
  return encode_message<wire::BackupRequest>([&](wire::BackupRequest::Builder message) {
    message.setId(fetch_id_);
    write_identity(message.initIdentity(), identity_);
    auto fetch = message.initFetch();
    fetch.setFirstPage(request_.pages.begin.value);
    fetch.setEndPage(request_.pages.end.value);
    fetch.setUrgent(request_.urgent);
  });
}

std::optional<Bytes> RebuildJob::take_lookup(bool again) {
  if (!lookup_ || lookup_->early_reply || (std::exchange(lookup_->sent, true) && !again)) return std::nullopt;
  return encode_message<wire::ArchiveRequest>([&](wire::ArchiveRequest::Builder message) {
    message.setId(lookup_->id);
    write_identity(message.initIdentity(), identity_);
    auto lookup = message.initLookup();
    lookup.setFirstPage(request_.pages.begin.value);
    lookup.setEndPage(request_.pages.end.value);
    lookup.setFromLsn(lookup_->from.value);
    lookup.setToLsn(request_.target.value);
    lookup.setCursor(as_data(lookup_->cursor));
    lookup.setUrgent(request_.urgent);
  });
}

void RebuildJob::on_backup_reply(std::uint64_t id, const Bytes& reply) {
  if (id != fetch_id_ || has_images_) return;
  const Status loaded = load_images(reply);
  has_images_ = loaded.has_value();
  if (loaded && gap_ && replay_.covered() <= images_min_lsn_) return settle(Failure(*gap_));
  if (loaded) images_min_lsn_ = replay_.covered();
  if (!loaded || replay_.covered() >= request_.target) return settle(loaded);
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
    settle(applied);
  } else if (!lookup_) {
    const Status own = apply_own_log();
    const Result<Lsn> oldest = own ? Result<Lsn>(Lsn{}) : log_.oldest();
    // The node trims only what the archiver holds, so asking once more finds it there.
    if (oldest && *oldest > replay_.covered() && std::exchange(trimmed_to_, *oldest) != *oldest) {
      return ask_archive(replay_.covered(), {});
    }
    settle(own);
  }
}

Status RebuildJob::load_images(const Bytes& reply) {
  return decode_message<wire::BackupReply>(reply, [&](wire::BackupReply::Reader message) -> Status {
    if (message.isError()) return with_context(read_error(message.getError()), "backupd");
    if (!message.isImages()) return fail(Errc::malformed, "backupd answered a fetch without images");
    const auto images = message.getImages();
    return replay_.load_images(Lsn{images.getMinLsn()}, images.getPageCount(), views_of(images.getBlocks()),
                               DatabaseId{images.getOwner()});
  });
}

Status RebuildJob::apply_slice(const Bytes& reply) {
  return decode_message<wire::ArchiveReply>(reply, [&](wire::ArchiveReply::Reader message) -> Status {
    if (message.isError()) return with_context(read_error(message.getError()), "the archiver");
    if (!message.isSlice()) return fail(Errc::malformed, "the archiver answered a lookup without a slice");
    const auto slice = message.getSlice();
    const LsnRange cover{Lsn{slice.getFromLsn()}, Lsn{slice.getToLsn()}};
    REGROW_TRY(replay_.apply_slice(cover, views_of(slice.getBlocks()), DatabaseId{slice.getOwner()}));
    if (slice.getMore()) {
      ask_archive(cover.end, view_of(slice.getCursor()));
    } else {
      lookup_.reset();
    }
    return {};
  });
}

Status RebuildJob::apply_own_log() {
  while (replay_.covered() < request_.target) {
    const Lsn from = replay_.covered();
    REGROW_LET(records, log_.read_records(from, request_.target, kSliceBytes));
    REGROW_TRY(replay_.apply_log(from, records));
  }
  return {};
}

void RebuildJob::settle(const Status& status) {
  // A daemon that is busy, or is still starting, is asked again as if it had not answered.
  if (!status && (status.error().code == Errc::busy || status.error().code == Errc::unavailable)) return;
  // So is one that has come back empty, until the node has had time to register with it.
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
