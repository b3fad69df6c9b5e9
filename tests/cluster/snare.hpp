#pragma once

#include <list>
#include <mutex>
#include <thread>

#include "tests/cluster/harness.hpp"

namespace regrow::test {

// Passes connections on to a node on 127.0.0.1, and catches one of them at a chosen request. The node's side
// of that one stays open, as when a network fails.
class Snare {
 public:
  enum class Withholds : std::uint8_t { request, answer };

  explicit Snare(const std::string& node_address);

  const std::string& address() const { return address_; }

  // Catches the next request that has these bytes, and all that follows on its connection.
  void set(Bytes bait, Withholds what);
  bool has_caught();
  // Ends the client's side.
  void cut();
  // Hands the node the request that was held.
  void release();
  // What the node has sent since the catch.
  Bytes answers();

 private:
  struct Connection {
    std::optional<posix::Descriptor> client;
    std::optional<posix::Descriptor> node;
    bool is_caught = false;
  };

  void step();
  void pass_on(Connection& connection);

  Address node_;
  posix::Descriptor listener_;
  std::string address_;

  std::mutex mutex_;  // Guards the rest.
  std::list<Connection> connections_;
  Connection* caught_ = nullptr;
  Bytes bait_;
  Withholds withholds_ = Withholds::answer;
  Bytes requests_;
  Bytes answers_;

  std::jthread thread_;
};

}  // namespace regrow::test
