#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"
#include "common/wire/public_key.hpp"

namespace regrow {

// What the kernel allows for the path of a Unix socket.
inline constexpr std::size_t kMaxSocketPathBytes = 107;

// A host and a port, or else a Unix socket.
struct Address {
  std::string host;  // An IPv6 address keeps its brackets.
  std::uint16_t port = 0;
  std::optional<PublicKey> key;  // Of the daemon that listens there.
  std::string path;              // A Unix socket's absolute path. The other fields are then empty.

  bool is_socket() const { return !path.empty(); }
  bool is_ipv6() const { return host.starts_with('['); }
  // True for a Unix socket too.
  bool is_loopback() const;
  std::string bare_host() const { return is_ipv6() ? host.substr(1, host.size() - 2) : host; }
  // The address without its key, as ZeroMQ takes it.
  std::string endpoint() const;
  std::string text() const;
};

// "tcp://HOST:PORT", "tcp://KEY@HOST:PORT" or "ipc:///PATH". The host "localhost" becomes 127.0.0.1.
Result<Address> parse_address(std::string_view text);
// "http://HOST:PORT"
Result<Address> parse_http_address(std::string_view text);

// A list such as "7410, 7411".
Result<std::vector<std::uint16_t>> parse_ports(std::string_view text);

// An address for a message, without its key.
std::string short_address(std::string_view text);

}  // namespace regrow
