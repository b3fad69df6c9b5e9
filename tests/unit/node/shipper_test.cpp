#include "node/wal/shipper.hpp"

#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

using namespace std::chrono_literals;

// A Shipper of an armed node that has just started on the rig's log. The test plays both daemons.
struct Shipping : Rig {
  Shipping() {
    create_table();
    drain();
    LogFolder folder = log_folder();
    folder.recovered_end = log_end();
    shipper.emplace(Shipper::Start{folder, control(), engine().page_count(), log_end()}, now);
    shipper->set_armed(true);
    pass(0ms);
  }

  void pass(Duration time) {
    now += time;
    const Shipper::Requests requests = shipper->take_requests(now);
    if (!requests.to_archiver.empty()) archiver_id = archiver::decode_request(requests.to_archiver.back()).id;
    if (!requests.to_backupd.empty()) backupd_id = backupd::decode_request(requests.to_backupd.back()).id;
    if (const std::optional<ArchiveState> news = shipper->take_news()) state = *news;
  }

  // These answer the last request.
  void archiver_has(Lsn end, bool is_copy = true) {
    shipper->on_reply(archiver::encode_reply(archiver_id, end, Standing{.is_copy = is_copy}), now);
    pass(0ms);
  }
  void backupd_has(LsnRange log) {
    const Epoch epoch = identity().epoch;
    const Standing standing{.epoch = epoch, .is_copy = true, .log = log, .log_epoch = epoch};
    shipper->on_backupd_reply(backupd::encode_reply(backupd_id, backupd::Done{}, standing), now);
    pass(0ms);
  }

  ControlState saved() const { return must(control().load()).value(); }

  Instant now{1h};
  std::optional<Shipper> shipper;
  std::uint64_t archiver_id = 0;
  std::uint64_t backupd_id = 0;
  ArchiveState state;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(shipping, Shipping)

BOOST_AUTO_TEST_CASE(an_archiver_on_probation_is_no_copy) {
  archiver_has({}, false);
  archiver_has(log_end(), false);
  pass(200ms);
  BOOST_TEST((state.durable == log_end() && state.copied == Lsn{} && state.is_standing_in));
  archiver_has(log_end());
  BOOST_TEST((state.copied == log_end() && !state.is_standing_in));
}

BOOST_AUTO_TEST_CASE(the_answer_to_an_attach_shows_that_the_archiver_has_come_back_empty) {
  archiver_has(log_end(), false);
  pass(200ms);
  const Standing empty{.log = {log_end(), log_end()}};
  shipper->on_reply(archiver::encode_reply(archiver_id, log_end(), empty), now);
  pass(0ms);
  BOOST_TEST((state.start == log_end()));
}

BOOST_AUTO_TEST_CASE(the_control_state_says_while_backupd_may_hold_the_only_second_copy) {
  pass(200ms);
  BOOST_TEST(!saved().may_stand_in);
  backupd_has({});
  BOOST_TEST((saved().may_stand_in && state.copied == Lsn{}));
  backupd_has({{}, log_end()});
  BOOST_TEST((state.copied == log_end() && state.durable == Lsn{}));

  archiver_has({});
  BOOST_TEST(saved().may_stand_in);
  archiver_has(log_end());
  BOOST_TEST(!saved().may_stand_in);
}

BOOST_AUTO_TEST_CASE(the_control_state_says_what_a_silent_archiver_was_sent_even_after_a_refusal) {
  must(control().save_unshipped_from(std::nullopt));
  archiver_has({});
  shipper->on_reply(archiver::encode_reply(archiver_id, Error{Errc::no_space, "the disk is full"}), now);
  pass(1s);
  BOOST_TEST(!saved().unshipped_from.has_value());
  pass(2s);
  BOOST_CHECK(saved().unshipped_from == log_end());
  archiver_has({});
  BOOST_TEST(!saved().unshipped_from.has_value());
}

BOOST_AUTO_TEST_CASE(a_stand_in_log_beyond_the_nodes_own_stops_the_node) {
  pass(200ms);
  backupd_has({{}, log_end() + 1});
  BOOST_TEST((shipper->halt_reason().has_value() && state.copied == Lsn{}));
}

BOOST_AUTO_TEST_CASE(a_daemon_with_other_bytes_stops_the_node_and_a_damaged_batch_does_not) {
  archiver_has({});
  const auto refuse = [&](Errc code) {
    shipper->on_reply(archiver::encode_reply(archiver_id, Error{code}), now);
  };
  refuse(Errc::corrupt);
  BOOST_TEST(!shipper->halt_reason().has_value());
  refuse(Errc::condition_failed);
  BOOST_TEST(shipper->halt_reason().has_value());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::node
