#pragma once

#include "common/s3/client.hpp"
#include "common/s3/workers.hpp"

// Bucket's writes. Here, keys include the prefix of store.url.
namespace regrow::s3 {

inline constexpr std::uint64_t kMaxObjectBytes = std::uint64_t{5} * 1024 * kGiB;

// The size of all parts but the last. An object of one part is sent in one request.
std::uint64_t part_size_for(std::uint64_t object_size);

class MultipartUpload;

// Stores objects. It remembers the last multipart upload that a transient failure cut short, and goes on with
// it when the same object is put again. So a large object gets through however often it is interrupted. The
// S3 bucket owns it. Safe from any thread. The client and the workers must outlive it.
class ObjectWriter {
 public:
  ObjectWriter(Client& client, Workers& workers) : client_(client), workers_(workers) {}

  Status put(const std::string& key, std::uint64_t size, const Bucket::Source& source);

 private:
  std::shared_ptr<MultipartUpload> exchange_unfinished(std::shared_ptr<MultipartUpload> next);

  Client& client_;
  Workers& workers_;
  std::mutex mutex_;
  std::shared_ptr<MultipartUpload> unfinished_;
};

Status put_object_if(Client& client, const std::string& key, ByteView bytes, const std::string& version);

}  // namespace regrow::s3
