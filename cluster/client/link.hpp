#pragma once

#include <memory>
#include <optional>
#include <string>

#include "cluster/client/options.hpp"
#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/wire/address.hpp"

namespace regrow::client {

// Internal. A DEALER socket that tells when its connection is made and lost. It takes a message only while it
// is connected, so none waits inside it for a later connection. For one thread, except for wake.
class Link {
 public:
  enum class Event : std::uint8_t { none, connected, disconnected, refused };

  struct Wakeup {
    bool woken = false;
    bool has_events = false;
  };

  static Result<std::unique_ptr<Link>> open(const std::string& address, const std::string& key_file);
  ~Link();

  // False, if there is no connection or its queue is full.
  bool send(ByteView message);
  std::optional<Bytes> receive();
  // It also moves on to the next address of a name, and repeats a reset that failed.
  Event next_event();
  // Of the last Event::refused. After one, ZeroMQ may not connect again without a reset.
  const Error& refusal() const;
  // What on this side keeps the link from connecting, if anything.
  std::optional<Error> obstacle() const;

  // Drops the connection with all that it holds, and connects again as a new peer.
  Status reset();
  // Where the next reset connects to.
  void set_address(const Address& address);

  // Waits for a message, an event or wake; with `to_send`, also until send would succeed. The socket signals
  // only changes, so receive must have come up empty since the last send.
  Wakeup wait(Duration most, bool to_send);
  void wake();

 private:
  struct Sockets;
  struct State;

  explicit Link(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace regrow::client
