#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "cluster/client/channel.hpp"
#include "common/base/ids.hpp"

namespace regrow::client {

// The distinct addresses in a list with commas between them. At least one.
Result<std::vector<std::string>> split_addresses(std::string_view list);

// Internal. Keeps a channel pointed at whichever of several nodes has the highest epoch seen so far. It asks
// each for its status, on connections of its own, for as long as it lives: a node that was taken over need
// not know it. For the channel's thread. The channel must outlive it.
class NodeFinder {
 public:
  // `traffic` is open to the first address, and from now on sends only what this admits.
  static Result<std::unique_ptr<NodeFinder>> open(const Protocol& protocol, Channel& traffic,
                                                  const std::vector<std::string>& addresses,
                                                  const std::string& key_file);

  // Never waits. Returns when it wants to be called again.
  Instant advance(Instant now);

 private:
  struct Candidate {
    std::string address;
    Channel channel;
    std::optional<Identity> identity;  // From its answer to the last question.
    // The traffic's connection when that question was put. An answer vouches for no later one, which may
    // lead to another process at the same address.
    std::uint64_t vouches_for = 0;
    bool asking = false;
    Instant asked;
  };

  explicit NodeFinder(Channel& traffic) : traffic_(traffic) {}

  void ask(Candidate& candidate, Instant now);
  void choose(Instant now);

  Channel& traffic_;
  std::deque<Candidate> candidates_;
  const Candidate* target_ = nullptr;
  std::optional<Identity> highest_;
  Instant opened_ = Clock::now();
  Instant next_look_;
};

}  // namespace regrow::client
