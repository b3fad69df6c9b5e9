#pragma once

#include <mutex>

#include "common/s3/base/profile.hpp"
#include "common/s3/credentials/credential_fetch.hpp"

namespace regrow::s3 {

// Keeps the current credentials. It asks their origin only when they are first needed, so that a daemon can
// start while the origin is away, and asks again before they expire. It follows changes to the profile's
// files, and keeps the last good origin while those files are being rewritten. The Client owns it. Safe from
// any thread.
class CredentialSource {
 public:
  CredentialSource(Variables variables, CredentialOrigin origin, Timeouts timeouts);

  // While the present credentials are valid, it never fails, and only the one caller that renews them waits.
  Result<Credentials> current();
  // Call it when the server has refused credentials. True if there are other credentials to try.
  bool replace(const Credentials& refused);

 private:
  bool has_valid() const;
  void follow_profile();
  // Releases `lock` while it asks the origin. `renewing_` is held.
  void renew(std::unique_lock<std::mutex>& lock);

  const Variables variables_;
  const ProfilePlace place_;
  const Timeouts timeouts_;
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
