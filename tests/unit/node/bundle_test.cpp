#include "common/wire/bundle.hpp"

#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

struct Bundling : Rig {
  // The rig's own requests have lower ids, so none may follow.
  static constexpr std::uint64_t kFirstId = 1000;

  Bundling() {
    create_table();
    commit({put("k", "v")});
  }

  Bytes reads(std::size_t count) {
    Bytes frame;
    for (; count > 0; --count) frame += encode_batch(next_id++, begin(), {get("k")}, Ending::commit);
    return frame;
  }

  std::size_t answered() const {
    return std::count_if(replies.begin(), replies.end(), [](const Reply& reply) {
      return !reply.error && reply.outcomes.at(0).value == "v";
    });
  }

  std::uint64_t next_id = kFirstId;
};

BOOST_FIXTURE_TEST_SUITE(bundles, Bundling)

BOOST_AUTO_TEST_CASE(only_a_connection_that_has_sent_one_gets_them) {
  unread.emplace();
  for (int i = 0; i < 10; ++i) deliver(reads(1));
  drain();
  BOOST_TEST(answered() == 10U);
  BOOST_TEST(unread->size() == 10U);

  unread->clear();
  deliver(reads(10));
  drain();
  BOOST_TEST(answered() == 20U);
  BOOST_TEST(unread->size() < 10U);
}

BOOST_AUTO_TEST_CASE(the_requests_before_a_broken_piece_run_and_those_after_it_do_not) {
  Bytes frame = reads(2) + Bytes(16, '\0');
  frame += reads(1);
  deliver(frame);
  drain();
  BOOST_TEST(answered() == 2U);
  BOOST_TEST(await(0).fails_with(Errc::malformed));
  BOOST_TEST(replies.size() == 2U);
}

BOOST_AUTO_TEST_CASE(a_request_that_is_cut_short_does_not_run) {
  Bytes frame = reads(2);
  frame.resize(frame.size() - 8);
  deliver(frame);
  drain();
  BOOST_TEST(answered() == 1U);
  BOOST_TEST(await(0).fails_with(Errc::malformed));
}

BOOST_AUTO_TEST_CASE(requests_past_the_limit_are_dropped_with_an_error) {
  deliver(reads(kMaxBundleMessages + 1));
  drain();
  BOOST_TEST(answered() == kMaxBundleMessages);
  BOOST_TEST(await(0).fails_with(Errc::malformed));
}

BOOST_AUTO_TEST_CASE(a_segment_table_that_promises_too_much_leaves_one_piece) {
  for (const Bytes& frame : {Bytes(), Bytes(3, '\0'), Bytes(64, '\xff'), Bytes(4, '\0') + Bytes(60, '\xff')})
    BOOST_CHECK(split_bundle(frame) == std::vector{frame});
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
