#include "common/net/dialer.hpp"

#include "common/telemetry/log.hpp"

namespace regrow {

Dialer::Dialer(zmq::context_t& context, zmq::socket_t& dealer, Address address,
               const std::optional<KeyPair>& key)
    : dealer_(dealer),
      events_(context, dealer, SocketEvents::kOfCaller),
      address_(std::move(address)),
      endpoints_(address_),
      key_(key) {
  set_caller_keys(dealer_, address_, key_);
  if (!endpoints_.current()) return;
  if (!connect_to(dealer_, address_)) throw zmq::error_t();
  dialled_ = address_.endpoint();
}

int Dialer::max_wait_ms() const {
  const int wait_ms = endpoints_.max_wait_ms();
  return wait_ms < 0 && retry_at_ ? static_cast<int>(kRefusedRetryInterval.count()) : wait_ms;
}

std::optional<Error> Dialer::refusal() const {
  const std::optional<Error>& obstacle = endpoints_.obstacle();
  if (refusal_ || !obstacle) return refusal_;
  return with_context(*obstacle, address_.endpoint() + " cannot be reached").value();
}

void Dialer::handle_events() {
  const auto now = std::chrono::steady_clock::now();
  while (const std::optional<SocketEvents::Event> event = events_.next()) {
    report_event(*event, endpoints_);
    if (event->kind == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) {
      refusal_.reset();
      retry_at_.reset();
    } else if (std::optional<Error> refusal = refusal_in(*event, address_, key_)) {
      if (refusal->code != Errc::unavailable && (!refusal_ || refusal_->code != refusal->code))
        log::warning("{}", refusal->message);
      refusal_ = std::move(refusal);
      if (!retry_at_) retry_at_ = now + kRefusedRetryInterval;
    }
  }
  if (endpoints_.advance(now)) retry_at_ = now;
  if (!retry_at_ || now < *retry_at_) return;
  // Either call can be interrupted, and is then made again at the next turn.
  if (!dialled_.empty() && zmq_disconnect(dealer_.handle(), dialled_.c_str()) != 0 && errno == EINTR) return;
  dialled_.clear();
  const Address& next = endpoints_.current().value();
  if (!connect_to(dealer_, next)) return;
  dialled_ = next.endpoint();
  retry_at_.reset();
}

}  // namespace regrow
