#pragma once

#include <memory>

#include "common/s3/base/endpoint.hpp"
#include "common/s3/credentials/credentials.hpp"
#include "common/s3/request.hpp"

namespace regrow::s3 {

// Signs and sends one request at a time, over a connection that it keeps open. The Client owns it, and
// lends it to one request at a time. For one thread at a time.
class Connection {
 public:
  // Both arguments must outlive the connection.
  Connection(const Endpoint& endpoint, const Timeouts& timeouts);

  // Once the body is sent, it waits at least `answer_time` for the answer.
  Answer exchange(const Request& request, const Credentials& credentials, Clock::duration answer_time);

 private:
  struct Transfer;

  void aim(const Request& request);
  void connect_and_run(Transfer& transfer, Clock::duration connect_time);
  void run(Transfer& transfer);
  Clock::duration allowed_silence(const Transfer& transfer) const;

  const Endpoint& endpoint_;
  const Timeouts& timeouts_;
  // The multi handle holds the connection, and lets silence be timed more finely than in seconds.
  std::unique_ptr<void, void (*)(void*)> multi_;
  std::unique_ptr<void, void (*)(void*)> easy_;
};

}  // namespace regrow::s3
