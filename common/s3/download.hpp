#pragma once

#include "common/s3/client.hpp"
#include "common/s3/workers.hpp"

// Bucket's reads. Here, keys include the prefix of store.url.
namespace regrow::s3 {

Result<Bytes> read_object(Client& client, Workers& workers, const std::string& key, std::uint64_t offset,
                          std::size_t size);

// A whole object of up to 16 MiB.
Result<Bucket::Contents> get_object(Client& client, const std::string& key);

}  // namespace regrow::s3
