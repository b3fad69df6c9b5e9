#pragma once

#include <mutex>

#include "common/s3/credential_fetch.hpp"
#include "common/s3/profile.hpp"

namespace regrow::s3 {

// The credentials of the moment. It asks their origin when they are first needed, so a daemon can start while
// that origin is away, and again before they expire. It follows the profile's files, and keeps the last good
// origin while those are being rewritten. Safe from any thread.
class CredentialSource {
 public:
  CredentialSource(Variables variables, CredentialOrigin origin, Patience patience);

  // While the present ones are valid, it never fails, and only the one caller that renews them waits.
  Result<Credentials> current();
  // The server has refused these. True if there are others to try.
  bool replace(const Credentials& refused);

 private:
  bool has_valid() const;
  void follow_profile();
  // Unlocks while it asks. `renewing_` is held.
  void renew(std::unique_lock<std::mutex>& lock);

  const Variables variables_;
  const ProfilePlace place_;
  const Patience patience_;
  std::mutex renewing_;  // Taken before `mutex_`.
  std::mutex mutex_;
  CredentialOrigin origin_;
  std::string stamp_;
  std::optional<IssuedCredentials> issued_;
  std::optional<Error> failure_;  // Of the last renewal.
  Clock::time_point renew_at_;
  Clock::time_point may_replace_at_;
};

}  // namespace regrow::s3
