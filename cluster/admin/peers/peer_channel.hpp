#pragma once

#include <thread>

#include "cluster/client/channel.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"

namespace regrow::client {

// Blocking requests to the archiver or to backupd, on a connection of their own. For one thread.
// The views in an answer last until the next request.
template <class Request, auto decode_reply>
class PeerChannel {
 public:
  PeerChannel(Channel channel, Duration timeout) : channel_(std::move(channel)), timeout_(timeout) {}

  template <class Answer>
  Result<Answer> ask_once(Identity identity, const typename Request::Body& body) {
    std::optional<Channel::Outcome> outcome;
    channel_.call(encode_request(Request{channel_.next_id(), identity, body}), timeout_,
                  [&](Channel::Outcome result) { outcome = std::move(result); });
    while (!outcome) channel_.poll(kNever);
    if (!*outcome) return Failure(error_of(outcome->error()));
    reply_ = std::move(**outcome);
    return decode_reply(reply_).template take<Answer>();
  }

  // The daemon's part in this database's failover. `Answer` is what the daemon gives beside that.
  template <class Answer>
  Result<Standing> ask_standing(Identity identity) {
    REGROW_TRY(ask_once<Answer>(identity, StandingQuery{}));
    return decode_reply(reply_).standing.value_or(Standing());
  }

  // Repeats the request while the daemon is busy, up to the timeout.
  template <class Answer>
  Result<Answer> ask(Identity identity, const typename Request::Body& body) {
    for (const Instant deadline = deadline_after(Clock::now(), timeout_);;
         std::this_thread::sleep_for(kBusyPause)) {
      Result<Answer> answer = ask_once<Answer>(identity, body);
      if (answer || answer.error().code != Errc::busy || Clock::now() >= deadline) return answer;
    }
  }

 private:
  static constexpr Duration kBusyPause = std::chrono::milliseconds(20);

  Channel channel_;
  Duration timeout_;
  Bytes reply_;
};

using ArchiverChannel = PeerChannel<archiver::Request, archiver::decode_reply>;
using BackupdChannel = PeerChannel<backupd::Request, backupd::decode_reply>;

template <auto reply_id>
Result<ReplyHead> peer_reply_head(const Bytes& reply) {
  return reply_id(reply).map([](RequestId id) { return ReplyHead{id}; });
}

// Both connect in the background, so they fail only if the address is not valid.
inline Result<ArchiverChannel> open_archiver(const std::string& address, const Options& options) {
  REGROW_LET(channel,
             Channel::open({"regrow-archiver", peer_reply_head<archiver::reply_id>}, address, options));
  return ArchiverChannel(std::move(channel), options.timeout);
}

inline Result<BackupdChannel> open_backupd(const std::string& address, const Options& options) {
  REGROW_LET(channel,
             Channel::open({"regrow-backupd", peer_reply_head<backupd::reply_id>}, address, options));
  return BackupdChannel(std::move(channel), options.timeout);
}

}  // namespace regrow::client
