#include "common/s3/endpoint.hpp"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <fcntl.h>

#include <algorithm>
#include <memory>

#include "common/posix.hpp"
#include "common/s3/encoding.hpp"
#include "common/s3/profile.hpp"

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxRegionBytes = 63;

struct Server {
  std::string scheme;
  std::string host;
  std::string port;
  std::string path;
};

// What it refuses is not quoted, since a URL may have a password in it.
Result<Server> parse_server(const std::string& text) {
  const auto refuse = [](std::string_view why) {
    return fail(Errc::invalid_argument,
                "the endpoint (AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL or the profile's endpoint_url) {}", why);
  };
  if (text.find('@') != text.npos)
    return refuse("has a user in it; credentials belong in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
  const std::unique_ptr<CURLU, void (*)(CURLU*)> url(curl_url(), curl_url_cleanup);
  const auto part = [&](CURLUPart which) {
    char* value = nullptr;
    curl_url_get(url.get(), which, &value, 0);
    std::string copy = value == nullptr ? "" : value;
    curl_free(value);
    return copy;
  };
  const bool is_url = text.find_first_of("?#") == text.npos &&
                      curl_url_set(url.get(), CURLUPART_URL, text.c_str(), 0) == CURLUE_OK;
  Server server{part(CURLUPART_SCHEME), part(CURLUPART_HOST), part(CURLUPART_PORT), part(CURLUPART_PATH)};
  if (!is_url || (server.scheme != "http" && server.scheme != "https") ||
      encode_path(server.path) != server.path) {
    return refuse("must be like https://HOST[:PORT] or http://HOST[:PORT]");
  }
  std::transform(server.host.begin(), server.host.end(), server.host.begin(),
                 [](unsigned char c) { return std::tolower(c); });
  while (server.path.ends_with('/')) server.path.pop_back();
  return server;
}

bool is_ipv4(const std::string& host) {
  in_addr ignored{};
  return ::inet_pton(AF_INET, host.c_str(), &ignored) == 1;
}

bool is_loopback(const std::string& host) {
  return host == "localhost" || host.ends_with(".localhost") || host == "[::1]" ||
         (is_ipv4(host) && host.starts_with("127."));
}

std::string either(const std::string& first, const std::string& second) {
  return first.empty() ? second : first;
}

}  // namespace

Result<Endpoint> find_endpoint(const Variables& variables, const std::string& bucket, Addressing addressing) {
  REGROW_LET(profile, load_profile(ProfilePlace(variables)));
  // As in Amazon's tools, a setting in the credentials file wins over one in the config file.
  const auto setting = [&](const char* name) {
    return either(first_of(profile.credentials, {name}), first_of(profile.config, {name}));
  };

  Endpoint endpoint;
  endpoint.region = either(first_of(variables, {"AWS_REGION", "AWS_DEFAULT_REGION"}),
                           either(setting("region"), "us-east-1"));
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0 || c == '-' || c == '_'; };
  if (endpoint.region.size() > kMaxRegionBytes ||
      !std::all_of(endpoint.region.begin(), endpoint.region.end(), is_plain)) {
    return fail(
        Errc::invalid_argument,
        "the region (AWS_REGION, AWS_DEFAULT_REGION or the profile's region) must be a name like eu-west-1");
  }

  const std::string custom = either(first_of(variables, {"AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"}),
                                    either(profile.s3_endpoint_url, setting("endpoint_url")));
  const std::string amazon = fmt::format("https://s3.{}.amazonaws.com{}", endpoint.region,
                                         endpoint.region.starts_with("cn-") ? ".cn" : "");
  REGROW_LET(server, parse_server(either(custom, amazon)));
  endpoint.is_loopback = is_loopback(server.host);

  // Amazon's certificate covers only one label in front of its host.
  const bool suits_host = custom.empty() && bucket.find('.') == bucket.npos;
  if (addressing == Addressing::virtual_host || (addressing == Addressing::automatic && suits_host)) {
    if (is_ipv4(server.host) || server.host.starts_with('[')) {
      return fail(Errc::invalid_argument,
                  "store.addressing is virtual, but the endpoint is an IP address; set it to path, or give "
                  "the endpoint a name");
    }
    server.host = bucket + "." + server.host;
  } else {
    server.path += "/" + bucket;
  }
  endpoint.origin =
      fmt::format("{}://{}{}{}", server.scheme, server.host, server.port.empty() ? "" : ":", server.port);
  endpoint.path = server.path;

  if (server.scheme == "https")
    endpoint.ca_bundle = either(first_of(variables, {"AWS_CA_BUNDLE"}), setting("ca_bundle"));
  if (!endpoint.ca_bundle.empty()) {
    if (const auto file = posix::open(endpoint.ca_bundle, O_RDONLY); !file) {
      return fail(Errc::invalid_argument, "AWS_CA_BUNDLE or the profile's ca_bundle: {}",
                  file.error().message);
    }
  }
  return endpoint;
}

}  // namespace regrow::s3
