#pragma once

#include <mutex>
#include <string>

#include "common/error.hpp"
#include "common/s3/profile.hpp"

namespace regrow::s3 {

// All three are kept out of messages.
struct Credentials {
  std::string key_id;
  std::string secret;
  std::string token;  // Of a session, or empty.

  bool operator==(const Credentials&) const = default;
};

// From the variables, or else the credentials file, or else the config file. The sources are never mixed.
Result<Credentials> find_credentials(const Variables& variables);

// The credentials of the moment: it follows the files, and keeps the last good ones while those are being
// rewritten. Safe from any thread.
class CredentialSource {
 public:
  CredentialSource(Variables variables, Credentials first);

  Credentials current();
  // Reads the files even if they look the same. True if that gives others than `refused`.
  bool replace(const Credentials& refused);

 private:
  void reload();

  const Variables variables_;
  const ProfilePlace place_;
  const bool is_from_files_;
  std::mutex mutex_;
  Credentials credentials_;
  std::string stamp_;
};

}  // namespace regrow::s3
