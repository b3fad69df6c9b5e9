#include "common/wire/endpoints.hpp"

#include <arpa/inet.h>
#include <netdb.h>

#include <algorithm>
#include <array>
#include <map>
#include <mutex>
#include <system_error>
#include <utility>

namespace regrow {
namespace {

constexpr std::chrono::milliseconds kLookupInterval{500};
// An address that does not answer is given this long in the first round. Each round doubles it, for the sake
// of slow links.
constexpr std::chrono::milliseconds kFirstTurn{500};
constexpr std::size_t kMostDoublings = 4;
// ZeroMQ reports the end of a connection as a failed attempt too, and that alone should not end a turn.
constexpr int kFailuresInTurn = 2;
constexpr int kLookupPollMs = 5;
constexpr int kTurnPollMs = 50;

bool names_a_host(const Address& address) {
  in_addr ipv4{};
  return !address.host.empty() && !address.is_ipv6() && inet_pton(AF_INET, address.host.c_str(), &ipv4) != 1;
}

// The address that this process last dialled for each name. A new caller begins at that address if it
// answered, and otherwise at the next. If each caller began at the first address, callers that give up before
// a turn ends would never get past a silent address. Safe from any thread.
class LastDialled {
 public:
  struct Entry {
    std::string host;
    bool has_answered = false;
  };

  Entry get(const Address& name) {
    const std::lock_guard lock(mutex_);
    return entries_[name.endpoint()];
  }

  void set(const Address& name, Entry entry) {
    const std::lock_guard lock(mutex_);
    entries_[name.endpoint()] = std::move(entry);
  }

 private:
  std::mutex mutex_;
  std::map<std::string, Entry> entries_;
};

// Never destroyed, since a client's thread may run while its program exits.
LastDialled& last_dialled() {
  static auto* const last = new LastDialled;
  return *last;
}

}  // namespace

Result<std::vector<Address>> look_up(const Address& address) {
  if (!names_a_host(address)) return std::vector{address};
  const addrinfo wanted{.ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int failed = getaddrinfo(address.host.c_str(), nullptr, &wanted, &first); failed != 0) {
    return fail(Errc::unavailable, "the name {} cannot be looked up: {}", address.host,
                failed == EAI_SYSTEM ? std::generic_category().message(errno) : gai_strerror(failed));
  }
  std::vector<Address> found;
  for (const addrinfo* each = first; each != nullptr; each = each->ai_next) {
    std::array<char, NI_MAXHOST> host{};
    getnameinfo(each->ai_addr, each->ai_addrlen, host.data(), host.size(), nullptr, 0, NI_NUMERICHOST);
    Address numeric = address;
    numeric.host = each->ai_family == AF_INET6 ? fmt::format("[{}]", host.data()) : host.data();
    if (std::ranges::find(found, numeric.host, &Address::host) == found.end()) found.push_back(numeric);
  }
  freeaddrinfo(first);
  return found;
}

Endpoints::Endpoints(Address address, LookUp resolver)
    : address_(std::move(address)), resolver_(resolver), is_name_(names_a_host(address_)) {
  if (!is_name_) current_ = address_;
}

void Endpoints::on_connected() {
  is_connected_ = true;
  obstacle_.reset();
  turns_ = 0;
  if (is_name_ && current_) last_dialled().set(address_, {current_->host, true});
}

void Endpoints::on_disconnected(Clock::time_point now) {
  if (std::exchange(is_connected_, false)) begin_turn(now);
}

bool Endpoints::advance(Clock::time_point now) {
  if (!is_name_ || is_connected_) return false;
  follow_name(now);
  if (found_.empty() || (current_ && failures_ < kFailuresInTurn && now < turn_ends_)) return false;
  const LastDialled::Entry last =
      current_ ? LastDialled::Entry{current_->host} : last_dialled().get(address_);
  auto next = std::ranges::find(found_, last.host, &Address::host);
  if (next != found_.end() && !last.has_answered) ++next;
  if (next == found_.end()) next = found_.begin();
  const bool has_changed = !current_ || current_->host != next->host;
  current_ = *next;
  if (!last.has_answered) last_dialled().set(address_, {next->host});
  begin_turn(now);
  ++turns_;
  return has_changed;
}

int Endpoints::max_wait_ms() const {
  if (!is_name_ || is_connected_) return -1;
  return lookup_.valid() && found_.empty() ? kLookupPollMs : kTurnPollMs;
}

// While the resolver fails, the addresses that it gave before are still tried.
void Endpoints::follow_name(Clock::time_point now) {
  if (lookup_.valid()) {
    if (lookup_.wait_for(Clock::duration::zero()) != std::future_status::ready) return;
    Result<std::vector<Address>> found = lookup_.get();
    obstacle_ = found ? std::nullopt : std::optional(found.error());
    if (found) found_ = std::move(*found);
    next_lookup_ = now + kLookupInterval;
  }
  if (now < next_lookup_) return;
  try {
    lookup_ = std::async(std::launch::async, resolver_, address_);
  } catch (const std::system_error& error) {
    obstacle_ = fail(Errc::unavailable, "no thread can look up {}: {}", address_.host, error.what()).value();
  }
}

void Endpoints::begin_turn(Clock::time_point now) {
  const std::size_t round = turns_ / std::max<std::size_t>(found_.size(), 1);
  turn_ends_ = now + kFirstTurn * (1U << std::min(round, kMostDoublings));
  failures_ = 0;
}

}  // namespace regrow
