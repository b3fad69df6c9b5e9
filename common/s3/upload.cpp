#include "common/s3/upload.hpp"

#include <algorithm>
#include <atomic>
#include <random>

#include "common/s3/base/xml.hpp"
#include "common/s3/download.hpp"
#include "common/s3/removal.hpp"

namespace regrow::s3 {
namespace {

constexpr std::uint64_t kMinPartBytes = 16 * kMiB;
constexpr std::uint64_t kMaxParts = 10'000;
constexpr std::uint64_t kBytesInFlight = 64 * kMiB;
constexpr long kPreconditionFailed = 412;
// A random mark on an object that was uploaded in parts. If the answer to the completion is lost, the upload
// recognises its own object by the mark.
constexpr const char* kMarkHeader = "x-amz-meta-regrow-upload";

Result<Bytes> take_from(const Bucket::Source& source, std::uint64_t offset, std::size_t size) {
  if (size == 0) return Bytes();
  Result<Bytes> bytes = source(offset, size);
  if (bytes && bytes->size() != size)
    return fail(Errc::internal, "its source gave {} bytes for {}", bytes->size(), size);
  return bytes;
}

Failure another_version() { return fail(Errc::condition_failed, "the object is not the expected version"); }

std::string without_quotes(std::string etag) {
  std::erase(etag, '"');
  return etag;
}

// Any web server may say 200. Only one that stored the bytes gives an ETag.
void require_etag(Client::Reply& reply) {
  if (!reply.problem && reply.answer.header("etag").empty())
    reply.problem = strange_answer("to a PUT has no ETag");
}

Client::Reply put_under(Client& client, const std::string& key, ByteView bytes,
                        const std::string& condition) {
  Client::Reply last = client.send(
      {.kind = Kind::put, .method = "PUT", .key = key, .headers = {condition}, .body = bytes}, require_etag);
  if (last.has_code("NoSuchKey")) last.problem = Problem{another_version().value()};
  return last;
}

// "" if there is no such object.
Result<std::string> present_version(Client& client, const std::string& key) {
  const Result<Bucket::Contents> now = get_object(client, key);
  if (!now && now.error().code != Errc::not_found) return Failure(now.error());
  return now ? now->version : "";
}

}  // namespace

// One object's upload in parts. It can be run again after a failure, and then sends only the parts that are
// missing or have changed. One thread at a time runs it.
class MultipartUpload {
 public:
  MultipartUpload(Client& client, const std::string& key, std::uint64_t size)
      : client_(client),
        upload_{key},
        size_(size),
        parts_((size + part_size_for(size) - 1) / part_size_for(size)) {
    std::random_device random;
    mark_ = fmt::format("{:08x}{:08x}{:08x}{:08x}", random(), random(), random(), random());
  }

  bool is_for(const std::string& key, std::uint64_t size) const {
    return key == upload_.key && size == size_;
  }
  // After `run` has failed: whether another run can go on from the parts that are stored.
  bool may_go_on() const { return !upload_.id.empty() && has_met_transient_problem_; }

  Status run(Workers& workers, const Bucket::Source& source) {
    has_met_transient_problem_ = false;
    if (upload_.id.empty()) REGROW_TRY(create());
    std::vector<std::size_t> lacking;
    std::vector<std::size_t> stored;
    for (std::size_t index = 0; index < parts_.size(); ++index)
      (parts_[index].etag.empty() ? lacking : stored).push_back(index);
    // The stored parts are compared last, or each run during an outage would read the whole source.
    REGROW_TRY(send_parts(workers, lacking, source));
    REGROW_TRY(send_parts(workers, stored, source));
    REGROW_TRY(complete());
    if (may_have_duplicates_) abort_duplicates();
    return {};
  }

  // Aborts the upload. If that fails, Bucket::abort_uploads removes it later.
  void discard() {
    if (!upload_.id.empty() && abort_upload(client_, upload_, cleanup_timeout()) && may_have_duplicates_)
      abort_duplicates();
  }

 private:
  struct Part {
    std::string etag;    // Empty unless it is known to be stored.
    std::string digest;  // Of the stored bytes. A later run may have another source.
  };

  // A short timeout for tidying up, since the caller has waited already.
  Clock::duration cleanup_timeout() const { return client_.timeouts().total / 5; }

  Status outcome_of(const Client::Reply& last) {
    if (last.problem && last.problem->is_transient) has_met_transient_problem_ = true;
    return last.status();
  }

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
    may_have_duplicates_ = last.was_repeated;
    return last.status();
  }

  Status send_parts(Workers& workers, const std::vector<std::size_t>& indexes, const Bucket::Source& source) {
    const std::size_t width = std::max<std::size_t>(kBytesInFlight / part_size_for(size_), 1);
    return workers.for_each(indexes.size(), width,
                            [&](std::size_t at) { return send_part(indexes[at], source); });
  }

  Status send_part(std::size_t index, const Bucket::Source& source) {
    const std::uint64_t offset = index * part_size_for(size_);
    REGROW_LET(bytes, take_from(source, offset, std::min(part_size_for(size_), size_ - offset)));
    Part& part = parts_[index];
    std::string digest = sha256_hex(bytes);
    if (!part.etag.empty() && part.digest == digest) return {};
    const Request request{.kind = Kind::put,
                          .method = "PUT",
                          .key = upload_.key,
                          .query = {{"partNumber", std::to_string(index + 1)}, {"uploadId", upload_.id}},
                          .body = bytes};
    const Client::Reply last = client_.send(request, require_etag);
    part = last.problem ? Part{} : Part{last.answer.header("etag"), std::move(digest)};
    return outcome_of(last);
  }

  Status complete() {
    pugi::xml_document document;
    pugi::xml_node root = begin_xml(document, "CompleteMultipartUpload");
    for (std::size_t index = 0; index < parts_.size(); ++index) {
      const pugi::xml_node part = root.append_child("Part");
      add_text(part, "PartNumber", std::to_string(index + 1));
      add_text(part, "ETag", parts_[index].etag);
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
    return outcome_of(last);
  }

  // Aborts the other uploads of this key, which tries of `create` began whose answers were lost.
  void abort_duplicates() {
    for (const Upload& duplicate : list_uploads(client_, upload_.key).value_or(std::vector<Upload>())) {
      if (duplicate.key == upload_.key && !abort_upload(client_, duplicate, cleanup_timeout())) return;
    }
  }

  bool has_arrived() {
    const Client::Reply reply =
        client_.send({.kind = Kind::get, .method = "GET", .key = upload_.key, .range = "0-0"});
    return !reply.problem && reply.answer.header(kMarkHeader) == mark_;
  }

  Client& client_;
  Upload upload_;
  const std::uint64_t size_;
  std::string mark_;
  std::vector<Part> parts_;
  bool may_have_duplicates_ = false;
  std::atomic<bool> has_met_transient_problem_ = false;
};

std::uint64_t part_size_for(std::uint64_t object_size) {
  const std::uint64_t needed = object_size / kMaxParts;
  return std::max(kMinPartBytes, (needed / kMiB + 1) * kMiB);
}

std::shared_ptr<MultipartUpload> ObjectWriter::exchange_unfinished(std::shared_ptr<MultipartUpload> next) {
  const std::lock_guard lock(mutex_);
  return std::exchange(unfinished_, std::move(next));
}

Status ObjectWriter::put(const std::string& key, std::uint64_t size, const Bucket::Source& source) {
  if (size > kMaxObjectBytes)
    return fail(Errc::too_large, "it has {} bytes, and an object holds at most 5TiB", size);
  if (size <= part_size_for(size)) {
    REGROW_LET(bytes, take_from(source, 0, size));
    return client_.send({.kind = Kind::put, .method = "PUT", .key = key, .body = bytes}, require_etag)
        .status();
  }
  std::shared_ptr<MultipartUpload> upload = exchange_unfinished(nullptr);
  if (upload && !upload->is_for(key, size)) std::exchange(upload, nullptr)->discard();
  if (!upload) upload = std::make_shared<MultipartUpload>(client_, key, size);
  Status stored = upload->run(workers_, source);
  if (stored) return stored;
  // Another thread may have left an upload meanwhile.
  if (upload->may_go_on()) upload = exchange_unfinished(std::move(upload));
  if (upload) upload->discard();
  return stored;
}

// HTTP wants an ETag in quotes. Ceph's gateway compares the header, quotes and all, with the bare digest, so
// it refuses the very version that it has. A server that does so gets the bare form from then on.
Status put_object_if(Client& client, const std::string& key, ByteView bytes, const std::string& version) {
  if (version.empty()) return put_under(client, key, bytes, "If-None-Match: *").status();
  // MinIO ignores If-Match when there is no object.
  REGROW_LET(before, present_version(client, key));
  if (before.empty()) return another_version();
  if (!client.traits().wants_bare_etags) {
    const Client::Reply quoted = put_under(client, key, bytes, "If-Match: " + version);
    if (quoted.answer.status != kPreconditionFailed) return quoted.status();
    REGROW_LET(after, present_version(client, key));
    if (after != version) return quoted.status();
  }
  REGROW_TRY(put_under(client, key, bytes, "If-Match: " + without_quotes(version)).status());
  client.note_that_etags_must_be_bare();
  return {};
}

}  // namespace regrow::s3
