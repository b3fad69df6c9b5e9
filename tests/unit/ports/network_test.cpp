#include <atomic>
#include <boost/test/unit_test.hpp>
#include <zmq.hpp>

#include "common/base/limits.hpp"
#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

constexpr ByteView kProbe = "probe";

void echo(Socket& socket, std::vector<Packet> packets) { socket.send(std::move(packets)); }

// A connecting socket to a listener that echoes probes.
template <class Side>
class Caller {
 public:
  Caller(Side& side, const std::string& address)
      : side_(side),
        socket_(must(side.ports().network().connect(address, [this](Socket&, std::vector<Packet> packets) {
          for (Packet& packet : packets) {
            if (packet.body == kProbe) {
              ++probes_;
            } else {
              replies.add(std::move(packet.body));
            }
          }
        }))) {
    await_connection();
  }
  ~Caller() { socket_->close(); }

  void await_connection() {
    const int before = probes_;
    BOOST_REQUIRE(side_.wait_until([&] {
      send(Bytes(kProbe));
      return probes_ > before;
    }));
  }
  void send(Bytes body) { socket_->send_one({}, std::move(body)); }
  void await_replies(std::size_t count) {
    BOOST_REQUIRE(side_.wait_until([&] { return replies.size() >= count; }));
  }
  Socket& socket() { return *socket_; }

  Collected<Bytes> replies;

 private:
  Side& side_;
  std::atomic<int> probes_ = 0;
  std::shared_ptr<Socket> socket_;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(network_contract)

BOOST_AUTO_TEST_CASE_TEMPLATE(pipelined_packets_come_back_whole_in_order_and_to_their_own_caller, Side,
                              Sides) {
  Side side;
  const std::string address = side.free_address();
  const auto listener = must(side.ports().network().listen(address, echo));
  Caller<Side> first(side, address);
  Caller<Side> second(side, address);

  std::vector<Bytes> sent{"", Bytes(5 * kMiB, 'L')};
  for (int i = 0; i < 20000; ++i) sent.push_back(std::to_string(i));
  for (const Bytes& body : sent) first.send(body);
  second.send("mine");
  first.await_replies(sent.size());
  second.await_replies(1);
  BOOST_CHECK(first.replies.items() == sent);
  BOOST_CHECK(second.replies.items() == std::vector<Bytes>{"mine"});
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_paused_socket_keeps_its_packets_for_later, Side, Sides) {
  Side side;
  const std::string address = side.free_address();
  const auto listener = must(side.ports().network().listen(address, echo));
  Caller<Side> paused(side, address);
  Caller<Side> witness(side, address);

  paused.socket().pause(true);
  for (int i = 0; i < 500; ++i) paused.send("held");
  for (std::size_t trips = 1; trips <= 20; ++trips) {
    witness.send("time passes");
    witness.await_replies(trips);
  }
  BOOST_TEST(paused.replies.size() == 0U);
  paused.socket().pause(false);
  paused.await_replies(500);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_caller_reconnects_as_a_new_peer, Side, Sides) {
  Side side;
  const std::string address = side.free_address();
  Collected<Peer> peers;
  const auto listen = [&] {
    return side.ports().network().listen(address, [&](Socket& socket, std::vector<Packet> packets) {
      for (const Packet& packet : packets) {
        if (packet.body != kProbe) peers.add(packet.peer);
      }
      socket.send(std::move(packets));
    });
  };
  auto listener = listen();
  Caller<Side> caller(side, address);
  caller.send("before");
  caller.await_replies(1);

  must(listener)->close();
  BOOST_REQUIRE(side.wait_until([&] { return (listener = listen()).has_value(); }));
  must(listener)->send_one(peers.items().front(), "for a connection that is gone");
  BOOST_REQUIRE(side.wait_until([&] {
    caller.send("after");
    return caller.replies.size() >= 2;
  }));
  BOOST_TEST(caller.replies.items()[1] == "after");
  BOOST_CHECK(peers.items().front() != peers.items().back());
}

BOOST_AUTO_TEST_CASE_TEMPLATE(closing_destroys_the_receiver, Side, Sides) {
  Side side;
  const auto held = std::make_shared<int>();
  const auto socket =
      must(side.ports().network().listen(side.free_address(), [held](Socket&, const auto&) {}));
  BOOST_TEST(held.use_count() == 2);
  socket->close();
  BOOST_TEST(held.use_count() == 1);
  socket->send_one("anyone", "dropped");
  socket->close();
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_taken_port_is_refused, Side, Sides) {
  Side side;
  const std::string address = side.free_address();
  const auto listener = must(side.ports().network().listen(address, echo));
  const auto second = side.ports().network().listen(address, echo);
  BOOST_TEST(fails_with(second, Errc::busy));
  BOOST_TEST(mentions(second, address));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(an_oversized_packet_is_dropped_alone, Side, Sides) {
  Side side;
  const std::string address = side.free_address();
  const auto listener = must(side.ports().network().listen(address, echo));
  Caller<Side> caller(side, address);
  caller.send(Bytes(kMaxMessageBytes + 1, 'x'));
  caller.send("next");
  caller.await_replies(1);
  BOOST_CHECK(caller.replies.items() == std::vector<Bytes>{"next"});
}

BOOST_AUTO_TEST_SUITE_END()
BOOST_AUTO_TEST_SUITE(real_network)

BOOST_AUTO_TEST_CASE(only_loopback_is_listened_on) {
  RealSide side;
  for (const char* address : {"tcp://0.0.0.0:7400", "tcp://*:7400", "tcp://127.example:7400"}) {
    BOOST_TEST(mentions(side.ports().network().listen(address, echo), "loopback"));
  }
  for (const char* address : {"", "127.0.0.1:7400", "tcp://127.0.0.1", "tcp://:1", "tcp://127.0.0.1:70000"}) {
    BOOST_TEST(mentions(side.ports().network().listen(address, echo), "tcp://HOST:PORT"));
  }
}

BOOST_AUTO_TEST_CASE(a_message_of_several_frames_is_one_empty_packet) {
  RealSide side;
  const std::string address = RealSide::free_address();
  const auto listener = must(side.ports().network().listen(address, echo));
  zmq::context_t context;
  zmq::socket_t stranger(context, zmq::socket_type::dealer);
  stranger.set(zmq::sockopt::rcvtimeo, 60000);
  stranger.set(zmq::sockopt::linger, 0);
  stranger.connect(address);
  stranger.send(zmq::str_buffer("one"), zmq::send_flags::sndmore);
  stranger.send(zmq::str_buffer("two"), zmq::send_flags::sndmore);
  stranger.send(zmq::str_buffer("three"));
  stranger.send(zmq::str_buffer("whole"));
  for (const char* expected : {"", "whole"}) {
    zmq::message_t reply;
    BOOST_REQUIRE(stranger.recv(reply).has_value());
    BOOST_TEST(reply.to_string() == expected);
  }
}

BOOST_AUTO_TEST_CASE(an_arrival_is_delivered_even_if_a_sender_consumes_its_signal) {
  RealSide side;
  std::atomic<bool> held = false;
  std::atomic<bool> released = false;
  const std::string address = RealSide::free_address();
  const auto listener =
      must(side.ports().network().listen(address, [&](Socket& socket, std::vector<Packet> packets) {
        if (packets.back().body != "hold") return socket.send(std::move(packets));
        held = true;
        RealSide::wait_until([&] { return released.load(); });
      }));
  const std::string other_address = RealSide::free_address();
  const auto other = must(side.ports().network().listen(other_address, echo));
  Caller<RealSide> caller(side, address);
  Caller<RealSide> witness(side, other_address);

  caller.send("hold");
  BOOST_REQUIRE(RealSide::wait_until([&] { return held.load(); }));
  caller.send("late");
  for (std::size_t trips = 1; trips <= 20; ++trips) {
    witness.send("time passes");
    witness.await_replies(trips);
    listener->send_one("nobody", "dropped");
  }
  released = true;
  caller.await_replies(1);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
