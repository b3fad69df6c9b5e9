#include "cluster/client/node_finder.hpp"

#include <algorithm>

#include "cluster/client/codec.hpp"
#include "cluster/client/standby_list.hpp"
#include "common/wire/address.hpp"

namespace regrow::client {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxAddresses = 16;
// Before the first choice, all nodes get this long to answer, so that the quickest does not win.
constexpr Duration kFirstAnswerWait = 250ms;
constexpr Duration kAnswerTimeout = 2s;
constexpr Duration kListInterval = 250ms;
// After this long without a reply, the traffic's node may be frozen or cut off.
constexpr Duration kSuspectSilence = 100ms;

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

NodeFinder::NodeFinder(Channel& traffic, std::vector<std::string> addresses, Options options)
    : traffic_(traffic), addresses_(std::move(addresses)), options_(std::move(options)) {
  options_.connect_timeout = kAnswerTimeout;
}

Status NodeFinder::find_candidates() {
  std::vector<std::string> wanted = addresses_;
  if (!options_.standbys_file.empty()) {
    REGROW_LET(standbys, read_standbys(options_.standbys_file));
    local_standbys_.clear();
    for (const ListedStandby& standby : standbys) {
      if (standby.is_local()) local_standbys_.push_back(standby.address);
      if (std::ranges::count(wanted, standby.address) == 0) wanted.push_back(standby.address);
    }
  }
  if (wanted.size() == 1 && target_ == nullptr) return {};

  candidates_.remove_if([&](const Candidate& candidate) {
    return &candidate != target_ && std::ranges::count(wanted, candidate.address) == 0;
  });
  for (const std::string& address : wanted) {
    if (std::ranges::count(candidates_, address, &Candidate::address) > 0) continue;
    REGROW_LET(channel, Channel::open(kNodeProtocol, address, options_));
    candidates_.push_back({address, std::move(channel)});
  }
  if (target_ != nullptr) return {};
  target_ = &candidates_.front();
  // A standby that is added must not interrupt the traffic.
  if (traffic_.connected()) traffic_.admit(traffic_.connection());
  traffic_.hold("cannot be reached, and nor can the other addresses");
  return {};
}

bool NodeFinder::is_of_folder(const std::string& address) const {
  return address == addresses_.front() || std::ranges::count(local_standbys_, address) > 0;
}

NodeFinder::Pace NodeFinder::pace(Instant now) const {
  if (!traffic_.connected() && traffic_.has_unsent()) return {2ms, 20ms};
  const bool is_suspect = traffic_.awaits_reply() && now - traffic_.last_received() > kSuspectSilence;
  return is_suspect || !traffic_.connected() ? Pace{20ms, 100ms} : Pace{100ms, 500ms};
}

Instant NodeFinder::advance(Instant now) {
  if (!options_.standbys_file.empty() && now - listed_ >= kListInterval) {
    listed_ = now;
    // While the list cannot be read, the nodes that are known remain.
    static_cast<void>(find_candidates());
  }
  if (target_ == nullptr) return kNever;

  const auto [between_polls, between_questions] = pace(now);
  if (now < next_poll_ && next_poll_ <= now + between_polls) return next_poll_;
  for (Candidate& candidate : candidates_) {
    const bool connection_is_new = &candidate == target_ && candidate.vouches_for != traffic_.connection();
    if (!candidate.asking && (connection_is_new || now >= candidate.asked + between_questions))
      ask(candidate, now);
    candidate.channel.poll(now);
  }
  choose(now);
  return next_poll_ = now + between_polls;
}

void NodeFinder::ask(Candidate& candidate, Instant now) {
  candidate.asking = true;
  candidate.asked = now;
  const std::uint64_t connection = &candidate == target_ ? traffic_.connection() : 0;
  const auto take = [this, &candidate, connection](const Channel::Outcome& outcome) {
    const Result<NodeIdentity> node = outcome.map_error(error_of).and_then(read_node_identity);
    // A copy of the folder may have taken a standby's port. At the first address, the traffic's own greeting
    // refuses such a node, and says why.
    const bool is_foreign = node && candidate.address != addresses_.front() &&
                            is_of_folder(candidate.address) && !node->runs_from(options_.home);
    const bool serves = node && node->serves && !is_foreign;
    candidate.asking = false;
    candidate.has_answered = node.has_value();
    candidate.identity = serves ? std::optional(node->identity) : std::nullopt;
    candidate.has_lease = serves && node->has_lease;
    candidate.vouches_for = connection;
  };
  candidate.channel.call(encode_identity_request(candidate.channel.next_id()), kAnswerTimeout, take);
}

void NodeFinder::choose(Instant now) {
  const Candidate* best = nullptr;
  bool all_answered = true;
  for (const Candidate& candidate : candidates_) {
    all_answered = all_answered && candidate.has_answered;
    if (!candidate.identity || (highest_ && candidate.identity->database != highest_->database)) continue;
    if (best != nullptr && candidate.identity->database != best->identity->database) {
      return traffic_.hold(fmt::format("is not used, since {} and {} serve different databases",
                                       best->address, candidate.address));
    }
    if (best == nullptr || candidate.identity->epoch > best->identity->epoch) best = &candidate;
  }
  if (best == nullptr) {
    if (!traffic_.connected() && std::ranges::any_of(candidates_, &Candidate::has_answered))
      traffic_.hold("does not serve, and no standby has taken over");
    return;
  }
  // No other node of its database serves beside one that holds a lease (R14).
  const bool is_sure = best->has_lease && (!options_.database.empty() || !options_.home.empty());
  if (!highest_ && !all_answered && !is_sure && now < opened_ + kFirstAnswerWait) return;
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
