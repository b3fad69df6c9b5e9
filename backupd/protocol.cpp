#include "backupd/protocol.hpp"

#include "common/wire.hpp"
#include "schemas/backup.capnp.h"

namespace regrow::backupd {
namespace {

// Room for a reply's fixed fields, and for each block's pointer and padding.
constexpr std::size_t kReplyOverheadBytes = 128;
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
}

std::vector<ByteView> split_blocks(const Images& images) {
  std::vector<ByteView> blocks;
  for (const Bytes& extent : images.extents) {
    for (ByteReader in(extent); !in.at_end();) blocks.push_back(in.bytes(block_size(in.rest()).value()));
  }
  return blocks;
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
        request.body = Attach{read_origin(in.getAttach())};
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
      default:
        break;
    }
    return fail(Errc::malformed, "backupd does not know this kind of request; upgrade it");
  });
}

Status authorize(const Request& request) {
  Right needed = Right::store;
  if (std::holds_alternative<ListBackups>(request.body)) needed = Right::observe;
  if (std::holds_alternative<Fetch>(request.body)) needed = Right::recover;
  return request.caller.require(needed, request.identity.database);
}

Bytes encode_reply(std::uint64_t id, const Status& done) {
  if (!done) return encode_error<wire::BackupReply>(id, done.error());
  return encode_message<wire::BackupReply>([&](wire::BackupReply::Builder reply) {
    reply.setId(id);
    reply.setDone();
  });
}

Bytes encode_reply(std::uint64_t id, const Result<BackupList>& backups,
                   const std::vector<std::string>& disks) {
  if (!backups) return encode_error<wire::BackupReply>(id, backups.error());
  return encode_message<wire::BackupReply>([&](wire::BackupReply::Builder reply) {
    reply.setId(id);
    write_texts(reply.initDisks(disks.size()), disks);
    auto out = reply.initBackups(backups->size());
    for (unsigned i = 0; i < out.size(); ++i) write_info(out[i], *(*backups)[i]);
  });
}

Bytes encode_reply(std::uint64_t id, const Result<Images>& images) {
  if (!images) return encode_error<wire::BackupReply>(id, images.error());
  const std::vector<ByteView> blocks = split_blocks(*images);
  std::size_t bytes = kReplyOverheadBytes;
  for (const ByteView block : blocks) bytes += block.size() + kBlockOverheadBytes;

  const auto fill = [&](wire::BackupReply::Builder reply) {
    reply.setId(id);
    auto out = reply.initImages();
    out.setBackupId(images->backup.value);
    out.setMinLsn(images->min_lsn.value);
    out.setPageCount(images->page_count);
    auto list = out.initBlocks(blocks.size());
    for (unsigned i = 0; i < list.size(); ++i) list.set(i, as_data(blocks[i]));
  };
  return encode_message<wire::BackupReply>(fill, bytes);
}

}  // namespace regrow::backupd
