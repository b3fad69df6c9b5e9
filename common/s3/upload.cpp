#include "common/s3/upload.hpp"

#include <algorithm>
#include <random>

#include "common/s3/download.hpp"
#include "common/s3/removal.hpp"
#include "common/s3/xml.hpp"

namespace regrow::s3 {
namespace {

constexpr std::uint64_t kMinPartBytes = 16 * kMiB;
constexpr std::uint64_t kMaxParts = 10'000;
constexpr std::uint64_t kBytesInFlight = 64 * kMiB;
// A random mark on an object that went up in parts, by which its upload knows it.
constexpr const char* kMarkHeader = "x-amz-meta-regrow-upload";

Result<Bytes> take_from(const Bucket::Source& source, std::uint64_t offset, std::size_t size) {
  if (size == 0) return Bytes();
  Result<Bytes> bytes = source(offset, size);
  if (bytes && bytes->size() != size)
    return fail(Errc::internal, "its source gave {} bytes for {}", bytes->size(), size);
  return bytes;
}

// Any web server may say 200. Only one that stored the bytes gives an ETag.
void require_etag(Client::Reply& reply) {
  if (!reply.problem && reply.answer.header("etag").empty())
    reply.problem = strange_answer("to a PUT has no ETag");
}

class MultipartUpload {
 public:
  MultipartUpload(Client& client, const std::string& key) : client_(client), upload_{key} {
    std::random_device random;
    mark_ = fmt::format("{:08x}{:08x}{:08x}{:08x}", random(), random(), random(), random());
  }

  Status run(Workers& workers, std::uint64_t size, const Bucket::Source& source) {
    REGROW_TRY(create());
    Status status = send_parts(workers, size, source);
    if (status) status = complete();
    // Briefly, since the caller has waited already. What stays is left to abort_uploads.
    const Clock::duration total = client_.patience().total / 5;
    const bool is_reachable = status || abort_upload(client_, upload_, total);
    if (is_reachable && may_have_twins_) abort_twins(total);
    return status;
  }

 private:
  Status create() {
    const Request request{.kind = Kind::put,
                          .method = "POST",
                          .key = upload_.key,
                          .query = {{"uploads", ""}},
                          .headers = {fmt::format("{}: {}", kMarkHeader, mark_)}};
    const Client::Reply last = client_.send(request, [&](Client::Reply& reply) {
      if (reply.problem) return;
      pugi::xml_document document;
      upload_.id =
          parse_xml(document, reply.answer.body, "InitiateMultipartUploadResult").child_value("UploadId");
      if (upload_.id.empty()) reply.problem = strange_answer("has no UploadId");
    });
    may_have_twins_ = last.was_repeated;
    return last.status();
  }

  Status send_parts(Workers& workers, std::uint64_t size, const Bucket::Source& source) {
    const std::uint64_t part_size = part_size_for(size);
    etags_.resize((size + part_size - 1) / part_size);
    return workers.for_each(
        etags_.size(), std::max<std::size_t>(kBytesInFlight / part_size, 1),
        [&](std::size_t index) -> Status {
          const std::uint64_t offset = index * part_size;
          REGROW_LET(bytes, take_from(source, offset, std::min(part_size, size - offset)));
          const Request request{
              .kind = Kind::put,
              .method = "PUT",
              .key = upload_.key,
              .query = {{"partNumber", std::to_string(index + 1)}, {"uploadId", upload_.id}},
              .body = bytes};
          const Client::Reply last = client_.send(request, require_etag);
          etags_[index] = last.answer.header("etag");
          return last.status();
        });
  }

  Status complete() {
    pugi::xml_document document;
    pugi::xml_node root = begin_xml(document, "CompleteMultipartUpload");
    for (std::size_t index = 0; index < etags_.size(); ++index) {
      const pugi::xml_node part = root.append_child("Part");
      add_text(part, "PartNumber", std::to_string(index + 1));
      add_text(part, "ETag", etags_[index]);
    }
    const std::string body = xml_text(document);
    const Request request{.kind = Kind::put,
                          .method = "POST",
                          .key = upload_.key,
                          .query = {{"uploadId", upload_.id}},
                          .body = body,
                          .is_long_work = true};
    const Client::Reply last = client_.send(request, [&](Client::Reply& reply) {
      if (!reply.problem && !parse_xml(document, reply.answer.body, "CompleteMultipartUploadResult"))
        reply.problem = strange_answer("does not say that the upload is complete");
    });
    // Either an earlier try took effect, or somebody aborted the upload.
    if (last.has_code("NoSuchUpload") && has_arrived()) return {};
    return last.status();
  }

  // The uploads that were begun by tries whose answers were lost.
  void abort_twins(Clock::duration total) {
    for (const Upload& twin : list_uploads(client_, upload_.key).value_or(std::vector<Upload>())) {
      if (twin.key == upload_.key && !abort_upload(client_, twin, total)) return;
    }
  }

  bool has_arrived() {
    const Client::Reply reply =
        client_.send({.kind = Kind::get, .method = "GET", .key = upload_.key, .range = "0-0"});
    return !reply.problem && reply.answer.header(kMarkHeader) == mark_;
  }

  Client& client_;
  Upload upload_;
  std::string mark_;
  std::vector<std::string> etags_;
  bool may_have_twins_ = false;
};

}  // namespace

std::uint64_t part_size_for(std::uint64_t object_size) {
  const std::uint64_t needed = object_size / kMaxParts;
  return std::max(kMinPartBytes, (needed / kMiB + 1) * kMiB);
}

Status put_object(Client& client, Workers& workers, const std::string& key, std::uint64_t size,
                  const Bucket::Source& source) {
  if (size > kMaxObjectBytes)
    return fail(Errc::too_large, "it has {} bytes, and an object holds at most 5TiB", size);
  if (size > part_size_for(size)) return MultipartUpload(client, key).run(workers, size, source);
  REGROW_LET(bytes, take_from(source, 0, size));
  return client.send({.kind = Kind::put, .method = "PUT", .key = key, .body = bytes}, require_etag).status();
}

Status put_object_if(Client& client, const std::string& key, ByteView bytes, const std::string& version) {
  const Error changed{Errc::condition_failed, "the object is not the expected version"};
  if (!version.empty()) {
    // MinIO ignores If-Match when there is no object.
    const Result<Bucket::Contents> now = get_object(client, key);
    if (!now && now.error().code != Errc::not_found) return Failure(now.error());
    if (!now || now->version != version) return Failure(changed);
  }
  const std::string condition = version.empty() ? "If-None-Match: *" : "If-Match: " + version;
  const Client::Reply last = client.send(
      {.kind = Kind::put, .method = "PUT", .key = key, .headers = {condition}, .body = bytes}, require_etag);
  return last.has_code("NoSuchKey") && !version.empty() ? Failure(changed) : last.status();
}

}  // namespace regrow::s3
