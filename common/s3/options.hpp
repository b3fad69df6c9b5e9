#pragma once

#include <memory>

#include "common/config/settings.hpp"
#include "common/io/bucket.hpp"
#include "common/s3/patience.hpp"
#include "common/s3/variables.hpp"

namespace regrow::s3 {

struct Options {
  Variables variables;
  Patience patience;
};

// With these in place of the process's variables and the usual patience.
Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings, const Options& options);

}  // namespace regrow::s3
