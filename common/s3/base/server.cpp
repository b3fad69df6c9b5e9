#include "common/s3/base/server.hpp"

#include <arpa/inet.h>
#include <curl/curl.h>

#include <algorithm>
#include <memory>

namespace regrow::s3 {

std::string Server::origin() const {
  return fmt::format("{}://{}{}{}", scheme, host, port.empty() ? "" : ":", port);
}

bool Server::has_numeric_host() const {
  in_addr ignored{};
  return host.starts_with('[') || ::inet_pton(AF_INET, host.c_str(), &ignored) == 1;
}

bool Server::is_loopback() const {
  return host == "localhost" || host.ends_with(".localhost") || host == "[::1]" ||
         (has_numeric_host() && host.starts_with("127."));
}

Result<Server> parse_server(const std::string& text, std::string_view subject) {
  if (text.find('@') != text.npos) {
    return fail(Errc::invalid_argument,
                "{} has a user in it; credentials belong in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
                subject);
  }
  const std::unique_ptr<CURLU, void (*)(CURLU*)> url(curl_url(), curl_url_cleanup);
  const auto part = [&](CURLUPart which) {
    char* value = nullptr;
    curl_url_get(url.get(), which, &value, 0);
    std::string copy = value == nullptr ? "" : value;
    curl_free(value);
    return copy;
  };
  const bool is_url =
      text.find('#') == text.npos && curl_url_set(url.get(), CURLUPART_URL, text.c_str(), 0) == CURLUE_OK;
  Server server{part(CURLUPART_SCHEME), part(CURLUPART_HOST), part(CURLUPART_PORT), part(CURLUPART_PATH)};
  if (!is_url || (server.scheme != "http" && server.scheme != "https"))
    return fail(Errc::invalid_argument, "{} must be like https://HOST[:PORT] or http://HOST[:PORT]", subject);
  std::transform(server.host.begin(), server.host.end(), server.host.begin(),
                 [](unsigned char c) { return std::tolower(c); });
  while (server.path.ends_with('/')) server.path.pop_back();
  return server;
}

std::string amazon_url(std::string_view service, const std::string& region) {
  return fmt::format("https://{}.{}.amazonaws.com{}", service, region,
                     region.starts_with("cn-") ? ".cn" : "");
}

}  // namespace regrow::s3
