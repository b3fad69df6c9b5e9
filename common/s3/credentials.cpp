#include "common/s3/credentials.hpp"

#include <algorithm>

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxCredentialBytes = 16384;

struct Names {
  const char* key_id;
  const char* secret;
  const char* token;
};
constexpr Names kInVariables{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"};
constexpr Names kInFiles{"aws_access_key_id", "aws_secret_access_key", "aws_session_token"};

bool has_any(const Variables& values, const Names& names) {
  return !first_of(values, {names.key_id, names.secret}).empty();
}

Result<Credentials> take(const Variables& values, const Names& names, const std::string& where) {
  for (const char* name : {names.key_id, names.secret, names.token}) {
    const std::string value = first_of(values, {name});
    if (value.empty() && name != names.token) {
      return fail(Errc::denied, "{} has only one of {} and {}; set both", where, names.key_id, names.secret);
    }
    // The other two go into headers.
    const bool has_wrong_space = value.starts_with(' ') || value.ends_with(' ') ||
                                 (name != names.secret && value.find(' ') != value.npos);
    if (one_line(value) != value || has_wrong_space || value.size() > kMaxCredentialBytes) {
      return fail(Errc::denied, "{} in {} has a stray space or line end, or is over 16KiB; copy it again",
                  name, where);
    }
  }
  return Credentials{first_of(values, {names.key_id}), first_of(values, {names.secret}),
                     first_of(values, {names.token})};
}

}  // namespace

Result<Credentials> find_credentials(const Variables& variables) {
  if (has_any(variables, kInVariables)) return take(variables, kInVariables, "the environment");
  const ProfilePlace place(variables);
  REGROW_LET(profile, load_profile(place));
  const std::string name = "profile " + quoted_text(place.name);
  // Its own keys would act as somebody else.
  if (profile.config.contains("role_arn") || profile.credentials.contains("role_arn")) {
    return fail(
        Errc::denied,
        "{} has a role_arn, but Regrow assumes no roles; keep the role's keys and session token in {}", name,
        place.credentials_file);
  }
  if (has_any(profile.credentials, kInFiles))
    return take(profile.credentials, kInFiles, name + " of " + place.credentials_file);
  if (has_any(profile.config, kInFiles))
    return take(profile.config, kInFiles, name + " of " + place.config_file);
  return fail(
      Errc::denied,
      "there are no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in {} of {}. "
      "Instance roles, web identity, SSO and credential_process are not used",
      name, place.credentials_file);
}

CredentialSource::CredentialSource(Variables variables, Credentials first)
    : variables_(std::move(variables)),
      place_(variables_),
      is_from_files_(!has_any(variables_, kInVariables)),
      credentials_(std::move(first)) {}

Credentials CredentialSource::current() {
  const std::lock_guard lock(mutex_);
  if (is_from_files_ && place_.stamp() != stamp_) reload();
  return credentials_;
}

bool CredentialSource::replace(const Credentials& refused) {
  const std::lock_guard lock(mutex_);
  if (is_from_files_) reload();
  return credentials_ != refused;
}

void CredentialSource::reload() {
  // Taken first, so that a change during the reading is seen next time.
  stamp_ = place_.stamp();
  if (Result<Credentials> found = find_credentials(variables_)) credentials_ = std::move(*found);
}

}  // namespace regrow::s3
