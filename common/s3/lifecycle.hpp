#pragma once

#include "common/s3/client.hpp"

namespace regrow::s3 {

// As Bucket::lifecycle, for the objects under `prefix`. It sends a request only if the bucket keeps versions.
Result<Bucket::Lifecycle> find_lifecycle(Client& client, const std::string& prefix);

}  // namespace regrow::s3
