#pragma once

#include <compare>

#include "common/s3/client.hpp"

// Listings. Here, keys include the prefix of store.url.
namespace regrow::s3 {

// Sorted.
Result<std::vector<Bucket::Object>> list_objects(Client& client, const std::string& prefix);

// A multipart upload that is neither complete nor aborted.
struct Upload {
  std::string key;
  std::string id;

  auto operator<=>(const Upload&) const = default;
};

// The uploads that the server lists for this prefix. MinIO lists none unless the prefix is a whole key, or
// empty.
Result<std::vector<Upload>> list_uploads(Client& client, const std::string& prefix);

}  // namespace regrow::s3
