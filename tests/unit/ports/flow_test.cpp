#include "common/net/flow.hpp"

#include <boost/test/unit_test.hpp>

#include "common/base/limits.hpp"
#include "common/wire/zmq_setup.hpp"

namespace regrow::test {
namespace {

Bytes frame_header(std::uint64_t size) {
  if (size < 256) return {'\1', static_cast<char>(size)};
  Bytes header = "\3";
  for (int shift = 56; shift >= 0; shift -= 8) header.push_back(static_cast<char>(size >> shift));
  return header;
}

// Plays ZeroMQ's part for the connections of one socket.
struct Flows {
  Flow& open(bool is_encrypted = false) {
    Flow& flow = flows.emplace_back(totals, is_encrypted);
    BOOST_REQUIRE(flow.on_read(Bytes(64, '\0')));
    for (int i = is_encrypted ? 2 : 1; i > 0; --i) BOOST_REQUIRE(flow.on_read(frame_header(2) + "hi"));
    return flow;
  }

  Flow& open_known() {
    Flow& flow = open();
    BOOST_REQUIRE(read_frame(flow, 8));
    flow.on_delivered(8);
    return flow;
  }

  static bool may_read(Flow& flow) { return flow.before_read() == Flow::Turn::read; }
  static bool begin_frame(Flow& flow, std::size_t size) {
    return may_read(flow) && flow.on_read(frame_header(size)) && may_read(flow);
  }
  static bool read_frame(Flow& flow, std::size_t size) {
    if (!begin_frame(flow, size)) return false;
    static const Bytes body(kMiB, 'x');
    for (; size > 0; size -= std::min(size, kMiB)) flow.on_read(ByteView(body).substr(0, size));
    return true;
  }

  // How long it takes until the flow is to be cut off, up to a minute.
  std::int64_t milliseconds_to_cut(
      Flow& flow, const std::function<void()>& each_tick = [] {}) const {
    for (auto time = kFlowTick; time <= std::chrono::minutes(1); time += kFlowTick) {
      each_tick();
      if (flow.on_tick([&] { return in_kernel; })) return time.count();
    }
    return -1;
  }

  std::shared_ptr<FlowTotals> totals = std::make_shared<FlowTotals>();
  std::deque<Flow> flows;
  std::size_t in_kernel = 0;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(connection_flows, Flows)

BOOST_AUTO_TEST_CASE(a_message_without_end_stops_at_the_limit_whatever_the_size_of_its_frames) {
  for (const std::size_t size : {std::size_t{0}, std::size_t{40}, 100 * kKiB, 32 * kMiB}) {
    Flow& flow = open();
    std::size_t frames = 0;
    while (read_frame(flow, size))
      BOOST_REQUIRE(++frames * std::max<std::size_t>(size, 64) <= kMaxQueuedRequestBytes);
    BOOST_TEST(frames >= 2U);
    BOOST_TEST(milliseconds_to_cut(flow) / 1000 == 1);
    flow.end();
    BOOST_CHECK(flow.before_read() == Flow::Turn::end);
    BOOST_TEST(totals->incoming == 0U);
  }
}

BOOST_AUTO_TEST_CASE(frames_are_found_however_the_stream_is_cut_and_pings_are_forgotten) {
  Flow& flow = open(true);
  const std::size_t ping = kCurveOverheadBytes + 7;
  const std::size_t request = kCurveOverheadBytes + 304;
  for (const char byte :
       frame_header(ping) + Bytes(ping, '\3') + frame_header(request) + Bytes(request, '\3'))
    BOOST_REQUIRE(may_read(flow) && flow.on_read({&byte, 1}));
  BOOST_TEST(totals->incoming > ping + request);
  flow.on_delivered(304);
  BOOST_TEST(totals->incoming == 0U);
}

BOOST_AUTO_TEST_CASE(a_frame_past_its_limit_ends_the_connection_before_zeromq_sees_it) {
  Flow stranger(totals, true);
  BOOST_TEST(!stranger.on_read(Bytes(64, '\0') + frame_header(kMiB)));
  BOOST_TEST(!open().on_read(frame_header(kMaxMessageBytes + 1)));
  BOOST_TEST(!open().on_read(frame_header(UINT64_MAX)));
  BOOST_TEST(read_frame(open(true), kMaxMessageBytes + kCurveOverheadBytes));
}

BOOST_AUTO_TEST_CASE(a_large_frame_waits_for_room_and_a_small_one_does_not) {
  constexpr std::size_t kLarge = 63 * kMiB;
  std::vector<Flow*> holders;
  while (holders.size() < 6) BOOST_REQUIRE(begin_frame(*holders.emplace_back(&open_known()), kLarge));
  BOOST_TEST(milliseconds_to_cut(*holders[0]) == -1);

  Flow& next = open_known();
  BOOST_TEST(!begin_frame(next, kLarge));
  BOOST_TEST(milliseconds_to_cut(next) == -1);
  BOOST_TEST(read_frame(open(), 4 * kKiB));
  const Bytes piece(32 * kKiB, 'x');
  BOOST_TEST(milliseconds_to_cut(*holders[1], [&] { holders[1]->on_read(piece); }) == -1);
  BOOST_TEST(milliseconds_to_cut(*holders[2], [&] { holders[2]->on_read("x"); }) == 1000);
  holders[2]->end();
  BOOST_TEST(may_read(next));
  BOOST_TEST(totals->incoming <= kConnectionShares * kMaxQueuedRequestBytes);
}

BOOST_AUTO_TEST_CASE(strangers_leave_room_for_known_callers) {
  while (begin_frame(open(), 16 * kMiB)) BOOST_REQUIRE(flows.size() < 100);
  BOOST_TEST(read_frame(open_known(), kMaxMessageBytes));
}

BOOST_AUTO_TEST_CASE(a_caller_that_does_not_read_is_cut_off_and_sooner_if_it_is_in_the_way) {
  const auto blocked_with = [&](std::size_t bytes) -> Flow& {
    Flow& flow = open_known();
    flow.on_queued(bytes);
    flow.on_written(8 * kKiB);
    return flow;
  };
  Flow& sender = blocked_with(32 * kMiB);
  const auto send_request = [&] {
    read_frame(sender, 8);
    sender.on_delivered(8);
  };
  BOOST_TEST(milliseconds_to_cut(sender, send_request) == 10'000);

  Flow& large = blocked_with(kMaxHeldAnswerBytes);
  BOOST_TEST(!large.has_room_to_send());
  BOOST_TEST(milliseconds_to_cut(large) == 1000);
  BOOST_TEST(milliseconds_to_cut(blocked_with(kKiB)) == 10'000);
  Flow& slow = blocked_with(32 * kMiB);
  BOOST_TEST(milliseconds_to_cut(slow, [&] { slow.on_written(32 * kKiB); }) == -1);

  Flow& quiet = blocked_with(8);
  const auto answer_again = [&] {
    quiet.on_dequeued(8, nullptr);
    quiet.on_queued(8);
  };
  BOOST_TEST(milliseconds_to_cut(quiet, answer_again) == -1);
}

BOOST_AUTO_TEST_CASE(a_caller_that_leaves_its_answers_in_the_kernel_is_cut_off) {
  Flow& distant = open_known();
  in_kernel = 100;
  BOOST_TEST(milliseconds_to_cut(distant, [&] { distant.on_written(100); }) == -1);
  Flow& deaf = open_known();
  const auto answer = [&] {
    deaf.on_written(100);
    in_kernel += 100;
  };
  BOOST_TEST(milliseconds_to_cut(deaf, answer) == 10'000);
}

BOOST_AUTO_TEST_CASE(an_encrypted_copy_counts_until_it_is_written) {
  Flow& flow = open(true);
  const auto lease = std::make_shared<int>();
  flow.on_queued(kMiB);
  flow.on_dequeued(kMiB, lease);
  flow.on_written(8 * kKiB);
  BOOST_TEST((totals->unsent == kMiB && lease.use_count() == 2));
  flow.on_written(kMiB);
  BOOST_TEST((totals->unsent == 0U && lease.use_count() == 1));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
