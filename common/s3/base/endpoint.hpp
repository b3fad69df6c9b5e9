#pragma once

#include <string>

#include "common/base/error.hpp"
#include "common/config/settings.hpp"
#include "common/s3/base/profile.hpp"

namespace regrow::s3 {

// Where the requests for one bucket go.
struct Endpoint {
  std::string origin;  // SCHEME://HOST[:PORT], which is fit for messages.
  std::string path;    // Of the bucket, without a slash at its end. It may be empty.
  std::string region;
  std::string ca_bundle;  // Empty for the system's.
  bool is_loopback = false;
};

// In all three searches, a variable wins over the profile.
Result<std::string> find_region(const Variables& variables, const Profile& profile);
Result<std::string> find_ca_bundle(const Variables& variables, const Profile& profile);
Result<Endpoint> find_endpoint(const Variables& variables, const std::string& bucket, Addressing addressing);

}  // namespace regrow::s3
