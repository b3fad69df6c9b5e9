#include "cluster/client/channel.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "common/wire/bundle.hpp"

namespace regrow::client {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxPendingRequests = 65536;
constexpr std::size_t kMaxUnsentBytes = 512 * kMiB;

// Past a request's deadline, the daemon's own answer gets this long to arrive. That answer says more
// than a timeout on this side could.
constexpr Duration kGrace = 750ms;
// A request that was held back for longer than this has its timeout shortened.
constexpr Duration kNotableDelay = 20ms;
// How often the link's events are read. It is shorter than a reconnect takes, so that an old connection's end
// is never blamed on requests sent on the new one.
constexpr Duration kEventInterval = 5ms;
constexpr Duration kRedialInterval = 250ms;
// A daemon that has taken the connection may only be busy, so the reply to the greeting may take longer
// than the connect timeout.
constexpr Duration kGreetingLimit = 30s;

}  // namespace

Channel::Channel(const Protocol& protocol, const std::string& address, Duration connect_timeout,
                 std::unique_ptr<Link> link)
    : protocol_(protocol),
      address_(address),
      peer_(fmt::format("{} at {}", protocol.daemon, short_address(address))),
      connect_timeout_(connect_timeout),
      link_(std::move(link)) {}

Result<Channel> Channel::open(const Protocol& protocol, const std::string& address, const Options& options) {
  REGROW_LET(link, Link::open(address, options.key_file));
  return Channel(protocol, address, options.connect_timeout, std::move(link));
}

void Channel::greet_with(Bytes greeting, GreetingCheck check) {
  greeting_ = std::move(greeting);
  check_greeting_ = std::move(check);
}

void Channel::take_greeting_reply(const Bytes& reply) {
  if (!linked_ || greeted_ != connections_) return;
  const Status accepted = check_greeting_(reply);
  if (accepted) {
    accepted_ = connections_;
    return;
  }
  refusal_ =
      Error{accepted.error().code, fmt::format("{} {}", short_address(address_), accepted.error().message)};
  next_expiry_ = Clock::now();
  redial_at_ = next_expiry_ + kRedialInterval;
}

Status Channel::has_room(std::size_t request_bytes) const {
  if (outbox_.size() + in_flight_.size() >= kMaxPendingRequests ||
      outbox_bytes_ + request_bytes > kMaxUnsentBytes) {
    return fail(Errc::busy, "too many requests wait for {}; let some complete first", peer_);
  }
  return {};
}

void Channel::call(Bytes request, Duration timeout, Completion done) {
  REGROW_ASSERT(done != nullptr);
  const Instant now = Clock::now();
  outbox_bytes_ += request.size();
  outbox_.push_back({next_id_++, std::move(request), now, deadline_after(now, timeout), std::move(done)});
  next_expiry_ = std::min(next_expiry_, expiry_of(outbox_.back()));
}

bool Channel::poll(Instant until) {
  const std::uint64_t breaks = breaks_;
  if (Clock::now() - events_read_ >= kEventInterval) read_events();
  flush();
  Link::Wakeup wakeup;
  if (!read_replies() && !expire() && breaks_ == breaks) {
    wakeup = link_->wait(time_until(std::min({until, next_expiry_, redial_at_}), Clock::now()),
                         owes_greeting() || (connected() && has_unsent()));
    read_replies();
    if (wakeup.has_events) read_events();
  }
  expire();
  flush();
  return wakeup.woken;
}

// Requests leave together, so that ZeroMQ's thread wakes and writes once for all of them.
void Channel::flush() {
  if (owes_greeting() && link_->send(greeting_)) {
    greeted_ = connections_;
    link_used_ = true;
  }
  if (outbox_.empty()) return;
  const Instant now = Clock::now();
  while (connected() && !outbox_.empty()) {
    std::size_t count = send_frame(now);
    if (count == 0) return;
    last_sent_ = now;
    link_used_ = true;
    for (; count > 0; --count, outbox_.pop_front()) {
      Unsent& sent = outbox_.front();
      const Instant expiry = deadline_after(sent.deadline, kGrace);
      in_flight_.emplace_hint(in_flight_.end(), sent.id, InFlight{expiry, std::move(sent.done)});
      next_expiry_ = std::min(next_expiry_, expiry);
      REGROW_ASSERT(sent.id > last_sent_id_);  // The node drops a request whose id does not rise.
      last_sent_id_ = sent.id;
      outbox_bytes_ -= sent.request.size();
    }
  }
}

std::size_t Channel::send_frame(Instant now) {
  const std::size_t most = std::min(outbox_.size(), protocol_.has_bundles ? kMaxBundleMessages : 1);
  std::size_t count = 0;
  for (frame_.clear(); count < most && frame_.size() < kFullBundleBytes; ++count) {
    const Unsent& next = outbox_[count];
    const bool is_large = next.request.size() >= kFullBundleBytes;
    if (is_large && count > 0) break;
    const bool is_late = now - next.queued > kNotableDelay && next.deadline != kNever;
    Bytes shortened;
    if (is_late && protocol_.with_timeout != nullptr)
      shortened = protocol_.with_timeout(next.request, time_until(next.deadline, now));
    const Bytes& request = shortened.empty() ? next.request : shortened;
    if (is_large || most == 1) return link_->send(request) ? 1 : 0;
    frame_.append(request);
  }
  return link_->send(frame_) ? count : 0;
}

void Channel::read_events() {
  events_read_ = Clock::now();
  for (Link::Event event; (event = link_->next_event()) != Link::Event::none;) {
    linked_ = event == Link::Event::connected;
    if (linked_) {
      ++connections_;
      refusal_.reset();
      redial_at_ = kNever;
      continue;
    }
    if (event == Link::Event::refused) {
      refusal_ = link_->refusal();
      redial_at_ = std::min(redial_at_, events_read_ + kRedialInterval);
    }
    next_expiry_ = events_read_;
    if (link_used_) {
      read_replies();
      break_connection("broke");
    }
  }
  if (events_read_ < redial_at_) return;
  redial_at_ = kNever;
  linked_ = link_used_ = false;
  static_cast<void>(link_->reset());
  events_read_ = {};
}

bool Channel::read_replies() {
  bool any = false;
  bool is_turned_away = false;
  while (std::optional<Bytes> frame = link_->receive()) {
    any = true;
    for (Bytes& reply : split_bundle(std::move(*frame))) {
      const Result<ReplyHead> head = protocol_.read_head(reply);
      if (!head || head->id == 0) {
        // Nothing tells which request this was for.
        break_connection(
            "carried a malformed message, so check the address and that both sides are of one release");
        break;
      }
      if (head->id == kGreetingId) take_greeting_reply(reply);
      // The reply to a request that has expired finds nothing.
      auto call = in_flight_.extract(head->id);
      if (!call) continue;
      if (head->turns_away && check_greeting_) {
        is_turned_away = true;
        call.mapped().done(
            tl::unexpected(NoReply{NoReply::Cause::turned_away, fmt::format("{} no longer serves", peer_)}));
      } else {
        call.mapped().done(std::move(reply));
      }
    }
  }
  if (any) last_received_ = Clock::now();
  if (is_turned_away) break_connection("was given up, since that node no longer serves");
  return any;
}

// A new socket ensures that nothing which was given up here reaches the daemon on a later connection.
void Channel::break_connection(std::string_view why) {
  ++breaks_;
  linked_ = false;
  link_used_ = false;
  static_cast<void>(link_->reset());
  events_read_ = {};
  next_expiry_ = Clock::now();
  auto lost = std::exchange(in_flight_, {});
  if (on_break_) on_break_();
  const NoReply failure{NoReply::Cause::connection_broke, fmt::format("the connection to {} {}", peer_, why)};
  for (auto& [id, call] : lost) call.done(tl::unexpected(failure));
}

void Channel::move_to(const std::string& address, std::string_view why) {
  link_->set_address(parse_address(address).value());
  read_replies();
  break_connection(why);
  address_ = address;
  peer_ = fmt::format("{} at {}", protocol_.daemon, short_address(address));
  refusal_.reset();
  redial_at_ = kNever;
}

void Channel::admit(std::uint64_t connection) {
  if (connection != 0) admitted_ = connection;
}

Instant Channel::expiry_of(const Unsent& unsent) const {
  if (redial_at_ != kNever && refusal_ && refusal_->code != Errc::unavailable) return unsent.queued;
  if (connected()) return unsent.deadline;
  const Duration most_wait =
      is_admitted() && !refusal_ ? std::max(connect_timeout_, kGreetingLimit) : connect_timeout_;
  return std::min(unsent.deadline, deadline_after(unsent.queued, most_wait));
}

bool Channel::expire() {
  const Instant now = Clock::now();
  if (now < next_expiry_) return false;
  next_expiry_ = kNever;
  const auto is_due = [&](Instant expiry) {
    if (expiry > now) next_expiry_ = std::min(next_expiry_, expiry);
    return expiry <= now;
  };

  // Completions may add requests, so they are called last.
  std::vector<std::pair<Completion, NoReply>> due;
  for (auto call = in_flight_.begin(); call != in_flight_.end();) {
    if (!is_due(call->second.expiry)) {
      ++call;
      continue;
    }
    due.emplace_back(std::move(call->second.done),
                     NoReply{NoReply::Cause::timed_out, fmt::format("{} did not answer in time", peer_)});
    call = in_flight_.erase(call);
  }
  const bool gives_up =
      std::ranges::any_of(outbox_, [&](const Unsent& each) { return expiry_of(each) <= now; });
  const std::optional<Error> obstacle = gives_up && !linked_ ? link_->obstacle() : std::nullopt;
  for (Unsent& unsent : std::exchange(outbox_, {})) {
    if (!is_due(expiry_of(unsent))) {
      outbox_.push_back(std::move(unsent));
      continue;
    }
    outbox_bytes_ -= unsent.request.size();
    std::string_view state = held_because_.empty() ? std::string_view("cannot be reached") : held_because_;
    if (is_admitted()) state = connected() ? "takes no more requests" : "did not answer in time";
    NoReply failure{NoReply::Cause::never_sent, fmt::format("{} {}", peer_, state)};
    if (obstacle) failure.message = fmt::format("cannot connect to {}: {}", peer_, obstacle->message);
    if (refusal_)
      failure = {failure.cause, fmt::format("{} at {}", protocol_.daemon, refusal_->message), refusal_->code};
    due.emplace_back(std::move(unsent.done), std::move(failure));
  }
  for (auto& [done, failure] : due) done(tl::unexpected(std::move(failure)));
  return !due.empty();
}

}  // namespace regrow::client
