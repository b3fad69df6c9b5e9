#include "backupd/catalog/archive_link.hpp"

#include <algorithm>

#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::backupd {
namespace {

ArchiveFacts read_facts(wire::ArchiveStatus::Reader in) {
  ArchiveFacts facts{read_identity(in.getIdentity()), {}, in.getRunBytes()};
  for (const auto stretch : in.getStretches())
    facts.stretches.push_back({Lsn{stretch.getFromLsn()}, Lsn{stretch.getToLsn()}});
  if (facts.stretches.empty()) facts.stretches.push_back({Lsn{in.getStartLsn()}, Lsn{in.getDurableLsn()}});
  facts.uploaded = {Lsn{in.getBucket().getUploadedLsn()}, Epoch{in.getBucket().getUploadedEpoch()}};
  return facts;
}

}  // namespace

bool ArchiveFacts::covers(LsnRange lsns) const {
  return std::any_of(stretches.begin(), stretches.end(), [&](LsnRange stretch) {
    return stretch.begin <= lsns.begin && lsns.end <= stretch.end;
  });
}

template <class Fill>
std::uint64_t ArchiveLink::send(std::uint64_t id, Identity identity, Fill fill) {
  requests_.push_back(encode_message<wire::ArchiveRequest>([&](wire::ArchiveRequest::Builder request) {
    request.setId(id);
    write_identity(request.initIdentity(), identity);
    fill(request);
  }));
  return id;
}

std::uint64_t ArchiveLink::poll() {
  return send(++last_id_, {}, [](wire::ArchiveRequest::Builder request) { request.setStatus(); });
}

std::uint64_t ArchiveLink::trim(Identity identity, Lsn lsn) {
  return send(++last_id_, identity,
              [&](wire::ArchiveRequest::Builder request) { request.setTrim(lsn.value); });
}

std::uint64_t ArchiveLink::drop(DatabaseId clone, std::uint64_t id) {
  return send(id == 0 ? ++last_id_ : id, {clone, Epoch{1}},
              [](wire::ArchiveRequest::Builder request) { request.setDrop(); });
}

ArchiveLink::Answer ArchiveLink::on_reply(const Bytes& reply, Instant now) {
  Answer answer;
  answer.outcome = decode_message<wire::ArchiveReply>(reply, [&](wire::ArchiveReply::Reader in) -> Status {
    answer.id = in.getId();
    if (in.isError()) return with_context(read_error(in.getError()), "the archiver");
    if (!in.isStatus() || answer.id <= status_id_) return {};
    std::map<DatabaseId, ArchiveFacts> archives;
    std::optional<StoreFacts> store;
    for (const auto status : in.getStatus()) {
      archives[DatabaseId{status.getIdentity().getDatabase()}] = read_facts(status);
      store = {status.getBucket().getUrl(), status.getIsEncrypted()};
    }
    archives_ = std::move(archives);
    store_ = std::move(store);
    status_id_ = answer.id;
    last_heard_ = now;
    answer.is_status = true;
    return {};
  });
  return answer;
}

void ArchiveLink::reset(Instant now) {
  archives_.clear();
  store_.reset();
  status_id_ = last_id_;
  last_heard_ = now;
}

std::optional<std::string> ArchiveLink::store_mismatch(const StoreFacts& own) const {
  if (!store_) return std::nullopt;
  if (store_->url != own.url) {
    const auto place = [](const std::string& url) { return url.empty() ? "a folder" : quoted_text(url); };
    return fmt::format(
        "the archive is in {} and the backups are in {}, so no backup is uploaded; give both daemons the "
        "same "
        "store.url, and an empty folder to one that has used another",
        place(store_->url), place(own.url));
  }
  if (store_->is_encrypted == own.is_encrypted) return std::nullopt;
  const bool is_local = own.url.empty();
  if (own.is_encrypted) {
    return fmt::format(
        "only backupd has store.key_file, so the archiver stores plain text{}; empty archiver.dir{}, and "
        "start the "
        "archiver with the key",
        is_local ? "" : " and uploads nothing",
        is_local ? "" : ", delete " + quoted_text(own.url + "archive/"));
  }
  return fmt::format(
      "only the archiver has store.key_file, so backupd stores plain text{}; empty backup.dir{}, and start "
      "backupd with the key",
      is_local ? "" : " and uploads nothing", is_local ? "" : ", delete " + quoted_text(own.url + "backup/"));
}

const ArchiveFacts* ArchiveLink::find(DatabaseId database) const {
  const auto found = archives_.find(database);
  return found == archives_.end() ? nullptr : &found->second;
}

}  // namespace regrow::backupd
