#pragma once

#include <variant>

#include "common/s3/credentials/credentials.hpp"

// Where credentials come from. Finding that out reads the profile's files, and sends nothing.
namespace regrow::s3 {

// A profile's credential_process.
struct CredentialProcess {
  std::string command;  // For the shell. It may have a secret in it.

  bool operator==(const CredentialProcess&) const = default;
};

// A token that STS exchanges for a role's credentials, as for a Kubernetes service account.
struct WebIdentity {
  std::string sts_url;
  std::string ca_bundle;
  std::string role;
  std::string session_name;
  std::string token_file;

  bool operator==(const WebIdentity&) const = default;
};

// The agent of an ECS task, or of EKS Pod Identity.
struct ContainerEndpoint {
  std::string url;
  std::string token;       // May be empty.
  std::string token_file;  // May be empty. It wins over `token`.

  bool operator==(const ContainerEndpoint&) const = default;
};

// EC2's instance metadata service.
struct InstanceEndpoint {
  std::string url;

  bool operator==(const InstanceEndpoint&) const = default;
};

struct CredentialOrigin {
  std::variant<Credentials, CredentialProcess, WebIdentity, ContainerEndpoint, InstanceEndpoint> provider;
  bool is_from_profile = false;

  bool operator==(const CredentialOrigin&) const = default;
};

// The first of these that is set up: keys in the variables, the profile, a web identity in the variables, the
// container's endpoint and, if `may_ask_instance`, the instance's. An origin that is set up wrongly is an
// error. Falling back to the next origin would make the daemon act as somebody else.
Result<CredentialOrigin> find_credential_origin(const Variables& variables, bool may_ask_instance);

}  // namespace regrow::s3
