#pragma once

#include <optional>

#include "common/s3/base/timeouts.hpp"
#include "common/s3/credentials/credential_origin.hpp"

namespace regrow::s3 {

struct IssuedCredentials {
  Credentials credentials;
  std::optional<std::chrono::system_clock::time_point> expiry;
};

// Asks once, and blocks meanwhile. A transient failure gives unavailable, and any other failure gives denied.
// No message has a secret in it.
Result<IssuedCredentials> fetch_credentials(const CredentialOrigin& origin, const Timeouts& timeouts);

}  // namespace regrow::s3
