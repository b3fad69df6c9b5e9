#include "node/wal/stand_in.hpp"

#include <boost/test/unit_test.hpp>

#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

using namespace std::chrono_literals;

// A StandIn whose archiver has acknowledged the log up to 100, and has then fallen silent.
struct StandingIn {
  static constexpr Identity kIdentity{DatabaseId{7}, Epoch{2}};

  StandingIn() {
    log::set_level(log::Level::off);
    stand_in.on_archived(Lsn{100});
    pass(0ms);
  }

  void pass(Duration time) {
    now += time;
    stand_in.advance(durable, is_armed, now);
    if (const std::optional<Bytes> query = stand_in.take_query(now))
      last_id = backupd::decode_request(*query).id;
  }

  // Sends all that is due, and gives where it began.
  Lsn send() {
    const Lsn start = stand_in.next_due(durable).value();
    last_id = backupd::decode_request(stand_in.send(Bytes(durable - start, 'x'), now)).id;
    return start;
  }

  Status answer(LsnRange held, bool is_copy = true, Epoch log_epoch = kIdentity.epoch) {
    const Standing standing{
        .epoch = kIdentity.epoch, .is_copy = is_copy, .log = held, .log_epoch = log_epoch};
    return stand_in.on_reply(backupd::encode_reply(last_id, backupd::Done{}, standing), durable, now);
  }

  Instant now{1h};
  Lsn durable{150};
  bool is_armed = true;
  std::uint64_t last_id = 0;
  StandIn stand_in{kIdentity, Lsn{40}, kMiB, now};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(standing_in, StandingIn)

BOOST_AUTO_TEST_CASE(backupd_gets_the_log_from_the_archivers_last_acknowledgement) {
  pass(StandIn::kPatience);
  BOOST_TEST((!stand_in.is_active() && last_id == 0U));
  pass(1ms);
  BOOST_TEST(!stand_in.next_due(durable).has_value());
  answer({});
  BOOST_TEST(send().value == 100U);
  BOOST_TEST(stand_in.copied().value == 100U);
  answer({Lsn{100}, Lsn{150}});
  BOOST_TEST((stand_in.copied().value == 150U && stand_in.archived().value == 100U));
}

BOOST_AUTO_TEST_CASE(nobody_stands_in_without_leases) {
  is_armed = false;
  pass(1s);
  BOOST_TEST((!stand_in.is_active() && last_id == 0U));
}

BOOST_AUTO_TEST_CASE(a_backupd_that_is_fenced_or_on_probation_is_no_copy) {
  pass(1s);
  answer({});
  send();
  answer({Lsn{100}, Lsn{150}}, false);
  BOOST_TEST(stand_in.copied().value == 100U);
  pass(50ms);
  answer({Lsn{100}, Lsn{150}});
  BOOST_TEST(stand_in.copied().value == 150U);
}

BOOST_AUTO_TEST_CASE(an_older_stand_in_log_is_continued_only_if_it_goes_beyond_the_archive) {
  pass(1s);
  answer({Lsn{50}, Lsn{80}});
  BOOST_TEST(send().value == 100U);

  pass(1s);  // The batch is lost.
  answer({Lsn{50}, Lsn{140}}, true, Epoch{1});
  BOOST_TEST(stand_in.copied().value == 100U);
  BOOST_TEST(send().value == 100U);

  pass(1s);
  answer({Lsn{50}, Lsn{140}});
  BOOST_TEST(send().value == 140U);
}

BOOST_AUTO_TEST_CASE(a_refusal_is_reported_until_a_batch_is_taken) {
  pass(1s);
  answer({});
  send();
  stand_in.on_reply(backupd::encode_reply(last_id, Error{Errc::no_space, "the disk is full"}), durable, now);
  pass(50ms);
  answer({});
  BOOST_TEST(stand_in.problem().has_value());
  BOOST_TEST(send().value == 100U);
  answer({Lsn{100}, Lsn{150}});
  BOOST_TEST(!stand_in.problem().has_value());
}

BOOST_AUTO_TEST_CASE(log_that_the_node_never_sent_is_reported_and_not_counted) {
  pass(1s);
  BOOST_TEST(!answer({Lsn{100}, Lsn{151}}));
  BOOST_TEST(stand_in.copied().value == 100U);
}

BOOST_AUTO_TEST_CASE(backupd_stands_in_until_the_archiver_keeps_up_again) {
  pass(1s);
  durable = Lsn{900};
  stand_in.on_archived(Lsn{200});
  pass(1s);
  BOOST_TEST(stand_in.is_active());
  durable = Lsn{950};
  stand_in.on_archived(Lsn{900});
  pass(10ms);
  BOOST_TEST(!stand_in.is_active());
}

BOOST_AUTO_TEST_CASE(after_a_start_nothing_counts_until_a_daemon_has_answered) {
  StandIn restarted(kIdentity, durable, kMiB, now);
  restarted.advance(durable, true, now + 1s);
  BOOST_TEST((restarted.is_active() && restarted.copied() == Lsn{}));
  const std::uint64_t id = backupd::decode_request(restarted.take_query(now + 1s).value()).id;
  restarted.on_reply(
      backupd::encode_reply(id, backupd::Done{}, Standing{.epoch = kIdentity.epoch, .is_copy = true}),
      durable, now + 1s);
  BOOST_TEST(restarted.copied().value == durable.value);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::node
