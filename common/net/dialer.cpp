#include "common/net/dialer.hpp"

#include "common/telemetry/log.hpp"

namespace regrow {

Dialer::Dialer(zmq::context_t& context, zmq::socket_t& dealer, Address address,
               const std::optional<KeyPair>& key)
    : dealer_(dealer),
      events_(context, dealer, SocketEvents::kOfCaller),
      address_(std::move(address)),
      key_(key) {
  set_caller_keys(dealer_, address_, key_);
  dealer_.connect(address_.endpoint());
}

void Dialer::attend() {
  const auto now = std::chrono::steady_clock::now();
  while (const std::optional<SocketEvents::Event> event = events_.next()) {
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
  if (!retry_at_ || now < *retry_at_) return;
  // Either call can be interrupted, and is then made again at the next turn.
  const std::string endpoint = address_.endpoint();
  if (zmq_disconnect(dealer_.handle(), endpoint.c_str()) != 0 && errno == EINTR) return;
  if (zmq_connect(dealer_.handle(), endpoint.c_str()) == 0) retry_at_.reset();
}

}  // namespace regrow
