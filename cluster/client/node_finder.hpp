#pragma once

#include <list>
#include <optional>
#include <string>
#include <vector>

#include "cluster/client/channel.hpp"
#include "common/base/ids.hpp"

namespace regrow::client {

// The distinct addresses in a list with commas between them. There is at least one.
Result<std::vector<std::string>> split_addresses(std::string_view list);

// Keeps a channel pointed at whichever of several nodes serves with the highest epoch seen so far (R11). It
// asks each node who it is, on connections of its own, for as long as it lives: a node that was taken over
// may be frozen or cut off, and so never say that. While there is only one node to choose from, it asks
// nothing, and only watches the list of standbys. A Connection owns it, and the channel must outlive it.
class NodeFinder {
 public:
  // `traffic` is open to the first of `addresses`. Once there are several nodes, it sends only on connections
  // that the finder admits.
  NodeFinder(Channel& traffic, std::vector<std::string> addresses, Options options);

  // Reads the list of standbys, and connects to the nodes that are new. Fails if the list or an address is
  // not valid.
  Status find_candidates();

  // Never waits. Returns when it wants to be called again.
  Instant advance(Instant now);

  // Whether the node at this address is one that the cluster's folder starts: see Options::home.
  bool is_of_folder(const std::string& address) const;

 private:
  // The finder hurries while requests wait for a node, and otherwise only watches for a higher epoch.
  struct Pace {
    Duration between_polls;
    Duration between_questions;
  };

  struct Candidate {
    std::string address;
    Channel channel;
    // These three are from its answer to the last question. Only a node that serves has an identity.
    bool has_answered = false;
    std::optional<Identity> identity;
    bool has_lease = false;
    // The number of the traffic's connection when that question was sent. The answer says nothing about a
    // later connection, which may lead to another process at the same address.
    std::uint64_t vouches_for = 0;
    bool asking = false;
    Instant asked;
  };

  Pace pace(Instant now) const;
  void ask(Candidate& candidate, Instant now);
  void choose(Instant now);

  Channel& traffic_;
  std::vector<std::string> addresses_;  // Those that the caller named.
  Options options_;
  std::vector<std::string> local_standbys_;  // Their addresses.
  std::list<Candidate> candidates_;
  const Candidate* target_ = nullptr;  // Where `traffic_` points. Null while there is only one node.
  std::optional<Identity> highest_;    // Its epoch never falls, and its database never changes.
  Instant opened_ = Clock::now();
  Instant next_poll_;
  Instant listed_ = opened_;  // When the list of standbys was last read.
};

}  // namespace regrow::client
