#include "common/s3/credentials/credential_source.hpp"

#include <algorithm>

#include "common/telemetry/log.hpp"

namespace regrow::s3 {
namespace {

constexpr Clock::duration kRenewalMargin = std::chrono::minutes(5);

// An origin may give the same credentials until shortly before they expire. So near the expiry, it is asked
// again after half of the time that is left. Credentials that already look expired are used all the same,
// since this machine's clock may be ahead.
Clock::time_point renewal_time(const IssuedCredentials& issued, const Timeouts& timeouts) {
  if (!issued.expiry) return Clock::time_point::max();
  const Clock::duration left = *issued.expiry - std::chrono::system_clock::now();
  return Clock::now() + std::max({left - kRenewalMargin, left / 2, timeouts.longest_pause});
}

}  // namespace

CredentialSource::CredentialSource(Variables variables, CredentialOrigin origin, Timeouts timeouts)
    : variables_(std::move(variables)), place_(variables_), timeouts_(timeouts), origin_(std::move(origin)) {}

Result<Credentials> CredentialSource::current() {
  std::unique_lock lock(mutex_);
  if (origin_.is_from_profile && place_.stamp() != stamp_) follow_profile();
  if (Clock::now() >= renew_at_) {
    const bool must_wait = !has_valid();
    lock.unlock();
    const auto renewing =
        must_wait ? std::unique_lock(renewing_) : std::unique_lock(renewing_, std::try_to_lock);
    lock.lock();
    if (renewing.owns_lock() && Clock::now() >= renew_at_) renew(lock);
  }
  if (failure_ && !has_valid()) return Failure(*failure_);
  REGROW_ASSERT(issued_);
  return issued_->credentials;
}

bool CredentialSource::replace(const Credentials& refused) {
  const std::lock_guard renewing(renewing_);
  std::unique_lock lock(mutex_);
  const auto has_others = [&] { return issued_ && issued_->credentials != refused; };
  if (has_others()) return true;
  // The files are read again even if their stamp is the same, since a change need not show in it.
  if (origin_.is_from_profile) follow_profile();
  // A policy that refuses everything must not have the origin asked for each request.
  if (Clock::now() >= std::min(renew_at_, may_replace_at_)) {
    renew(lock);
    may_replace_at_ = Clock::now() + timeouts_.total;
  }
  return has_others();
}

bool CredentialSource::has_valid() const {
  return issued_ && (!issued_->expiry || std::chrono::system_clock::now() < *issued_->expiry);
}

void CredentialSource::follow_profile() {
  // The stamp is taken first, so that a change during the reading is seen next time.
  stamp_ = place_.stamp();
  Result<CredentialOrigin> found = find_credential_origin(variables_, false);
  // If the profile is empty for a moment, the search falls through to the container's role. That must not
  // become the daemon's identity.
  if (!found || !found->is_from_profile || *found == origin_) return;
  origin_ = std::move(*found);
  renew_at_ = {};
}

void CredentialSource::renew(std::unique_lock<std::mutex>& lock) {
  const CredentialOrigin origin = origin_;
  lock.unlock();
  Result<IssuedCredentials> fetched = fetch_credentials(origin, timeouts_);
  lock.lock();
  if (fetched) {
    issued_ = std::move(*fetched);
    failure_.reset();
    renew_at_ = renewal_time(*issued_, timeouts_);
  } else {
    if (!failure_ && has_valid())
      log::warning("the present credentials stay in use: {}", fetched.error().message);
    failure_ = fetched.error();
    renew_at_ = Clock::now() + (has_valid() ? timeouts_.total : timeouts_.longest_pause);
  }
  if (origin != origin_) renew_at_ = {};
}

}  // namespace regrow::s3
