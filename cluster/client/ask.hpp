#pragma once

#include <thread>

#include "cluster/client/protocol.hpp"

namespace regrow::client {

inline constexpr Duration kBusyPause = std::chrono::milliseconds(20);

// Internal. One blocking request to the archiver or backupd, which is repeated while that is busy.
template <class Request, class Reply, class Fill, class Read>
auto ask(Channel& channel, Duration timeout, Identity identity, Fill fill, typename Reply::Which expected,
         Read read) -> Result<std::invoke_result_t<Read, typename Reply::Reader>> {
  const Instant deadline = deadline_after(Clock::now(), timeout);
  while (true) {
    Bytes request = encode_message<Request>([&](typename Request::Builder out) {
      out.setId(channel.next_id());
      write_identity(out.initIdentity(), identity);
      fill(out);
    });
    std::optional<Channel::Outcome> outcome;
    channel.call(std::move(request), timeout, [&](Channel::Outcome result) { outcome = std::move(result); });
    while (!outcome) channel.poll(kNever);
    if (!*outcome) return Failure(error_of(outcome->error()));
    auto answer = read_reply<Reply>(**outcome, expected, read);
    if (answer || answer.error().code != Errc::busy || Clock::now() >= deadline) return answer;
    std::this_thread::sleep_for(kBusyPause);
  }
}

}  // namespace regrow::client
