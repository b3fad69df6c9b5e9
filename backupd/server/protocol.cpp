#include "backupd/server/protocol.hpp"

#include "common/wire/waiting_settings_wire.hpp"
#include "common/wire/wire.hpp"
#include "schemas/backup.capnp.h"

namespace regrow::backupd {
namespace {

// Room for a reply's fixed fields, and for each block's pointer and padding.
constexpr std::size_t kReplyOverheadBytes = 256;
constexpr std::size_t kBlockOverheadBytes = 16;

StorePages read_store(wire::StorePages::Reader in, const std::shared_ptr<const Bytes>& owner) {
  return {UploadId{in.getUpload()}, PageId{in.getFirstPage()}, Lsn{in.getMinLsn()},
          view_of(in.getPages()),   in.getChecksum(),          owner};
}

FinishBackup read_finish(wire::FinishBackup::Reader in) {
  return {UploadId{in.getUpload()}, in.getPageCount(), Lsn{in.getMinLsn()}, Lsn{in.getEndLsn()},
          Lsn{in.getOldestOpenLsn()}};
}

Result<Fetch> read_fetch(wire::Fetch::Reader in) {
  const PageRange pages{PageId{in.getFirstPage()}, PageId{in.getEndPage()}};
  if (pages.empty()) {
    return fail(Errc::invalid_argument, "pages {} up to {} are none; ask for at least one", pages.begin.value,
                pages.end.value);
  }
  if (pages.size() > kMaxFetchPages) {
    return fail(Errc::too_large, "a fetch asks for {} pages; ask for at most {}", pages.size(),
                kMaxFetchPages);
  }
  return Fetch{BackupId{in.getBackupId()}, pages, in.getUrgent()};
}

void write_info(wire::BackupInfo::Builder out, const Backup& backup) {
  write_identity(out.initIdentity(), backup.identity);
  out.setBackupId(backup.id.value);
  out.setUnixMs(backup.unix_ms);
  out.setPageCount(backup.page_count);
  out.setMinLsn(backup.min_lsn.value);
  out.setEndLsn(backup.end_lsn.value);
  out.setStoredBytes(backup.image_bytes());
  out.setAddedBytes(backup.new_image_bytes + backup.manifest_bytes());
  out.setOldestOpenLsn(backup.oldest_open_lsn.value);
  out.setRolledForward(backup.source == BackupSource::roll_forward);
  write_origin(out.initOrigin(), backup.origin);
  out.setInherited(backup.is_inherited());
}

void write_backups(capnp::List<wire::BackupInfo>::Builder out, const BackupList& backups) {
  for (unsigned i = 0; i < out.size(); ++i) write_info(out[i], *backups[i]);
}

// The error, or else what `fill` makes of the value.
template <class T, class Fill>
Bytes encode_result(std::uint64_t id, const Result<T>& result, Fill fill) {
  if (!result) return encode_error<wire::BackupReply>(id, result.error());
  return encode_message<wire::BackupReply>([&](wire::BackupReply::Builder reply) {
    reply.setId(id);
    fill(reply);
  });
}

}  // namespace

Status decode_request(Bytes body, Request& request) {
  const auto owner = std::make_shared<const Bytes>(std::move(body));
  return decode_message<wire::BackupRequest>(*owner, [&](wire::BackupRequest::Reader in) -> Status {
    request.id = in.getId();
    request.identity = read_identity(in.getIdentity());
    switch (in.which()) {
      case wire::BackupRequest::LIST:
        request.body = ListBackups{};
        return {};
      case wire::BackupRequest::ATTACH:
        request.body =
            Attach{read_origin(in.getAttach()), Lsn{in.getEpochStartLsn()}, Lsn{in.getArchivedLsn()}};
        return {};
      case wire::BackupRequest::STORE:
        request.body = read_store(in.getStore(), owner);
        return {};
      case wire::BackupRequest::FINISH:
        request.body = read_finish(in.getFinish());
        return {};
      case wire::BackupRequest::FETCH: {
        REGROW_LET(fetch, read_fetch(in.getFetch()));
        request.body = fetch;
        return {};
      }
      case wire::BackupRequest::ANNOUNCE:
        request.body = Announce{};
        return {};
      case wire::BackupRequest::ROLL_FORWARD:
        request.body =
            RequestRoll{Lsn{in.getRollForward().getLsn()}, BackupId{in.getRollForward().getNewerThan()}};
        return {};
      case wire::BackupRequest::VERIFY:
        request.body = Verify{Bytes(view_of(in.getVerify()))};
        return {};
      case wire::BackupRequest::FORK:
        request.body = Fork{read_origin(in.getFork()), in.getIsTemporary()};
        return {};
      case wire::BackupRequest::DROP:
        request.body = Drop{};
        return {};
      case wire::BackupRequest::SET_ARCHIVER:
        request.body = SetArchiver{std::string(view_of(in.getSetArchiver()))};
        return {};
    }
    return fail(Errc::malformed, "backupd does not know this kind of request; upgrade it");
  });
}

Status authorize(const Request& request) {
  const auto& body = request.body;
  const Caller& caller = request.caller;
  const DatabaseId database = request.identity.database;
  if (std::holds_alternative<ListBackups>(body)) return caller.require(Right::observe, database);
  if (std::holds_alternative<Fetch>(body) || std::holds_alternative<RequestRoll>(body) ||
      std::holds_alternative<Verify>(body)) {
    return caller.require(Right::recover, database);
  }
  // It concerns every database, so a key that is limited to some is refused.
  if (std::holds_alternative<SetArchiver>(body)) return caller.require(Right::administer, DatabaseId{});
  // The writer decides, since it knows the clone's parent.
  if (std::holds_alternative<Drop>(body)) return {};
  if (const auto* fork = std::get_if<Fork>(&body)) {
    if (caller.may(Right::administer, fork->origin.parent)) return {};
    REGROW_TRY(caller.require(Right::recover, fork->origin.parent));
  }
  return caller.require(Right::store, database);
}

Bytes encode_reply(std::uint64_t id, const Status& done) {
  return encode_result(id, done, [](wire::BackupReply::Builder reply) { reply.setDone(); });
}

Bytes encode_reply(std::uint64_t id, const Result<BackupList>& backups, const BackupList& damaged,
                   const std::function<bool(const Backup&)>& is_in_bucket, const WaitingSettings& settings) {
  return encode_result(id, backups, [&](wire::BackupReply::Builder reply) {
    auto list = reply.initBackups(backups->size());
    write_backups(list, *backups);
    for (unsigned i = 0; is_in_bucket && i < list.size(); ++i)
      list[i].setIsInBucket(is_in_bucket(*(*backups)[i]));
    write_backups(reply.initDamaged(damaged.size()), damaged);
    write_waiting_settings(reply.initSettings(), settings);
  });
}

Bytes encode_reply(std::uint64_t id, const Result<Attached>& attached) {
  return encode_result(id, attached, [&](wire::BackupReply::Builder reply) {
    write_backups(reply.initBackups(attached->backups.size()), attached->backups);
    reply.setNewestIsUnusable(attached->is_newest_unusable);
    write_texts(reply.initDisks(attached->disks.size()), attached->disks);
    write_texts(reply.initWarnings(attached->warnings.size()), attached->warnings);
  });
}

Bytes encode_reply(std::uint64_t id, const Result<RollProgress>& progress) {
  return encode_result(id, progress, [&](wire::BackupReply::Builder reply) {
    auto out = reply.initRollForward();
    if (const auto* pages = std::get_if<std::uint64_t>(&*progress)) return out.setPagesLeft(*pages);
    write_info(out.initBackup(), *std::get<0>(*progress));
  });
}

Bytes encode_reply(std::uint64_t id, const Result<Verified>& step) {
  return encode_result(id, step, [&](wire::BackupReply::Builder reply) {
    auto out = reply.initVerified();
    out.setFiles(step->files);
    out.setBytes(step->bytes);
    out.setTotalBytes(step->total_bytes);
    write_texts(out.initProblems(step->problems.size()), step->problems);
    out.setCursor(as_data(step->cursor));
  });
}

Bytes encode_reply(std::uint64_t id, const Result<Images>& images) {
  if (!images) return encode_error<wire::BackupReply>(id, images.error());
  const std::vector<ByteView> blocks = images->blocks();
  std::size_t bytes = kReplyOverheadBytes;
  for (const ByteView block : blocks) bytes += block.size() + kBlockOverheadBytes;

  // Built in place, behind the table of its one segment, since each copy of these bytes slows a restore.
  constexpr std::size_t kWord = sizeof(capnp::word);
  Bytes body(kWord + bytes, '\0');
  capnp::FlatMessageBuilder message({reinterpret_cast<capnp::word*>(body.data() + kWord), bytes / kWord});
  auto reply = message.initRoot<wire::BackupReply>();
  reply.setId(id);
  auto out = reply.initImages();
  out.setBackupId(images->backup.value);
  out.setMinLsn(images->min_lsn.value);
  out.setPageCount(images->page_count);
  out.setOwner(images->owner.value);
  auto list = out.initBlocks(blocks.size());
  for (unsigned i = 0; i < list.size(); ++i) list.set(i, as_data(blocks[i]));
  const std::size_t words = message.getSegmentsForOutput()[0].size();
  store(body.data() + sizeof(std::uint32_t), static_cast<std::uint32_t>(words));
  body.resize(kWord + words * kWord);
  return body;
}

}  // namespace regrow::backupd
