#include "common/address.hpp"

#include <arpa/inet.h>

#include <charconv>

namespace regrow {

bool Address::is_loopback() const {
  in_addr ipv4{};
  if (inet_pton(AF_INET, host.c_str(), &ipv4) == 1) return ntohl(ipv4.s_addr) >> 24 == IN_LOOPBACKNET;
  return host == "[::1]";
}

Result<Address> parse_address(std::string_view text) {
  constexpr std::string_view kScheme = "tcp://";
  const std::size_t colon = text.rfind(':');
  if (text.starts_with(kScheme) && colon > kScheme.size()) {
    Address address{std::string(text.substr(kScheme.size(), colon - kScheme.size()))};
    if (address.host == "localhost") address.host = "127.0.0.1";
    const auto [end, error] = std::from_chars(text.begin() + colon + 1, text.end(), address.port);
    if (error == std::errc() && end == text.end() && address.port != 0) return address;
  }
  return fail(Errc::invalid_argument,
              "{} is not an address; write tcp://HOST:PORT, such as tcp://127.0.0.1:7400", quoted_text(text));
}

}  // namespace regrow
