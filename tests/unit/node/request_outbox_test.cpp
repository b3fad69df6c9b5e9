#include "node/restore/request_outbox.hpp"

#include <boost/test/unit_test.hpp>

#include "common/peers/backup.hpp"

namespace regrow::node {
namespace {

Bytes numbered_fetch(std::uint64_t id) { return backupd::encode_request({id, {}, backupd::Fetch{}}); }

// The number of messages in each packet.
std::vector<std::size_t> bundle_sizes(const std::vector<Packet>& packets) {
  std::vector<std::size_t> sizes;
  sizes.reserve(packets.size());
  for (const Packet& packet : packets) sizes.push_back(split_bundle(packet.body).size());
  return sizes;
}

using BundleSizes = std::vector<std::size_t>;

}  // namespace

BOOST_AUTO_TEST_SUITE(request_outbox)

BOOST_AUTO_TEST_CASE(a_lone_request_leaves_at_once_and_those_behind_it_share_the_next_bundle) {
  RequestOutbox outbox;
  outbox.add(numbered_fetch(1), true);
  BOOST_CHECK(bundle_sizes(outbox.take()) == BundleSizes{1});
  for (const std::uint64_t id : {2U, 3U}) {
    outbox.add(numbered_fetch(id), true);
    BOOST_CHECK(outbox.take().empty());
  }
  outbox.release();
  BOOST_CHECK(outbox.take().at(0).body == numbered_fetch(2) + numbered_fetch(3));
  outbox.release();
  BOOST_CHECK(outbox.take().empty());
  outbox.add(numbered_fetch(4), true);
  BOOST_CHECK(bundle_sizes(outbox.take()) == BundleSizes{1});
}

BOOST_AUTO_TEST_CASE(ranges_and_large_bundles_wait_for_no_reply) {
  RequestOutbox outbox;
  for (const std::uint64_t id : {1U, 2U}) {
    outbox.add(numbered_fetch(id), false);
    BOOST_CHECK(bundle_sizes(outbox.take()) == BundleSizes{1});
  }
  for (std::size_t id = 0; id < kMaxBundleMessages + 3; ++id) outbox.add(numbered_fetch(id), true);
  BOOST_CHECK(bundle_sizes(outbox.take()) == (BundleSizes{kMaxBundleMessages, 3}));
}

BOOST_AUTO_TEST_CASE(a_bundle_has_one_peer_and_no_message_that_is_large_or_must_go_alone) {
  const Bytes small = numbered_fetch(1);
  const Bytes large = backupd::encode_request({1, {}, backupd::Verify{Bytes(kFullBundleBytes, 'x')}});
  Bundler bundler;
  for (const char* peer : {"a", "a", "b", "b"}) bundler.add({peer, small});
  bundler.add({"b", small}, false);
  for (const Bytes& body : {small, large, small, small}) bundler.add({"b", body});
  const std::vector<Packet> packets = bundler.take();
  BOOST_CHECK(bundle_sizes(packets) == (BundleSizes{2, 2, 1, 1, 1, 2}));
  BOOST_CHECK(packets[0].peer == "a" && packets[1].peer == "b" && bundler.empty());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::node
