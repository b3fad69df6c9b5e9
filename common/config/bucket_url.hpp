#pragma once

#include <string>

#include "common/base/error.hpp"

namespace regrow {

// s3://BUCKET/PREFIX
struct BucketUrl {
  std::string bucket;
  std::string prefix;  // Empty, or with a slash at its end.

  // The canonical form, which is the same for all spellings of one place. It ends in a slash.
  std::string text() const { return "s3://" + bucket + "/" + prefix; }
};

Result<BucketUrl> parse_bucket_url(std::string_view text);

}  // namespace regrow
