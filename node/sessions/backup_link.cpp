#include "node/sessions/backup_link.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kPollTicks = ticks_in(std::chrono::milliseconds(500));
constexpr std::uint64_t kSilenceTicks = ticks_in(std::chrono::seconds(3));
constexpr std::uint64_t kUploadAnswerTicks = ticks_in(std::chrono::seconds(60));
constexpr std::uint64_t kResendTicks = ticks_in(std::chrono::seconds(2));

}  // namespace

std::uint64_t BackupLink::send(backupd::Request::Body body) {
  parts_.work.to_backupd.push_back(backupd::encode_request({++last_id_, identity_, std::move(body)}));
  return last_id_;
}

void BackupLink::send_upload(backupd::Request::Body body) {
  if (unanswered_.empty()) last_progress_ = parts_.clock.ticks;
  const std::uint64_t id = send(std::move(body));
  unanswered_[id] = parts_.work.to_backupd.back();
}

bool BackupLink::is_silent() const {
  return !last_heard_ || parts_.clock.ticks - *last_heard_ > kSilenceTicks;
}

std::optional<Error> BackupLink::problem() const {
  if (is_silent()) {
    return Error{Errc::unavailable,
                 "backupd does not answer; check that it runs (`regrow up` starts a local one)"};
  }
  return refusal_;
}

std::vector<std::string> BackupLink::warnings() const {
  // While the node itself cannot reach the archiver, and until backupd has caught up afterwards, backupd's
  // warnings would only repeat that.
  if (problem() || parts_.clock.ticks - archive_troubled_at_ < 2 * kPollTicks) return {};
  std::vector<std::string> all = warnings_;
  if (newest_ && newest_->oldest_open_lsn < parts_.archive.start &&
      parts_.archive.start <= newest_->min_lsn) {
    all.emplace_back(
        "the archive lacks the start of a transaction that was open at the newest backup, so no clone can be "
        "made, and a takeover is refused while it is open; the node makes a new backup once it has ended");
  }
  return all;
}

void BackupLink::poll() { attach_id_ = send(backupd::Attach{origin_, first_lsn_, parts_.archive.durable}); }

void BackupLink::on_tick() {
  if (parts_.archive.problem) archive_troubled_at_ = parts_.clock.ticks;
  if (problem() || parts_.clock.ticks % kPollTicks == 0) poll();
  if (progress_.total > 0 && parts_.clock.ticks % kPollTicks == 0) send(backupd::Announce{});
  if (unanswered_.empty()) return;
  if (const std::optional<Error> trouble = problem(); trouble && parts_.clock.ticks > kSilenceTicks) {
    parts_.fibers.interrupt(uploader_, with_context(*trouble, "the backup failed").value());
  } else if (parts_.clock.ticks - last_progress_ > kUploadAnswerTicks) {
    parts_.fibers.interrupt(uploader_,
                            {Errc::unavailable, "backupd is too slow to take the backup; see its log file"});
  } else if ((parts_.clock.ticks - last_progress_) % kResendTicks == kResendTicks - 1) {
    for (const auto& [id, request] : unanswered_) parts_.work.to_backupd.push_back(request);
  }
}

void BackupLink::on_listing(std::uint64_t id, backupd::Listing& listing, bool ends_upload) {
  // A late answer may name a backup that has been retired since.
  if (!ends_upload && id < listed_id_) return;
  listed_id_ = std::max(listed_id_, id);
  has_lost_newest_ = listing.is_newest_unusable;
  warnings_ = std::move(listing.warnings);
  newest_ = listing.backups.empty() ? std::nullopt : std::optional(listing.backups.back());
  if (ends_upload && newest_) finished_ = newest_->id;
  if (listing.disks && !ends_upload) {
    disks_ = std::move(*listing.disks);
    is_read_only_ = listing.is_read_only;
  }
  refusal_.reset();
}

void BackupLink::on_reply(const Bytes& message) {
  backupd::Reply reply = backupd::decode_reply(message);
  const Error* error = reply.error();
  const bool is_busy = error != nullptr && error->code == Errc::busy;
  const bool is_attach = reply.id != 0 && reply.id == attach_id_;
  const bool is_upload = !is_busy && unanswered_.erase(reply.id) > 0;
  const Status outcome = error == nullptr || is_busy ? Status() : with_context(*error, "backupd refuses");
  if (auto* listing = std::get_if<backupd::Listing>(&reply.body)) on_listing(reply.id, *listing, is_upload);
  last_heard_ = parts_.clock.ticks;
  if (is_attach && !outcome && outcome.error().code == Errc::wrong_identity) parts_.work.is_replaced = true;
  if (newest_) {
    parts_.restore.set_backup_min_lsn(newest_->min_lsn);
    best_min_lsn_ = std::max(best_min_lsn_, newest_->min_lsn);
  }
  if (is_upload) {
    last_progress_ = parts_.clock.ticks;
    parts_.fibers.wake(uploader_);
    if (!outcome) parts_.fibers.interrupt(uploader_, outcome.error());
  } else if (!outcome && is_attach) {
    refusal_ = outcome.error();
  }
}

Task BackupLink::await_archive(Lsn lsn) {
  parts_.log.want_durable(lsn);
  for (std::uint64_t troubled = 0; parts_.archive.durable < lsn;) {
    troubled = parts_.archive.problem ? troubled + 1 : 0;
    if (troubled > kSilenceTicks) {
      co_await parts_.fibers.abandon(
          with_context(*parts_.archive.problem, "the backup needs the log archived"));
    }
    co_await parts_.fibers.next_tick();
  }
}

bool BackupLink::needs_new_backup() const {
  const Lsn start = parts_.archive.start;
  if (!newest_ || has_lost_newest_ || newest_->min_lsn < std::max(start, best_min_lsn_)) return true;
  // While a transaction is open whose start the archive lacks, a new backup would be no better.
  const Transaction* oldest = parts_.transactions.oldest_writer();
  return newest_->oldest_open_lsn < start && (oldest == nullptr || oldest->undo.first >= start);
}

void BackupLink::renew_protection() {
  if (problem() || parts_.archive.problem || parts_.clock.ticks < renew_from_ || progress_.total > 0) return;
  if (!needs_new_backup()) {
    doubt_id_ = 0;
    renewal_failure_.reset();
    return;
  }
  // The archive may have been trimmed behind a backup that the node has not heard of yet.
  if (doubt_id_ == 0) {
    poll();
    doubt_id_ = attach_id_;
  }
  if (listed_id_ < doubt_id_) return;
  doubt_id_ = 0;
  log::warning(
      "making a new backup, because the newest is gone or damaged, or the archive does not reach back to it");
  renew_from_ = UINT64_MAX;
  create_in_background([this](const Status& outcome) {
    renew_from_ = parts_.clock.ticks + (outcome ? kPollTicks : kSilenceTicks);
    renewal_failure_ = outcome ? std::nullopt : std::optional(outcome.error());
  });
}

void BackupLink::create_in_background(Fibers::Ending ending) {
  const auto job = [this](Transaction& transaction) { return create(transaction, finished_); };
  parts_.transactions.start_job(job, [ending = std::move(ending)](const Status& outcome) {
    if (!outcome) log::error("a backup failed: {}", outcome.error().message);
    ending(outcome);
  });
}

Task BackupLink::create(Transaction& transaction, BackupId& backup_id) {
  Fibers& fibers = parts_.fibers;
  while (!parts_.transactions.locks().try_lock_table(transaction.locks, kLock, Access::write))
    co_await fibers.park();
  while (problem() && parts_.clock.ticks < kSilenceTicks) co_await parts_.fibers.next_tick();
  if (const std::optional<Error> trouble = problem()) co_await fibers.abandon(Failure(*trouble));

  // This runs also when the fiber is interrupted.
  const auto end_upload = kj::defer([this] {
    unanswered_.clear();
    progress_ = {};
  });
  uploader_ = fibers.current();
  // Once backupd has answered the announcement, no roll-forward completes. So no backup can be newer than
  // this upload.
  progress_ = {0, parts_.index.page_count()};
  send_upload(backupd::Announce{});
  while (!unanswered_.empty()) co_await fibers.park();

  const backupd::UploadId upload{++last_upload_};
  const PageId end{parts_.index.page_count()};
  const Lsn min_lsn = parts_.log.end();
  const Transaction* oldest = parts_.transactions.oldest_writer();
  const Lsn oldest_open = oldest != nullptr ? oldest->undo.first : min_lsn;

  Bytes pages;
  for (PageId first; first < end; first = first + kBackupRangePages) {
    progress_ = {first.value, end.value};
    const Lsn range_min_lsn = parts_.log.end();
    const PageId range_end = std::min(first + kBackupRangePages, end);
    for (PageId id = first; id < std::min(range_end + kBackupRangePages, end); ++id)
      parts_.loader.prefetch(id);
    pages.clear();
    for (PageId id = first; id < range_end; ++id) {
      while (!parts_.loader.try_fetch_once(id)) co_await fibers.park();
      // A page in the pool has no checksum, only whatever its frame held before.
      append_fixed(pages, std::uint64_t{0});
      pages.append(parts_.loader.try_fetch_once(id).view().substr(sizeof(std::uint64_t)));
      co_await fibers.pace(2);
    }
    while (unanswered_.size() >= kMaxUnansweredUploads) co_await fibers.park();
    send_upload(backupd::StorePages{upload, first, range_min_lsn, pages}.sealed(identity_.database));
  }

  const Lsn end_lsn = parts_.log.end();
  while (!unanswered_.empty()) co_await fibers.park();
  co_await await_archive(end_lsn);
  // The archiver can locate an LSN that it has reported, so the backup's end is a point for a clone.
  send_upload(backupd::FinishBackup{upload, end.value, min_lsn, parts_.archive.durable, oldest_open});
  while (!unanswered_.empty()) co_await fibers.park();
  backup_id = finished_;
}

}  // namespace regrow::node
