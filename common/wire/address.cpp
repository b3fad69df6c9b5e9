#include "common/wire/address.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <cctype>
#include <charconv>

namespace regrow {
namespace {

bool is_host(const Address& address) {
  if (in6_addr ipv6{}; address.is_ipv6())
    return address.host.ends_with(']') && inet_pton(AF_INET6, address.bare_host().c_str(), &ipv6) == 1;
  return !address.host.empty() && std::all_of(address.host.begin(), address.host.end(), [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '.' || c == '-' || c == '_';
  });
}

std::optional<Address> parse_host_and_port(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return std::nullopt;
  Address address{std::string(text.substr(0, colon))};
  if (address.host == "localhost") address.host = "127.0.0.1";
  if (address.host == "*") address.host = "0.0.0.0";
  const auto [end, error] = std::from_chars(text.begin() + colon + 1, text.end(), address.port);
  if (error != std::errc() || end != text.end() || address.port == 0 || !is_host(address))
    return std::nullopt;
  return address;
}

// A path may have no comma, since commas separate the addresses of a list.
Result<Address> parse_socket_path(std::string_view path) {
  if (path.starts_with('/') && !path.ends_with('/') && path.size() <= kMaxSocketPathBytes &&
      path.find(',') == path.npos && one_line(path) == path)
    return Address{.path = std::string(path)};
  return fail(Errc::invalid_argument,
              "{} cannot be a Unix socket; write an absolute path of up to {} bytes without a comma, as in "
              "ipc:///var/lib/regrow/run/node.sock",
              quoted_text(path), kMaxSocketPathBytes);
}

}  // namespace

bool Address::is_loopback() const {
  if (is_socket()) return true;
  in_addr ipv4{};
  if (inet_pton(AF_INET, host.c_str(), &ipv4) == 1) return ntohl(ipv4.s_addr) >> 24 == IN_LOOPBACKNET;
  return host == "[::1]";
}

std::string Address::endpoint() const {
  return is_socket() ? "ipc://" + path : fmt::format("tcp://{}:{}", host, port);
}

std::string Address::text() const {
  return key ? fmt::format("tcp://{}@{}:{}", key->text(), host, port) : endpoint();
}

Result<Address> parse_address(std::string_view text) {
  constexpr std::string_view kScheme = "tcp://";
  if (text.empty())
    return fail(Errc::invalid_argument,
                "a daemon's address is not set; write it in the settings as tcp://HOST:PORT");
  if (constexpr std::string_view kSocket = "ipc://"; text.starts_with(kSocket))
    return parse_socket_path(text.substr(kSocket.size()));
  if (text.starts_with(kScheme)) {
    const std::string_view rest = text.substr(kScheme.size());
    const std::size_t at = rest.find('@');
    if (std::optional<Address> address = parse_host_and_port(rest.substr(at == rest.npos ? 0 : at + 1))) {
      if (at == rest.npos) return *address;
      REGROW_LET(key, parse_public_key(rest.substr(0, at)));
      address->key = key;
      return *address;
    }
  }
  return fail(Errc::invalid_argument,
              "{} is not an address; write tcp://HOST:PORT, such as tcp://127.0.0.1:7400", quoted_text(text));
}

Result<Address> parse_http_address(std::string_view text) {
  constexpr std::string_view kScheme = "http://";
  if (text.starts_with(kScheme)) {
    if (std::optional<Address> address = parse_host_and_port(text.substr(kScheme.size()))) return *address;
  }
  return fail(Errc::invalid_argument,
              "{} is not an HTTP address; write http://HOST:PORT, such as http://127.0.0.1:7410",
              quoted_text(text));
}

Result<std::vector<std::uint16_t>> parse_ports(std::string_view text) {
  std::vector<std::uint16_t> ports;
  for (std::size_t at = 0; (at = text.find_first_not_of(", ", at)) != text.npos;) {
    const auto [end, error] = std::from_chars(text.begin() + at, text.end(), ports.emplace_back());
    if (error != std::errc() || ports.back() == 0)
      return fail(Errc::invalid_argument, "{} is not a list of ports, such as 7410, 7411", quoted_text(text));
    at = end - text.begin();
  }
  return ports;
}

std::string short_address(std::string_view text) {
  const Result<Address> address = parse_address(text);
  return address && address->key ? address->endpoint() : std::string(text);
}

}  // namespace regrow
