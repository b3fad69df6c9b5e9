#pragma once

#include <memory>

#include "common/s3/credentials.hpp"
#include "common/s3/endpoint.hpp"
#include "common/s3/request.hpp"

namespace regrow::s3 {

// Signs and sends one request at a time, over a connection that it keeps open. For one thread at a time.
class Connection {
 public:
  // Both must outlive it.
  Connection(const Endpoint& endpoint, const Patience& patience);

  // Once the body is sent, it waits at least `answer_time` for the answer.
  Answer exchange(const Request& request, const Credentials& credentials, Clock::duration answer_time);

 private:
  struct Transfer;

  void aim(const Request& request);
  void connect_and_run(Transfer& transfer, Clock::duration connect_time);
  void run(Transfer& transfer);
  Clock::duration allowed_silence(const Transfer& transfer) const;

  const Endpoint& endpoint_;
  const Patience& patience_;
  // The multi handle holds the connection, and lets silence be timed more finely than in seconds.
  std::unique_ptr<void, void (*)(void*)> multi_;
  std::unique_ptr<void, void (*)(void*)> easy_;
};

}  // namespace regrow::s3
