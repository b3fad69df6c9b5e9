#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "cluster/client/deadline.hpp"
#include "cluster/client/link.hpp"

namespace regrow::client {

using RequestId = std::uint64_t;

struct ReplyHead {
  RequestId id = 0;
  bool turns_away = false;  // The daemon does not serve, and the request has had no effect.
};

// What a channel must know of a daemon's messages.
struct Protocol {
  const char* daemon = "";
  Result<ReplyHead> (*read_head)(const Bytes& reply) = nullptr;
  // The same request with a shorter timeout. Null, if requests carry none.
  Bytes (*with_timeout)(const Bytes& request, Duration timeout) = nullptr;
  bool has_bundles = false;  // See common/wire/bundle.hpp
};

// Why a request got no reply.
struct NoReply {
  enum class Cause : std::uint8_t { never_sent, turned_away, connection_broke, timed_out };

  bool had_no_effect() const { return cause == Cause::never_sent || cause == Cause::turned_away; }

  Cause cause;
  std::string message;            // Names the daemon and its address.
  Errc code = Errc::unavailable;  // Counts only for never_sent.
};

// The error of a request that changes nothing, or that does no harm when it is repeated.
inline Error error_of(const NoReply& failure) {
  return {failure.cause == NoReply::Cause::timed_out ? Errc::timeout : failure.code, failure.message};
}

// Requests to one daemon, matched with their replies. Requests are sent in order and at most once, and are
// held back while there is no connection. So a request that fails as never_sent surely had no effect. The
// owner drives the channel from one thread. Only wake may be called from another.
class Channel {
 public:
  using Outcome = tl::expected<Bytes, NoReply>;
  using Completion = std::function<void(Outcome)>;

  static Result<Channel> open(const Protocol& protocol, const std::string& address, const Options& options);

  // Called when the connection is lost, before the completions of what was in flight.
  void on_break(std::function<void()> handler) { on_break_ = std::move(handler); }

  // Sets the first request on each connection, which must carry kGreetingId. No other request leaves until
  // `check` has accepted the reply. An error from `check` counts as a refused connection, and its message
  // must complete the sentence "the daemon ...". If the daemon later turns a request away, the connection is
  // given up, so that the next one is checked again.
  using GreetingCheck = std::function<Status(const Bytes& reply)>;
  static constexpr RequestId kGreetingId = 1;
  void greet_with(Bytes greeting, GreetingCheck check);

  // Errc::busy, if a request of this size would pass a bound on the queues.
  Status has_room(std::size_t request_bytes) const;

  // `request` must carry next_id(). `done` is called exactly once, from poll.
  void call(Bytes request, Duration timeout, Completion done);
  RequestId next_id() const { return next_id_; }

  // Sends, and calls the completions that are due. If none is due, it first waits for one event, but not
  // past `until`. True, if wake ended the wait.
  bool poll(Instant until);
  void wake() { link_->wake(); }

  // Sends what the connection takes at once.
  void flush();
  // Gives the connection up. `why` completes the sentence "the connection to the daemon ...".
  void break_connection(std::string_view why);
  // As break_connection, but the next connection is to another address, which must be valid.
  void move_to(const std::string& address, std::string_view why);

  // From now on, requests leave only on a connection that was admitted. `why` completes the sentence "the
  // daemon ..." for the requests that expire meanwhile.
  void hold(std::string why) { held_because_ = std::move(why); }
  void admit(std::uint64_t connection);
  // The number of the current connection, from 1. It is 0 while there is no connection.
  std::uint64_t connection() const { return linked_ ? connections_ : 0; }

  const std::string& peer() const { return peer_; }
  const std::string& address() const { return address_; }
  bool connected() const { return is_admitted() && (!check_greeting_ || accepted_ == connections_); }
  bool has_unsent() const { return !outbox_.empty(); }
  bool awaits_reply() const { return !in_flight_.empty(); }
  // No request with a higher id has been sent.
  RequestId last_sent_id() const { return last_sent_id_; }
  Instant last_sent() const { return last_sent_; }
  Instant last_received() const { return last_received_; }

 private:
  struct Unsent {
    RequestId id = 0;
    Bytes request;
    Instant queued;
    Instant deadline;
    Completion done;
  };

  struct InFlight {
    Instant expiry;
    Completion done;
  };

  Channel(const Protocol& protocol, const std::string& address, Duration connect_timeout,
          std::unique_ptr<Link> link);

  bool is_admitted() const { return linked_ && (held_because_.empty() || admitted_ == connections_); }
  bool owes_greeting() const { return is_admitted() && check_greeting_ && greeted_ != connections_; }
  void take_greeting_reply(const Bytes& reply);

  // Sends the first requests of the outbox, and gives their number.
  std::size_t send_frame(Instant now);
  void read_events();
  bool read_replies();
  bool expire();
  Instant expiry_of(const Unsent& unsent) const;

  Protocol protocol_;
  std::string address_;
  std::string peer_;
  Duration connect_timeout_;
  std::unique_ptr<Link> link_;
  std::function<void()> on_break_;
  Bytes greeting_;
  GreetingCheck check_greeting_;  // Null if there is no greeting.

  std::deque<Unsent> outbox_;
  std::size_t outbox_bytes_ = 0;
  Bytes frame_;
  std::map<RequestId, InFlight> in_flight_;

  RequestId next_id_ = kGreetingId + 1;
  RequestId last_sent_id_ = 0;
  std::uint64_t breaks_ = 0;
  std::uint64_t connections_ = 0;
  std::uint64_t admitted_ = 0;  // The last connection that was admitted.
  std::uint64_t greeted_ = 0;   // The last connection on which the greeting has left.
  std::uint64_t accepted_ = 0;  // The last connection whose reply to the greeting was accepted.
  std::string held_because_;    // Empty if every connection is admitted.
  bool linked_ = false;
  bool link_used_ = false;        // A request has left on the link since its last reset.
  std::optional<Error> refusal_;  // Why the last handshake failed, until one succeeds.
  // When to connect again after a refusal. Until then, requests fail at once if the daemon gave a reason.
  Instant redial_at_ = kNever;
  Instant events_read_;
  Instant last_sent_;
  Instant last_received_;
  Instant next_expiry_ = kNever;  // Nothing expires before this.
};

}  // namespace regrow::client
