#include "common/s3/credentials/credential_origin.hpp"

#include <strings.h>

#include <algorithm>
#include <array>
#include <optional>

#include "common/s3/base/endpoint.hpp"
#include "common/s3/base/server.hpp"

namespace regrow::s3 {
namespace {

using Provider = decltype(CredentialOrigin::provider);

constexpr CredentialNames kInVariables{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"};
constexpr CredentialNames kInFiles{"aws_access_key_id", "aws_secret_access_key", "aws_session_token"};
// ECS's agent, and then that of EKS Pod Identity.
constexpr std::array<std::string_view, 3> kContainerHosts{"169.254.170.2", "169.254.170.23",
                                                          "[fd00:ec2::23]"};

bool has_keys(const Variables& values, const CredentialNames& names) {
  return !first_of(values, {names.key_id, names.secret}).empty();
}

bool is_set_to(const Variables& variables, const char* name, const char* word) {
  return ::strcasecmp(first_of(variables, {name}).c_str(), word) == 0;
}

Result<Provider> web_identity(const Variables& variables, const Profile& profile, WebIdentity identity) {
  REGROW_LET(region, find_region(variables, profile));
  const std::string custom = either(first_of(variables, {"AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"}),
                                    either(profile.sts_endpoint_url, profile.setting("endpoint_url")));
  identity.sts_url = either(custom, amazon_url("sts", region));
  REGROW_LET(server, parse_server(identity.sts_url, "the endpoint of STS (AWS_ENDPOINT_URL_STS)"));
  if (server.scheme == "https") {
    REGROW_LET(ca_bundle, find_ca_bundle(variables, profile));
    identity.ca_bundle = ca_bundle;
  }
  identity.session_name = either(identity.session_name, "regrow");
  return identity;
}

// Nothing if the profile says nothing about credentials.
std::optional<Result<Provider>> provider_in(const Profile& profile, const ProfilePlace& place,
                                            const Variables& variables) {
  const std::string name = "profile " + quoted_text(place.name);
  const auto unsupported = [&](std::string_view what) {
    return fail(Errc::denied,
                "{} {}, which Regrow does not do itself; use another profile, with `credential_process = aws "
                "configure export-credentials --profile NAME`",
                name, what);
  };
  const std::string role = profile.setting("role_arn");
  const std::string token_file = profile.setting("web_identity_token_file");
  if (!token_file.empty() && role.empty())
    return fail(Errc::denied, "{} has a web_identity_token_file, but no role_arn; set both", name);
  if (!token_file.empty()) {
    return web_identity(
        variables, profile,
        {.role = role, .session_name = profile.setting("role_session_name"), .token_file = token_file});
  }
  if (!role.empty()) return unsupported("assumes its role_arn with other credentials");
  if (has_keys(profile.credentials, kInFiles))
    return take_credentials(profile.credentials, kInFiles, name + " of " + place.credentials_file);
  if (has_keys(profile.config, kInFiles))
    return take_credentials(profile.config, kInFiles, name + " of " + place.config_file);
  if (const std::string command = profile.setting("credential_process"); !command.empty())
    return CredentialProcess{command};
  if (!first_of(profile.config, {"sso_session", "sso_start_url"}).empty())
    return unsupported("signs in by SSO");
  return std::nullopt;
}

Result<Provider> container_endpoint(const Variables& variables) {
  const std::string path = first_of(variables, {"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"});
  if (!path.empty() && !path.starts_with('/'))
    return fail(Errc::invalid_argument, "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI must begin with a slash");
  const std::string url = path.empty() ? first_of(variables, {"AWS_CONTAINER_CREDENTIALS_FULL_URI"})
                                       : fmt::format("http://{}{}", kContainerHosts.front(), path);
  REGROW_LET(server, parse_server(url, "the container's endpoint (AWS_CONTAINER_CREDENTIALS_FULL_URI)"));
  // The token and the credentials would cross a network in plain text.
  if (server.scheme == "http" && !server.is_loopback() &&
      std::ranges::count(kContainerHosts, server.host) == 0) {
    return fail(
        Errc::invalid_argument,
        "AWS_CONTAINER_CREDENTIALS_FULL_URI must use https, unless it names this host or the agent of "
        "ECS or EKS");
  }
  return ContainerEndpoint{url, first_of(variables, {"AWS_CONTAINER_AUTHORIZATION_TOKEN"}),
                           first_of(variables, {"AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"})};
}

Result<Provider> instance_endpoint(const Variables& variables) {
  if (is_set_to(variables, "AWS_EC2_METADATA_DISABLED", "true"))
    return fail(Errc::denied, "store.instance_role is set, but so is AWS_EC2_METADATA_DISABLED; unset one");
  const char* usual = is_set_to(variables, "AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE", "IPv6")
                          ? "http://[fd00:ec2::254]"
                          : "http://169.254.169.254";
  REGROW_LET(server, parse_server(either(first_of(variables, {"AWS_EC2_METADATA_SERVICE_ENDPOINT"}), usual),
                                  "AWS_EC2_METADATA_SERVICE_ENDPOINT"));
  return InstanceEndpoint{server.origin() + server.path};
}

Result<Provider> provider_on_platform(const Variables& variables, const Profile& profile,
                                      const ProfilePlace& place, bool may_ask_instance) {
  if (const std::string token_file = first_of(variables, {"AWS_WEB_IDENTITY_TOKEN_FILE"});
      !token_file.empty()) {
    const std::string role = first_of(variables, {"AWS_ROLE_ARN"});
    if (role.empty())
      return fail(Errc::denied, "AWS_WEB_IDENTITY_TOKEN_FILE is set, but not AWS_ROLE_ARN; set both");
    return web_identity(variables, profile,
                        {.role = role,
                         .session_name = first_of(variables, {"AWS_ROLE_SESSION_NAME"}),
                         .token_file = token_file});
  }
  if (!first_of(variables, {"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"})
           .empty())
    return container_endpoint(variables);
  if (may_ask_instance) return instance_endpoint(variables);
  return fail(
      Errc::denied,
      "there are no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in profile {} "
      "of {}. On EC2, set store.instance_role=true to use the instance's role",
      quoted_text(place.name), place.credentials_file);
}

}  // namespace

Result<CredentialOrigin> find_credential_origin(const Variables& variables, bool may_ask_instance) {
  if (has_keys(variables, kInVariables)) {
    REGROW_LET(keys, take_credentials(variables, kInVariables, "the environment"));
    return CredentialOrigin{keys};
  }
  const ProfilePlace place(variables);
  REGROW_LET(profile, load_profile(place));
  const std::optional<Result<Provider>> in_profile = provider_in(profile, place, variables);
  REGROW_LET(provider,
             in_profile ? *in_profile : provider_on_platform(variables, profile, place, may_ask_instance));
  return CredentialOrigin{provider, in_profile.has_value()};
}

}  // namespace regrow::s3
