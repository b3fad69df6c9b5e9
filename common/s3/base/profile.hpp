#pragma once

#include <string>

#include "common/base/error.hpp"
#include "common/s3/base/variables.hpp"

namespace regrow::s3 {

// Where the variables say that the profile is kept.
struct ProfilePlace {
  explicit ProfilePlace(const Variables& variables);

  // Differs after either file has changed.
  std::string stamp() const;

  std::string name;
  bool is_named = false;  // By AWS_PROFILE, so it must exist.
  std::string credentials_file;
  std::string config_file;
};

// One profile's section in each of the two files. A missing file has none.
struct Profile {
  // As in Amazon's tools, a setting in the credentials file wins over one in the config file.
  std::string setting(const char* name) const;

  Variables credentials;
  Variables config;
  std::string s3_endpoint_url;   // From the [services] section that it names.
  std::string sts_endpoint_url;  // From that section too.
};

// Errors never quote a line of the files.
Result<Profile> load_profile(const ProfilePlace& place);

}  // namespace regrow::s3
