#pragma once

#include <memory>
#include <optional>
#include <string>

#include "cluster/client/options.hpp"
#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/wire/address.hpp"

namespace regrow::client {

// A ZeroMQ DEALER socket that tells when its connection is made and lost. It takes a message only while it is
// connected, so no message waits inside it for a later connection. A Channel owns it. Only wake may be called
// from another thread.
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
  // When there is no event, it tries the host name's next address if that is due, and repeats a failed reset.
  Event next_event();
  // The reason for the last Event::refused. After a refusal, ZeroMQ may not connect again without a reset.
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
