#include "common/s3/credentials/credentials.hpp"

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxCredentialBytes = 16384;

}  // namespace

Result<Credentials> take_credentials(const Variables& values, const CredentialNames& names,
                                     const std::string& where) {
  for (const char* name : {names.key_id, names.secret, names.token}) {
    const std::string value = first_of(values, {name});
    if (value.empty() && name != names.token) {
      return fail(Errc::denied, "{} lacks {} or {}; set both", where, names.key_id, names.secret);
    }
    // Only the secret may have a space inside, since the key id and the token go into headers.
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

}  // namespace regrow::s3
