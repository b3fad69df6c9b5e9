#include "common/peers/backup.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "common/base/limits.hpp"
#include "common/format/checksum.hpp"
#include "common/peers/field_mapping.hpp"
#include "schemas/backup.capnp.h"

namespace regrow::backupd {

void map_fields(auto message, MaybeConst<StorePages> auto& range) {
  REGROW_FIELD(Upload, range.upload);
  REGROW_FIELD(FirstPage, range.first_page);
  REGROW_FIELD(MinLsn, range.min_lsn);
  REGROW_FIELD(Pages, range.pages);
  REGROW_FIELD(Checksum, range.checksum);
}

void map_fields(auto message, MaybeConst<FinishBackup> auto& finish) {
  REGROW_FIELD(Upload, finish.upload);
  REGROW_FIELD(PageCount, finish.page_count);
  REGROW_FIELD(MinLsn, finish.min_lsn);
  REGROW_FIELD(EndLsn, finish.end_lsn);
  REGROW_FIELD(OldestOpenLsn, finish.oldest_open_lsn);
}

void map_fields(auto message, MaybeConst<Fetch> auto& fetch) {
  REGROW_FIELD(BackupId, fetch.backup);
  map_fields(message, fetch.pages);
  REGROW_FIELD(Urgent, fetch.urgent);
}

void map_fields(auto message, MaybeConst<RequestRoll> auto& roll) {
  REGROW_FIELD(Lsn, roll.lsn);
  REGROW_FIELD(NewerThan, roll.newer_than);
}

void map_fields(auto message, MaybeConst<StandIn> auto& batch) {
  map_fields(message, batch.log);
  REGROW_FIELD(ArchivedLsn, batch.archived);
  REGROW_FIELD(LimitBytes, batch.limit_bytes);
}

void map_fields(auto message, MaybeConst<Fence> auto& fence) {
  REGROW_FIELD(Attempt, fence.attempt);
  REGROW_FIELD(Claim, fence.takeover_id);
  REGROW_FIELD(Taker, fence.taker);
}

void map_fields(auto message, MaybeConst<OpenEpoch> auto& open) {
  REGROW_FIELD(Attempt, open.attempt);
  REGROW_FIELD(Claim, open.takeover_id);
}

void map_fields(auto message, MaybeConst<HeatSummary> auto& heat) {
  REGROW_FIELD(RangesPerLevel, heat.ranges_per_level);
  REGROW_FIELD(Levels, heat.levels);
}

void map_fields(auto message, MaybeConst<Request> auto& request) {
  REGROW_FIELD(Id, request.id);
  REGROW_FIELD(Identity, request.identity);
  auto& body = request.body;
  if (auto* list = chosen<ListBackups>(body, message.isList())) REGROW_FIELD(List, *list);
  if (auto* range = chosen<StorePages>(body, message.isStore())) REGROW_FIELD(Store, *range);
  if (auto* finish = chosen<FinishBackup>(body, message.isFinish())) REGROW_FIELD(Finish, *finish);
  if (auto* fetch = chosen<Fetch>(body, message.isFetch())) REGROW_FIELD(Fetch, *fetch);
  if (auto* announce = chosen<Announce>(body, message.isAnnounce())) REGROW_FIELD(Announce, *announce);
  if (auto* roll = chosen<RequestRoll>(body, message.isRollForward())) REGROW_FIELD(RollForward, *roll);
  if (auto* verify = chosen<Verify>(body, message.isVerify())) REGROW_FIELD(Verify, verify->cursor);
  if (auto* drop = chosen<Drop>(body, message.isDrop())) REGROW_FIELD(Drop, *drop);
  if (auto* set = chosen<SetArchiver>(body, message.isSetArchiver())) REGROW_FIELD(SetArchiver, set->address);
  if (auto* query = chosen<CoverageQuery>(body, message.isCoverage())) REGROW_FIELD(Coverage, *query);
  if (auto* query = chosen<StandingQuery>(body, message.isStanding())) REGROW_FIELD(Standing, *query);
  if (auto* release = chosen<Release>(body, message.isRelease())) REGROW_FIELD(Release, *release);
  if (auto* read = chosen<LogQuery>(body, message.isReadLog())) REGROW_FIELD(ReadLog, read->lsns);
  if (auto* renew = chosen<Renew>(body, message.isRenew())) REGROW_FIELD(Renew, renew->lease);
  if (auto* batch = chosen<StandIn>(body, message.isStandIn())) REGROW_FIELD(StandIn, *batch);
  if (auto* fence = chosen<Fence>(body, message.isFence())) REGROW_FIELD(Fence, *fence);
  if (auto* open = chosen<OpenEpoch>(body, message.isOpen())) REGROW_FIELD(Open, *open);
  if (auto* heat = chosen<HeatSummary>(body, message.isLeaveHeat())) REGROW_FIELD(LeaveHeat, *heat);
  if (auto* query = chosen<HeatQuery>(body, message.isFindHeat())) REGROW_FIELD(FindHeat, *query);
  if (auto* attach = chosen<Attach>(body, message.isAttach())) {
    REGROW_FIELD(Attach, attach->origin);
    REGROW_FIELD(EpochStartLsn, attach->epoch_start);
    REGROW_FIELD(ArchivedLsn, attach->archived);
  }
  if (auto* fork = chosen<Fork>(body, message.isFork())) {
    REGROW_FIELD(Fork, fork->origin);
    REGROW_FIELD(IsTemporary, fork->is_temporary);
  }
}

void map_fields(auto message, MaybeConst<BackupInfo> auto& backup) {
  REGROW_FIELD(Identity, backup.identity);
  REGROW_FIELD(BackupId, backup.id);
  REGROW_FIELD(UnixMs, backup.unix_ms);
  REGROW_FIELD(PageCount, backup.page_count);
  REGROW_FIELD(MinLsn, backup.min_lsn);
  REGROW_FIELD(EndLsn, backup.end_lsn);
  REGROW_FIELD(StoredBytes, backup.stored_bytes);
  REGROW_FIELD(AddedBytes, backup.added_bytes);
  REGROW_FIELD(OldestOpenLsn, backup.oldest_open_lsn);
  REGROW_FIELD(RolledForward, backup.is_rolled_forward);
  REGROW_FIELD(Origin, backup.origin);
  REGROW_FIELD(Inherited, backup.is_inherited);
  REGROW_FIELD(IsInBucket, backup.is_in_bucket);
}

void map_fields(auto message, MaybeConst<ImagesView> auto& images) {
  REGROW_FIELD(BackupId, images.backup);
  REGROW_FIELD(MinLsn, images.min_lsn);
  REGROW_FIELD(PageCount, images.page_count);
  REGROW_FIELD(Blocks, images.blocks);
  REGROW_FIELD(Owner, images.owner);
}

void map_fields(auto message, MaybeConst<RollProgress> auto& progress) {
  auto* backup = present(progress.backup, message.isBackup());
  backup ? REGROW_FIELD(Backup, *backup) : REGROW_FIELD(PagesLeft, progress.pages_left);
}

void map_fields(auto message, MaybeConst<Coverage::Restorable> auto& range) {
  map_fields(message, range.lsns);
  REGROW_FIELD(BackupUnixMs, range.backup_unix_ms);
}

void map_fields(auto message, MaybeConst<Coverage> auto& coverage) {
  REGROW_FIELD(Restorable, coverage.restorable);
  REGROW_FIELD(UploadedLsn, coverage.uploaded_lsn);
}

void map_fields(auto message, MaybeConst<Reply> auto& reply) {
  REGROW_FIELD(Id, reply.id);
  auto& body = reply.body;
  if (auto* error = chosen<Error>(body, message.isError())) REGROW_FIELD(Error, *error);
  if (auto* done = chosen<Done>(body, message.isDone())) REGROW_FIELD(Done, *done);
  if (auto* images = chosen<ImagesView>(body, message.isImages())) REGROW_FIELD(Images, *images);
  if (auto* roll = chosen<RollProgress>(body, message.isRollForward())) REGROW_FIELD(RollForward, *roll);
  if (auto* step = chosen<Verified>(body, message.isVerified())) REGROW_FIELD(Verified, *step);
  if (auto* coverage = chosen<Coverage>(body, message.isCoverage())) REGROW_FIELD(Coverage, *coverage);
  if (auto* log = chosen<RawLog>(body, message.isRawLog())) REGROW_FIELD(RawLog, *log);
  if (auto* heat = chosen<HeatSummary>(body, message.isHeat())) REGROW_FIELD(Heat, *heat);
  if (auto* standing = present(reply.standing, message.hasStanding())) REGROW_FIELD(Standing, *standing);
  if (auto* listing = chosen<Listing>(body, message.isBackups())) {
    REGROW_FIELD(Backups, listing->backups);
    REGROW_FIELD(Damaged, listing->damaged);
    REGROW_FIELD(Settings, listing->settings);
    REGROW_FIELD(Warnings, listing->warnings);
    REGROW_FIELD(NewestIsUnusable, listing->is_newest_unusable);
    REGROW_FIELD(IsReadOnly, listing->is_read_only);
    if (auto* disks = present(listing->disks, message.hasDisks())) REGROW_FIELD(Disks, *disks);
  }
}

namespace {

constexpr float kLevelOfUnitHeat = 128;
constexpr float kLevelsPerDoubling = 8;
// That many cover all the pages that can have an id.
constexpr std::uint32_t kMaxRangesPerLevel = (1ULL << 32U) / kBackupRangePages / HeatSummary::kMaxLevels;

Status check_fetch_limits(PageRange pages) {
  if (pages.empty()) {
    return fail(Errc::invalid_argument, "pages {} up to {} are none; ask for at least one", pages.begin.value,
                pages.end.value);
  }
  if (pages.size() <= kMaxFetchPages) return {};
  return fail(Errc::too_large, "a fetch asks for {} pages; ask for at most {}", pages.size(), kMaxFetchPages);
}

}  // namespace

HeatSummary HeatSummary::of(std::span<const float> heats) {
  HeatSummary summary;
  while (heats.size() > summary.ranges_per_level * kMaxLevels) summary.ranges_per_level *= 2;
  while (!heats.empty()) {
    const std::span<const float> some =
        heats.first(std::min<std::size_t>(summary.ranges_per_level, heats.size()));
    const float mean = std::accumulate(some.begin(), some.end(), 0.0F) / static_cast<float>(some.size());
    const long level = mean > 0 ? std::lround(kLevelOfUnitHeat + kLevelsPerDoubling * std::log2(mean)) : 0;
    summary.levels.push_back(static_cast<char>(std::clamp<long>(level, 0, UINT8_MAX)));
    heats = heats.subspan(some.size());
  }
  return summary;
}

Status HeatSummary::check() const {
  if (ranges_per_level >= 1 && ranges_per_level <= kMaxRangesPerLevel && levels.size() <= kMaxLevels)
    return {};
  return fail(Errc::invalid_argument,
              "a summary of heat has {} levels of {} ranges each; send at most {} levels, of 1 to {} ranges",
              levels.size(), ranges_per_level, kMaxLevels, kMaxRangesPerLevel);
}

std::uint8_t HeatSummary::level_of(std::size_t range) const {
  const std::size_t index = range / std::max(ranges_per_level, 1U);
  return index < levels.size() ? static_cast<std::uint8_t>(levels[index]) : 0;
}

float HeatSummary::heat_of(std::size_t range) const {
  const float level = level_of(range);
  return level == 0 ? 0 : std::exp2((level - kLevelOfUnitHeat) / kLevelsPerDoubling);
}

StorePages StorePages::sealed(DatabaseId database) const {
  return {upload, first_page, min_lsn, pages, regrow::checksum(pages, database.value ^ first_page.value)};
}

Bytes encode_request(const Request& request) {
  REGROW_ASSERT(!request.is<Error>());
  if (const auto* batch = std::get_if<StandIn>(&request.body))
    return encode_in_place<wire::BackupRequest>(request, {&batch->log.records, 1});
  const auto* range = std::get_if<StorePages>(&request.body);
  return range != nullptr ? encode_in_place<wire::BackupRequest>(request, {&range->pages, 1})
                          : encode_mapped<wire::BackupRequest>(request);
}

Request decode_request(const Bytes& message) {
  Request request;
  Status read = decode_mapped<wire::BackupRequest>(message, request);
  if (read && request.is<Error>())
    read = fail(Errc::malformed, "backupd does not know this kind of request; upgrade it");
  if (read && request.is<Fetch>()) read = check_fetch_limits(std::get<Fetch>(request.body).pages);
  if (!read) request.body = read.error();
  return request;
}

Bytes encode_reply(std::uint64_t id, Reply::Body body, std::optional<Standing> standing) {
  const Reply reply{id, std::move(body), false, std::move(standing)};
  const auto* images = std::get_if<ImagesView>(&reply.body);
  return images != nullptr ? encode_in_place<wire::BackupReply>(reply, images->blocks)
                           : encode_mapped<wire::BackupReply>(reply);
}

Reply decode_reply(const Bytes& message) { return decode_mapped_reply<wire::BackupReply, Reply>(message); }

Result<std::uint64_t> reply_id(const Bytes& message) { return decode_id<wire::BackupReply>(message); }

}  // namespace regrow::backupd
