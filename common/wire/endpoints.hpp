#pragma once

#include <chrono>
#include <future>
#include <optional>
#include <vector>

#include "common/wire/address.hpp"

namespace regrow {

// The numeric addresses of a host, IPv4 and IPv6, in the resolver's order. It may take seconds.
Result<std::vector<Address>> look_up(const Address& address);

// Says which numeric address a caller should dial. ZeroMQ would try only the first address of a name, and
// would hold up its other connections while it looks the name up.
//
// A name's addresses take turns until one completes a handshake, and that one stays for as long as it works.
// While none does, the name is looked up again and again, so a host that has moved is found. For one thread
// at a time. Only its destructor waits for a look-up.
class Endpoints {
 public:
  using Clock = std::chrono::steady_clock;
  using LookUp = Result<std::vector<Address>> (*)(const Address&);

  explicit Endpoints(Address address, LookUp resolver = look_up);

  // None until the name has been found.
  const std::optional<Address>& current() const { return current_; }
  // Why the last look-up failed, if it did.
  const std::optional<Error>& obstacle() const { return obstacle_; }

  // What became of the current address.
  void on_connected();
  void on_disconnected(Clock::time_point now);
  void on_failed_attempt() { ++failures_; }

  // True if the current address has changed. Call it at first, after each event, and after patience_ms, which
  // is -1 for no limit.
  bool advance(Clock::time_point now);
  int patience_ms() const;

 private:
  void follow_name(Clock::time_point now);
  void begin_turn(Clock::time_point now);

  Address address_;
  LookUp resolver_;
  bool is_name_;
  std::vector<Address> found_;
  std::optional<Address> current_;
  std::optional<Error> obstacle_;
  std::future<Result<std::vector<Address>>> lookup_;
  Clock::time_point next_lookup_;
  Clock::time_point turn_ends_;
  std::size_t turns_ = 0;  // Since the last handshake.
  int failures_ = 0;       // In this turn.
  bool is_connected_ = false;
};

}  // namespace regrow
