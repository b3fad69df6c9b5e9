#include "backupd/archive_link.hpp"

#include <algorithm>

#include "common/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::backupd {
namespace {

ArchiveFacts read_facts(wire::ArchiveStatus::Reader in) {
  ArchiveFacts facts{read_identity(in.getIdentity()), {}, in.getRunBytes()};
  for (const auto stretch : in.getStretches())
    facts.stretches.push_back({Lsn{stretch.getFromLsn()}, Lsn{stretch.getToLsn()}});
  if (facts.stretches.empty()) facts.stretches.push_back({Lsn{in.getStartLsn()}, Lsn{in.getDurableLsn()}});
  if (in.hasBucket())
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
    for (const auto status : in.getStatus()) {
      archives[DatabaseId{status.getIdentity().getDatabase()}] = read_facts(status);
    }
    archives_ = std::move(archives);
    status_id_ = answer.id;
    last_heard_ = now;
    answer.is_status = true;
    return {};
  });
  return answer;
}

void ArchiveLink::reset(Instant now) {
  archives_.clear();
  status_id_ = last_id_;
  last_heard_ = now;
}

const ArchiveFacts* ArchiveLink::find(DatabaseId database) const {
  const auto found = archives_.find(database);
  return found == archives_.end() ? nullptr : &found->second;
}

}  // namespace regrow::backupd
