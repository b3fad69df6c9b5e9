#pragma once

#include <string>

#include "common/base/error.hpp"
#include "common/s3/base/variables.hpp"

namespace regrow::s3 {

// An access key. None of its three parts may appear in a message.
struct Credentials {
  std::string key_id;
  std::string secret;
  std::string token;  // Of a session, or empty.

  bool operator==(const Credentials&) const = default;
};

// What the three parts are called in one place, such as the environment or a profile.
struct CredentialNames {
  const char* key_id;
  const char* secret;
  const char* token;
};

// Refuses values that are missing, or unfit for a header. `where` names the place for the message.
Result<Credentials> take_credentials(const Variables& values, const CredentialNames& names,
                                     const std::string& where);

}  // namespace regrow::s3
