#include "common/s3/removal.hpp"

#include <set>

#include "common/s3/base/xml.hpp"

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxBatchKeys = 1000;
constexpr std::size_t kMaxBatchAnswerBytes = 8 * kMiB;

Status send_delete(Client& client, const std::string& key, Query query, std::string_view gone,
                   Clock::duration total) {
  // With no key, the request would delete the bucket.
  REGROW_ASSERT(!key.empty());
  const auto check = [&](Client::Reply& reply) {
    if (!reply.problem && !reply.answer.body.empty())
      reply.problem = strange_answer("to a DELETE has a body");
    if (reply.has_code(gone)) reply.problem.reset();
  };
  return client
      .send({.kind = Kind::remove, .method = "DELETE", .key = key, .query = std::move(query)}, check, total)
      .status();
}

Status remove_batch(Client& client, std::span<const std::string> keys) {
  pugi::xml_document document;
  pugi::xml_node root = begin_xml(document, "Delete");
  add_text(root, "Quiet", "true");
  for (const std::string& key : keys) add_text(root.append_child("Object"), "Key", key);
  const std::string body = xml_text(document);
  const Request request{.kind = Kind::remove,
                        .method = "POST",
                        .query = {{"delete", ""}},
                        .body = body,
                        .max_answer_bytes = kMaxBatchAnswerBytes,
                        .is_long_work = true};
  const auto check = [&](Client::Reply& reply) {
    if (!reply.problem && !parse_xml(document, reply.answer.body, "DeleteResult"))
      reply.problem = strange_answer("is not a DeleteResult");
  };
  return client.send(request, check).status();
}

}  // namespace

Status remove_objects(Client& client, std::span<const std::string> keys) {
  if (keys.size() == 1) return send_delete(client, keys.front(), {}, "NoSuchKey", client.timeouts().total);
  for (std::size_t first = 0; first < keys.size(); first += kMaxBatchKeys) {
    REGROW_TRY(remove_batch(client, keys.subspan(first, std::min(kMaxBatchKeys, keys.size() - first))));
  }
  return {};
}

Status abort_upload(Client& client, const Upload& upload, Clock::duration total) {
  return send_delete(client, upload.key, {{"uploadId", upload.id}}, "NoSuchUpload", total);
}

Status abort_uploads_under(Client& client, const std::string& prefix,
                           const std::function<bool(const std::string& key)>& abandoned) {
  REGROW_LET(listed, list_uploads(client, prefix));
  std::set<Upload> uploads(listed.begin(), listed.end());
  if (!prefix.empty()) {
    // MinIO lists no uploads for a partial prefix, so all uploads are listed too. A policy may forbid that,
    // and on other servers the first listing is enough.
    const Result<std::vector<Upload>> all = list_uploads(client, "");
    if (all) uploads.insert(all->begin(), all->end());
    if (!all && all.error().code != Errc::denied) return Failure(all.error());
  }
  for (const Upload& upload : uploads) {
    if (upload.key.starts_with(prefix) && abandoned(upload.key))
      REGROW_TRY(abort_upload(client, upload, client.timeouts().total));
  }
  return {};
}

}  // namespace regrow::s3
