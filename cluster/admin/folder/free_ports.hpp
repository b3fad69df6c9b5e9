#pragma once

#include <vector>

#include "common/base/error.hpp"
#include "common/wire/address.hpp"

namespace regrow::cli {

// Distinct addresses tcp://127.0.0.1:PORT that nothing listens on. The ports lie outside the range that the
// kernel gives to outgoing connections, one of which could otherwise take a port while its daemon is down.
Result<std::vector<Address>> pick_free_addresses(std::size_t count);

// Whether this is an address of the kind that pick_free_addresses gives, and is in use.
bool is_taken(const Result<Address>& address);

// Whether this is a Unix socket, or a port of 127.0.0.1, on which nothing listens. Unlike a client, this call
// answers at once.
bool refuses_connections(const Address& address);
// The same, for an address as text.
inline bool is_surely_down(std::string_view address) {
  const Result<Address> parsed = parse_address(address);
  return parsed && refuses_connections(*parsed);
}

}  // namespace regrow::cli
