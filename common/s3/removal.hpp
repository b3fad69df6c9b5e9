#pragma once

#include "common/s3/listing.hpp"

// Removals. Here, keys include the prefix of store.url. What is already gone is no error.
namespace regrow::s3 {

Status remove_objects(Client& client, std::span<const std::string> keys);

// `total` stands for Timeouts::total.
Status abort_upload(Client& client, const Upload& upload, Clock::duration total);

Status abort_uploads_under(Client& client, const std::string& prefix,
                           const std::function<bool(const std::string& key)>& abandoned);

}  // namespace regrow::s3
