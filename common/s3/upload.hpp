#pragma once

#include "common/s3/client.hpp"
#include "common/s3/workers.hpp"

// Keys have the prefix in them. Otherwise as in Bucket.
namespace regrow::s3 {

inline constexpr std::uint64_t kMaxObjectBytes = std::uint64_t{5} * 1024 * kGiB;

// The size of all parts but the last. An object of one part is sent in one request.
std::uint64_t part_size_for(std::uint64_t object_size);

Status put_object(Client& client, Workers& workers, const std::string& key, std::uint64_t size,
                  const Bucket::Source& source);

Status put_object_if(Client& client, const std::string& key, ByteView bytes, const std::string& version);

}  // namespace regrow::s3
