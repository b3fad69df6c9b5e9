#pragma once

#include <memory>

#include "common/config/settings.hpp"
#include "common/io/bucket.hpp"

namespace regrow::s3 {

// The bucket at store.url, with the server and the credentials that the AWS_* variables and files give. It
// sends no request yet.
Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings);

}  // namespace regrow::s3
