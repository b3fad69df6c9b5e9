#pragma once

#include <optional>

#include "common/s3/credential_origin.hpp"
#include "common/s3/patience.hpp"

namespace regrow::s3 {

struct IssuedCredentials {
  Credentials credentials;
  std::optional<std::chrono::system_clock::time_point> expiry;
};

// Asks once, and blocks meanwhile. A failure that may pass gives unavailable, and any other denied. No
// message has a secret in it.
Result<IssuedCredentials> fetch_credentials(const CredentialOrigin& origin, const Patience& patience);

}  // namespace regrow::s3
