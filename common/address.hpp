#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/error.hpp"

namespace regrow {

struct Address {
  std::string host;  // An IPv6 address keeps its brackets.
  std::uint16_t port = 0;

  bool is_ipv6() const { return host.starts_with('['); }
  bool is_loopback() const;
};

// "tcp://HOST:PORT". The host "localhost" becomes 127.0.0.1.
Result<Address> parse_address(std::string_view text);

}  // namespace regrow
