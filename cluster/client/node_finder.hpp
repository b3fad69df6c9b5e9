#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "cluster/client/channel.hpp"
#include "common/base/ids.hpp"

namespace regrow::client {

// The distinct addresses in a list with commas between them. There is at least one.
Result<std::vector<std::string>> split_addresses(std::string_view list);

// Keeps a channel pointed at whichever of several nodes has the highest epoch seen so far (R11). It asks each
// node who it is, on connections of its own, for as long as it lives: a node that was taken over may not know
// that, and may go on answering. A Connection owns it, and the channel must outlive it.
class NodeFinder {
 public:
  // `traffic` is open to the first address, and from now on sends only on connections that the finder admits.
  static Result<std::unique_ptr<NodeFinder>> open(Channel& traffic, const std::vector<std::string>& addresses,
                                                  const std::string& key_file);

  // Never waits. Returns when it wants to be called again.
  Instant advance(Instant now);

 private:
  struct Candidate {
    std::string address;
    Channel channel;
    std::optional<Identity> identity;  // From its answer to the last question.
    // The number of the traffic's connection when that question was sent. The answer says nothing about a
    // later connection, which may lead to another process at the same address.
    std::uint64_t vouches_for = 0;
    bool asking = false;
    Instant asked;
  };

  explicit NodeFinder(Channel& traffic) : traffic_(traffic) {}

  void ask(Candidate& candidate, Instant now);
  void choose(Instant now);

  Channel& traffic_;
  std::deque<Candidate> candidates_;
  const Candidate* target_ = nullptr;  // Where `traffic_` points.
  std::optional<Identity> highest_;    // Its epoch never falls, and its database never changes.
  Instant opened_ = Clock::now();
  Instant next_poll_;
};

}  // namespace regrow::client
