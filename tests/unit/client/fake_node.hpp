#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"
#include "schemas/client.capnp.h"

namespace regrow::test {

// A socket on loopback that the test answers by hand, in place of a node. For one thread.
class FakeNode {
 public:
  struct Request {
    Bytes peer;
    std::uint64_t id = 0;
    std::uint32_t timeout_ms = 0;
    wire::Request::Which kind = wire::Request::HEARTBEAT;
    std::uint64_t transaction = 0;  // This and the rest describe a batch.
    std::uint32_t step = 0;
    wire::Batch::Ending ending = wire::Batch::Ending::KEEP_OPEN;
    std::uint32_t operations = 0;
    Bytes ticket;
    std::string receipt;  // The one to settle.
  };

  // Picks an address, and does not listen yet.
  FakeNode();
  ~FakeNode();

  const std::string& address() const { return address_; }
  void listen();
  // As a node that is killed.
  void close();

  // The next request of this kind; heartbeats before it get `ticket`, and requests for the status `database`.
  // `drive` is called while it waits.
  Request receive(const std::function<void()>& drive, wire::Request::Which kind = wire::Request::BATCH);

  // Each result's value is `value`.
  void answer(const Request& request, ByteView value = {});
  void answer_settle(const Request& request, bool committed);
  void refuse(const Request& request, wire::ErrorCode code, bool transaction_open);
  // Answers the status requests that have come, as a node of this identity, until it meets a batch.
  std::optional<Request> serve_status(Identity identity);
  void send(const Request& request, ByteView frame);

  Bytes ticket = "ticket";
  DatabaseId database{7};
  Epoch epoch{1};
  bool is_standby = false;  // Its refusals and its status say that it does not serve.

 private:
  struct Socket;

  std::optional<Request> try_receive();
  void answer_status(const Request& request, Identity identity);

  std::string address_;
  std::unique_ptr<Socket> socket_;
};

}  // namespace regrow::test
