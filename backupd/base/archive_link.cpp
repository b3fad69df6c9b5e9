#include "backupd/base/archive_link.hpp"

#include <algorithm>

namespace regrow::backupd {
namespace {

ArchiveFacts facts_of(const archiver::ArchiveStatus& status) {
  ArchiveFacts facts{status.identity, status.stretches, status.run_bytes};
  if (facts.stretches.empty()) facts.stretches.push_back({status.start_lsn, status.durable_lsn});
  if (status.bucket) facts.uploaded = {status.bucket->uploaded_lsn, status.bucket->uploaded_epoch};
  return facts;
}

}  // namespace

bool ArchiveFacts::covers(LsnRange lsns) const {
  return std::any_of(stretches.begin(), stretches.end(), [&](LsnRange stretch) {
    return stretch.begin <= lsns.begin && lsns.end <= stretch.end;
  });
}

std::uint64_t ArchiveLink::send(std::uint64_t id, Identity identity, archiver::Request::Body body) {
  requests_.push_back(archiver::encode_request({id, identity, std::move(body)}));
  return id;
}

std::uint64_t ArchiveLink::poll() { return send(++last_id_, {}, archiver::StatusQuery{}); }

std::uint64_t ArchiveLink::trim(Identity identity, Lsn lsn) {
  return send(++last_id_, identity, archiver::Trim{lsn});
}

std::uint64_t ArchiveLink::drop(DatabaseId clone, std::uint64_t id) {
  return send(id == 0 ? ++last_id_ : id, {clone, Epoch{1}}, archiver::Drop{});
}

ArchiveLink::Answer ArchiveLink::on_reply(const Bytes& message, Instant now) {
  const archiver::Reply reply = archiver::decode_reply(message);
  if (const Error* error = reply.error()) return {reply.id, false, with_context(*error, "the archiver")};
  const auto* archives = std::get_if<archiver::Archives>(&reply.body);
  if (archives == nullptr || reply.id <= status_id_) return {reply.id};
  archives_.clear();
  store_.reset();
  for (const archiver::ArchiveStatus& status : *archives) {
    archives_[status.identity.database] = facts_of(status);
    store_ = {status.bucket ? status.bucket->url : "", status.is_encrypted};
  }
  status_id_ = reply.id;
  last_heard_ = now;
  return {reply.id, true};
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
        "same store.url, and an empty folder to one that has used another",
        place(store_->url), place(own.url));
  }
  if (store_->is_encrypted == own.is_encrypted) return std::nullopt;
  const char* keyed = own.is_encrypted ? "backupd" : "the archiver";
  const char* plain = own.is_encrypted ? "the archiver" : "backupd";
  const std::string prefix = own.url + (own.is_encrypted ? "archive/" : "backup/");
  return fmt::format(
      "only {0} has store.key_file, so {1} stores plain text{2}; empty {3}.dir{4}, and start {1} with the "
      "key",
      keyed, plain, own.url.empty() ? "" : " and uploads nothing", own.is_encrypted ? "archiver" : "backup",
      own.url.empty() ? "" : ", delete " + quoted_text(prefix));
}

const ArchiveFacts* ArchiveLink::find(DatabaseId database) const {
  const auto found = archives_.find(database);
  return found == archives_.end() ? nullptr : &found->second;
}

}  // namespace regrow::backupd
