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
// A name's addresses take turns until one completes a handshake, and that address is kept for as long as it
// works. While no address works, the name is looked up again and again, so that a host which has moved is
// found. Each connecting socket owns an Endpoints, and uses it from one thread at a time. Look-ups run on
// other threads, and only the destructor waits for them.
class Endpoints {
 public:
  using Clock = std::chrono::steady_clock;
  using LookUp = Result<std::vector<Address>> (*)(const Address&);

  explicit Endpoints(Address address, LookUp resolver = look_up);

  // None until the name has been found.
  const std::optional<Address>& current() const { return current_; }
  // Why the last look-up failed, if it did.
  const std::optional<Error>& obstacle() const { return obstacle_; }

  // The owner reports what became of its attempts at the current address.
  void on_connected();
  void on_disconnected(Clock::time_point now);
  void on_failed_attempt() { ++failures_; }

  // Moves on to the next address if that is due. True if the current address has changed. Call it at first,
  // after each event, and when max_wait_ms has passed. A wait of -1 means no limit.
  bool advance(Clock::time_point now);
  int max_wait_ms() const;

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
  std::size_t turns_ = 0;  // Turns since the last handshake.
  int failures_ = 0;       // In this turn.
  bool is_connected_ = false;
};

}  // namespace regrow
