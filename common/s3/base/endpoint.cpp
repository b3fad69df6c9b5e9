#include "common/s3/base/endpoint.hpp"

#include <fcntl.h>

#include <algorithm>

#include "common/base/posix.hpp"
#include "common/s3/base/encoding.hpp"
#include "common/s3/base/server.hpp"

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxRegionBytes = 63;
constexpr std::string_view kEndpointSubject =
    "the endpoint (AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL or the profile's endpoint_url)";

}  // namespace

Result<std::string> find_region(const Variables& variables, const Profile& profile) {
  std::string region = either(first_of(variables, {"AWS_REGION", "AWS_DEFAULT_REGION"}),
                              either(profile.setting("region"), "us-east-1"));
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0 || c == '-' || c == '_'; };
  if (region.size() <= kMaxRegionBytes && std::all_of(region.begin(), region.end(), is_plain)) return region;
  return fail(
      Errc::invalid_argument,
      "the region (AWS_REGION, AWS_DEFAULT_REGION or the profile's region) must be a name like eu-west-1");
}

Result<std::string> find_ca_bundle(const Variables& variables, const Profile& profile) {
  std::string path = either(first_of(variables, {"AWS_CA_BUNDLE"}), profile.setting("ca_bundle"));
  if (path.empty()) return path;
  if (const auto file = posix::open(path, O_RDONLY); !file)
    return fail(Errc::invalid_argument, "AWS_CA_BUNDLE or the profile's ca_bundle: {}", file.error().message);
  return path;
}

Result<Endpoint> find_endpoint(const Variables& variables, const std::string& bucket, Addressing addressing) {
  REGROW_LET(profile, load_profile(ProfilePlace(variables)));
  REGROW_LET(region, find_region(variables, profile));
  const std::string custom = either(first_of(variables, {"AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"}),
                                    either(profile.s3_endpoint_url, profile.setting("endpoint_url")));
  REGROW_LET(server, parse_server(either(custom, amazon_url("s3", region)), kEndpointSubject));
  if (custom.find('?') != custom.npos || encode_path(server.path) != server.path)
    return fail(Errc::invalid_argument, "{} must be like https://HOST[:PORT] or http://HOST[:PORT]",
                kEndpointSubject);
  Endpoint endpoint{.region = region, .is_loopback = server.is_loopback()};

  // Amazon's certificate covers only one label in front of its host.
  const bool suits_host = custom.empty() && bucket.find('.') == bucket.npos;
  if (addressing == Addressing::virtual_host || (addressing == Addressing::automatic && suits_host)) {
    if (server.has_numeric_host()) {
      return fail(Errc::invalid_argument,
                  "store.addressing is virtual, but the endpoint is an IP address; set it to path, or give "
                  "the endpoint a name");
    }
    server.host = bucket + "." + server.host;
  } else {
    server.path += "/" + bucket;
  }
  endpoint.origin = server.origin();
  endpoint.path = server.path;
  if (server.scheme == "https") {
    REGROW_LET(ca_bundle, find_ca_bundle(variables, profile));
    endpoint.ca_bundle = ca_bundle;
  }
  return endpoint;
}

}  // namespace regrow::s3
