#include "cluster/client/node_finder.hpp"

#include "cluster/client/codec.hpp"
#include "common/wire/address.hpp"

namespace regrow::client {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxAddresses = 16;
// Before the first choice, all nodes get this long to answer, so that the quickest does not win.
constexpr Duration kFirstAnswerWait = 250ms;
constexpr Duration kAnswerTimeout = 2s;

// The finder hurries while the traffic has no node, and otherwise only watches for a higher epoch.
struct Pace {
  Duration between_polls;
  Duration between_questions;
};
constexpr Pace kSearching{2ms, 50ms};
constexpr Pace kFollowing{100ms, 500ms};

}  // namespace

Result<std::vector<std::string>> split_addresses(std::string_view list) {
  std::vector<std::string> addresses;
  for (std::size_t begin = 0; begin <= list.size();) {
    const std::string_view address = list.substr(begin, list.find(',', begin) - begin);
    REGROW_TRY(parse_address(address));
    if (std::find(addresses.begin(), addresses.end(), address) == addresses.end())
      addresses.emplace_back(address);
    if (addresses.size() > kMaxAddresses)
      return fail(Errc::invalid_argument, "a client takes at most {} addresses; name fewer", kMaxAddresses);
    begin += address.size() + 1;
  }
  return addresses;
}

Result<std::unique_ptr<NodeFinder>> NodeFinder::open(Channel& traffic,
                                                     const std::vector<std::string>& addresses,
                                                     const std::string& key_file) {
  std::unique_ptr<NodeFinder> finder(new NodeFinder(traffic));
  for (const std::string& address : addresses) {
    REGROW_LET(channel, Channel::open(kNodeProtocol, address,
                                      {.connect_timeout = kAnswerTimeout, .key_file = key_file}));
    finder->candidates_.push_back({address, std::move(channel)});
  }
  finder->target_ = &finder->candidates_.front();
  traffic.hold("cannot be reached, and nor can the other addresses");
  return finder;
}

Instant NodeFinder::advance(Instant now) {
  const Pace pace = traffic_.connected() ? kFollowing : kSearching;
  if (now < next_poll_ && next_poll_ <= now + pace.between_polls) return next_poll_;
  for (Candidate& candidate : candidates_) {
    const bool connection_is_new = &candidate == target_ && candidate.vouches_for != traffic_.connection();
    if (!candidate.asking && (connection_is_new || now >= candidate.asked + pace.between_questions))
      ask(candidate, now);
    candidate.channel.poll(now);
  }
  choose(now);
  return next_poll_ = now + pace.between_polls;
}

void NodeFinder::ask(Candidate& candidate, Instant now) {
  candidate.asking = true;
  candidate.asked = now;
  const std::uint64_t connection = &candidate == target_ ? traffic_.connection() : 0;
  candidate.channel.call(encode_identity_request(candidate.channel.next_id()), kAnswerTimeout,
                         [&candidate, connection](const Channel::Outcome& outcome) {
                           candidate.asking = false;
                           const auto node = outcome.map_error(error_of).and_then(read_node_identity);
                           candidate.identity = node ? std::optional(node->identity) : std::nullopt;
                           candidate.vouches_for = connection;
                         });
}

void NodeFinder::choose(Instant now) {
  const Candidate* best = nullptr;
  bool all_answered = true;
  for (const Candidate& candidate : candidates_) {
    all_answered = all_answered && candidate.identity;
    if (!candidate.identity || (highest_ && candidate.identity->database != highest_->database)) continue;
    if (best != nullptr && candidate.identity->database != best->identity->database) {
      return traffic_.hold(fmt::format("is not used, since {} and {} serve different databases",
                                       best->address, candidate.address));
    }
    if (best == nullptr || candidate.identity->epoch > best->identity->epoch) best = &candidate;
  }
  if (best == nullptr || (!highest_ && !all_answered && now < opened_ + kFirstAnswerWait)) return;
  if (!highest_ || best->identity->epoch > highest_->epoch) highest_ = best->identity;

  if (best->identity != highest_) {
    // Only replaced nodes answer. The traffic must not connect to one of them.
    if (!traffic_.connected()) {
      traffic_.hold(
          fmt::format("cannot be used: no node answers with epoch {}, which replaced epoch {} at {}",
                      highest_->epoch.value, best->identity->epoch.value, best->address));
    }
  } else if (target_->identity != highest_) {
    target_ = best;
    traffic_.hold("cannot be reached");
    traffic_.move_to(best->address,
                     fmt::format("was given up for epoch {} at {}", highest_->epoch.value, best->address));
  } else {
    traffic_.admit(target_->vouches_for);
  }
}

}  // namespace regrow::client
