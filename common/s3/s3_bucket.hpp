#pragma once

#include <memory>

#include "common/config/settings.hpp"
#include "common/io/bucket.hpp"
#include "common/s3/base/timeouts.hpp"
#include "common/s3/base/variables.hpp"

namespace regrow::s3 {

// The bucket at store.url, with the server and the credentials that the AWS_* variables and files give. It
// sends no request yet.
Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings);

// What open_bucket otherwise takes from the process's environment, and from the defaults.
struct Options {
  Variables variables;
  Timeouts timeouts;
};

Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings, const Options& options);

}  // namespace regrow::s3
