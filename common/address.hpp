#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/error.hpp"
#include "common/public_key.hpp"

namespace regrow {

struct Address {
  std::string host;  // An IPv6 address keeps its brackets.
  std::uint16_t port = 0;
  std::optional<PublicKey> key;  // Of the daemon that listens there.

  bool is_ipv6() const { return host.starts_with('['); }
  bool is_loopback() const;
  std::string bare_host() const { return is_ipv6() ? host.substr(1, host.size() - 2) : host; }
  // Without the key.
  std::string endpoint() const;
  std::string text() const;
};

// "tcp://HOST:PORT", or "tcp://KEY@HOST:PORT". The host "localhost" becomes 127.0.0.1.
Result<Address> parse_address(std::string_view text);
// "http://HOST:PORT"
Result<Address> parse_http_address(std::string_view text);

// An address for a message, without its key.
std::string short_address(std::string_view text);

}  // namespace regrow
