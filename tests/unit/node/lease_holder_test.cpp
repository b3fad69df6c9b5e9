#include "node/wal/lease_holder.hpp"

#include <boost/test/unit_test.hpp>

#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

using namespace std::chrono_literals;

// A LeaseHolder, with the test in the place of both daemons.
struct Leased {
  static constexpr DaemonRole kArchiver = DaemonRole::archiver;
  static constexpr DaemonRole kBackupd = DaemonRole::backupd;
  static constexpr Epoch kEpoch{3};
  static constexpr std::uint64_t kSeat = 11;
  static constexpr std::uint64_t kOtherSeat = 13;

  struct Asked {
    std::uint64_t id = 0;
    std::optional<LeaseRequest> lease;
    std::optional<Release> release;
  };

  Leased() { begin(true, true); }

  void begin(bool is_wanted, bool is_recorded) {
    log::set_level(log::Level::off);
    holder.emplace(
        LeaseHolder::Start{
            {DatabaseId{7}, kEpoch}, {"node"}, 1s, is_wanted, is_recorded, 99, {"a", "b"}, kSeat},
        now);
    asked = {};
    pass(0ms);
  }

  template <class Renew, class Request>
  void note(DaemonRole role, const Request& request) {
    Asked& each = to(role).emplace_back(Asked{request.id});
    if (const auto* renew = std::get_if<Renew>(&request.body)) each.lease = renew->lease;
    if (const auto* release = std::get_if<Release>(&request.body)) each.release = *release;
  }

  void pass(Duration time) {
    now += time;
    const LeaseHolder::Requests requests = holder->take_requests(now);
    for (const Bytes& each : requests.to_archiver)
      note<archiver::Renew>(kArchiver, archiver::decode_request(each));
    for (const Bytes& each : requests.to_backupd)
      note<backupd::Renew>(kBackupd, backupd::decode_request(each));
    if (requests.save_armed) saves.push_back(*requests.save_armed);
  }

  std::vector<Asked>& to(DaemonRole role) { return asked[static_cast<std::size_t>(role)]; }
  LeaseRequest last(DaemonRole role) { return to(role).back().lease.value(); }

  void answer(DaemonRole role, Standing standing, std::optional<std::uint64_t> id = {}) {
    standing.epoch = standing.log_epoch = kEpoch;
    const std::uint64_t request = id.value_or(to(role).back().id);
    holder->on_reply(role,
                     role == kArchiver ? archiver::encode_reply(request, standing.log.end, standing)
                                       : backupd::encode_reply(request, backupd::Done{}, standing),
                     log_end, now);
    pass(0ms);
  }

  static Standing granted(Lsn end = {}) {
    return {.length_ms = 1000,
            .is_accepted = true,
            .is_granted = true,
            .is_copy = true,
            .log = {{}, end},
            .seat = kSeat};
  }
  static Standing on_probation(std::uint64_t id) {
    return {.length_ms = 1000, .probation = id, .is_accepted = true};
  }
  static Standing of_other_seat(bool is_held) {
    return {.length_ms = 1000, .node = Member{"node"}, .seat = kOtherSeat, .is_held = is_held};
  }
  static Standing fenced(std::uint64_t attempt) {
    return {.length_ms = 1000, .attempt = attempt, .is_fenced = true};
  }

  bool may_answer() const { return now < holder->until(); }

  Instant now{1h};
  Lsn log_end{500};
  std::optional<LeaseHolder> holder;
  std::array<std::vector<Asked>, 2> asked;
  std::vector<bool> saves;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(lease_holder, Leased)

BOOST_AUTO_TEST_CASE(a_lease_from_either_daemon_counts_from_the_send_less_the_margin) {
  for (const DaemonRole role : {kArchiver, kBackupd}) {
    begin(true, true);
    BOOST_TEST(!may_answer());
    const Instant sent = now;
    const std::uint64_t id = to(role).back().id;
    pass(400ms);
    answer(role, granted(), id);
    BOOST_CHECK(holder->until() == sent + 950ms);
  }
}

BOOST_AUTO_TEST_CASE(a_grant_that_arrives_after_a_pause_gives_nothing) {
  now += 5s;
  answer(kArchiver, granted());
  BOOST_TEST(!may_answer());
  answer(kArchiver, granted());
  BOOST_TEST(may_answer());
}

BOOST_AUTO_TEST_CASE(a_node_that_hears_no_replies_lets_its_lease_lapse) {
  answer(kArchiver, granted());
  for (int left = 7; left > 0; --left) pass(100ms);
  BOOST_TEST(!to(kArchiver).back().lease.has_value());
  answer(kArchiver, {.length_ms = 1000});
  BOOST_TEST(last(kArchiver).length_ms == 1000U);
}

BOOST_AUTO_TEST_CASE(a_daemon_with_more_log_than_the_node_gives_no_lease) {
  answer(kBackupd, granted(log_end + 1));
  BOOST_TEST(!may_answer());
}

BOOST_AUTO_TEST_CASE(no_daemon_is_armed_before_the_control_state_says_so) {
  begin(true, false);
  BOOST_TEST(saves == std::vector{true});
  holder->on_saved(fail(Errc::no_space, "the disk is full"), now);
  pass(1s);
  BOOST_TEST((to(kArchiver).empty() && to(kBackupd).empty() && !may_answer()));
  BOOST_TEST(holder->state(now).save_failure.has_value());

  BOOST_TEST(saves.size() == 2U);
  holder->on_saved({}, now);
  pass(0ms);
  BOOST_TEST((last(kArchiver).length_ms == 1000U && last(kBackupd).length_ms == 1000U));
}

BOOST_AUTO_TEST_CASE(a_node_that_was_never_armed_needs_no_daemon) {
  begin(false, false);
  BOOST_CHECK(holder->until() == kNoLeaseNeeded);
  BOOST_TEST((saves.empty() && last(kArchiver).length_ms == 0U));
}

BOOST_AUTO_TEST_CASE(going_local_waits_for_a_daemon_that_is_disarmed_and_not_fenced) {
  answer(kArchiver, granted());
  pass(100ms);
  const std::uint64_t late = to(kArchiver).back().id;
  holder->on(WantLeases{false, 1});
  pass(0ms);
  answer(kArchiver, granted(), late);
  BOOST_TEST(!may_answer());

  answer(kArchiver, {.length_ms = 1000});
  answer(kBackupd, {.attempt = 4, .is_fenced = true});
  BOOST_TEST((!may_answer() && saves.empty()));
  pass(100ms);
  answer(kArchiver, {});
  BOOST_CHECK(holder->until() == kNoLeaseNeeded);
  BOOST_TEST(saves == std::vector{false});
}

BOOST_AUTO_TEST_CASE(an_armed_node_that_starts_under_local_disarms_first) {
  begin(false, true);
  BOOST_TEST((!may_answer() && !holder->may_ship()));
  answer(kBackupd, {});
  BOOST_TEST((may_answer() && holder->may_ship()));
}

BOOST_AUTO_TEST_CASE(a_release_ends_the_lease_at_once_and_the_next_lease_has_a_new_holder) {
  answer(kArchiver, granted());
  const std::uint64_t first_holder = last(kArchiver).holder;
  pass(100ms);
  const std::uint64_t late = to(kBackupd).back().id;
  holder->on(ReleaseLease{3s, "next"});
  pass(0ms);
  answer(kBackupd, granted(), late);
  BOOST_TEST(!may_answer());
  const Release release = to(kArchiver).back().release.value();
  BOOST_TEST((release.holder == first_holder && release.grace_ms == 3000U && release.successor == "next"));
  BOOST_TEST(!holder->state(now).is_released);
  answer(kArchiver, {});
  BOOST_TEST(holder->state(now).is_released);

  holder->on(ResumeLease{});
  pass(0ms);
  BOOST_TEST(last(kArchiver).holder != first_holder);
  answer(kArchiver, granted());
  BOOST_TEST(may_answer());
}

BOOST_AUTO_TEST_CASE(a_fence_is_lifted_only_on_a_request_that_the_archiver_got_afterwards) {
  const std::uint64_t earlier = to(kArchiver).back().id;
  answer(kBackupd, fenced(8));
  answer(kArchiver, granted(), earlier);
  pass(100ms);
  BOOST_TEST(last(kBackupd).lift_fence == 0U);
  answer(kArchiver, granted());
  BOOST_TEST(last(kBackupd).lift_fence == 8U);

  answer(kBackupd, fenced(9));
  pass(100ms);
  BOOST_TEST(last(kBackupd).lift_fence == 0U);
}

BOOST_AUTO_TEST_CASE(the_archivers_probation_ends_on_backupds_word_at_the_logs_end) {
  answer(kArchiver, on_probation(5));
  BOOST_TEST(!may_answer());
  answer(kBackupd, fenced(2));
  pass(100ms);
  BOOST_TEST(last(kArchiver).end_probation == 0U);
  log_end = Lsn{900};
  answer(kBackupd, granted());
  BOOST_TEST((last(kArchiver).end_probation == 5U && last(kArchiver).must_reach == Lsn{500}));
}

BOOST_AUTO_TEST_CASE(backupds_probation_ends_once_the_archiver_has_what_backupd_may_have_lost) {
  answer(kBackupd, on_probation(5));
  answer(kArchiver, granted(Lsn{499}));
  pass(100ms);
  BOOST_TEST(last(kBackupd).end_probation == 0U);
  answer(kArchiver, granted(Lsn{500}));
  BOOST_TEST(last(kBackupd).end_probation == 5U);
}

BOOST_AUTO_TEST_CASE(a_daemon_is_left_once_it_is_disarmed_and_the_other_keeps_the_lease_up) {
  answer(kArchiver, granted());
  answer(kBackupd, granted());
  holder->leave(kArchiver, now);
  pass(0ms);
  BOOST_TEST((last(kArchiver).length_ms == 0U && !holder->has_left(kArchiver, now).value()));
  answer(kArchiver, {});
  BOOST_TEST(holder->has_left(kArchiver, now).value());
  BOOST_TEST((may_answer() && holder->until() != kNoLeaseNeeded));
  holder->rejoin(kArchiver);
  pass(0ms);
  BOOST_TEST(last(kArchiver).length_ms == 1000U);
}

BOOST_AUTO_TEST_CASE(both_daemons_hear_of_a_new_pair_when_one_moves) {
  const std::uint64_t before = last(kArchiver).pair;
  BOOST_TEST(last(kBackupd).pair == before);
  holder->on_moved(kArchiver, "tcp://elsewhere:1");
  pass(10ms);
  BOOST_TEST((last(kBackupd).pair != before && last(kBackupd).pair == last(kArchiver).pair));
}

BOOST_AUTO_TEST_CASE(a_silent_daemon_is_left_only_once_the_other_has_recorded_another_pair) {
  Standing standing = granted();
  standing.pair = last(kArchiver).pair;
  answer(kArchiver, standing);
  holder->leave(kBackupd, now);
  pass(0ms);
  BOOST_TEST(!holder->has_left(kBackupd, now).value());
  BOOST_TEST(!holder->has_left(kBackupd, now + 3s).has_value(), "both are silent");
  BOOST_TEST(std::exchange(standing.pair, last(kArchiver).pair) != last(kArchiver).pair);
  answer(kArchiver, standing);
  BOOST_TEST(holder->has_left(kBackupd, now).value());
}

BOOST_AUTO_TEST_CASE(a_daemon_that_answers_but_cannot_disarm_is_left_like_a_silent_one) {
  holder->leave(kBackupd, now);
  for (int left = 20; left > 0; --left) {
    BOOST_TEST(!holder->has_left(kBackupd, now).value());
    pass(100ms);
    Standing standing = granted();
    standing.pair = last(kArchiver).pair;
    answer(kArchiver, standing);
    answer(kBackupd, granted());
  }
  BOOST_TEST(holder->has_left(kBackupd, now).value());
}

BOOST_AUTO_TEST_CASE(a_copy_that_has_waited_takes_no_seat_while_a_restarted_daemon_presumes_a_lease) {
  Standing restarted = of_other_seat(true);
  restarted.node.reset();
  for (int round = 0; round < 30; ++round) {
    answer(kArchiver, of_other_seat(false));
    answer(kBackupd, round < 20 ? of_other_seat(true) : restarted);
    pass(100ms);
    BOOST_TEST(to(kArchiver).back().lease.value_or(LeaseRequest{}).follows == 0U);
  }
}

BOOST_AUTO_TEST_CASE(a_daemon_allows_a_takeover_only_once_it_has_this_nodes_seat_and_addresses) {
  for (const bool has_seat : {false, true}) {
    for (const bool has_pair : {false, true}) {
      begin(true, true);
      Standing standing = granted();
      standing.seat = has_seat ? kSeat : kOtherSeat;
      standing.pair = last(kBackupd).pair + (has_pair ? 0 : 1);
      answer(kBackupd, standing);
      BOOST_TEST(holder->state(now).daemon(kBackupd).allows_takeover() == (has_seat && has_pair));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_new_seat_counts_only_once_both_daemons_have_it) {
  answer(kArchiver, of_other_seat(false));
  pass(10ms);
  BOOST_TEST(last(kArchiver).follows == 0U, "backupd may have a lease out");
  answer(kBackupd, of_other_seat(true));
  pass(10ms);
  BOOST_TEST((!to(kArchiver).back().lease && holder->state(now).has_rival));
  answer(kBackupd, of_other_seat(false));
  pass(20ms);
  BOOST_TEST((last(kArchiver).follows == kOtherSeat && last(kBackupd).follows == kOtherSeat));
  answer(kArchiver, granted());
  BOOST_TEST((!may_answer() && !holder->may_ship()));
  answer(kBackupd, granted());
  BOOST_TEST((may_answer() && holder->may_ship()));
}

BOOST_AUTO_TEST_CASE(a_new_seat_waits_one_lease_for_a_silent_daemon) {
  for (int left = 10; left > 0; --left) {
    answer(kArchiver, of_other_seat(false));
    BOOST_TEST(last(kArchiver).follows == 0U);
    pass(100ms);
  }
  BOOST_TEST(last(kArchiver).follows == kOtherSeat);
  answer(kArchiver, granted());
  BOOST_TEST(may_answer());
  answer(kBackupd, of_other_seat(true));
  BOOST_TEST(!may_answer(), "the other node has had its lease from backupd");
}

BOOST_AUTO_TEST_CASE(a_node_that_has_lost_its_seat_stops) {
  const std::uint64_t first = to(kArchiver).back().id;
  pass(10ms);
  const std::uint64_t overtaking = to(kArchiver).back().id;
  answer(kArchiver, granted(), first);
  answer(kArchiver, of_other_seat(false), overtaking);
  BOOST_TEST((may_answer() && !holder->halt_reason()));
  pass(10ms);
  BOOST_TEST(last(kArchiver).follows == 0U);
  answer(kArchiver, of_other_seat(false));
  BOOST_TEST((!may_answer() && holder->halt_reason().has_value()));
}

BOOST_AUTO_TEST_CASE(a_node_that_hangs_gives_way_only_to_a_standby_that_is_up) {
  Standing standing = granted();
  const auto run = [&](Duration time) {
    for (const Instant end = now + time; now < end;) {
      pass(100ms);
      answer(kArchiver, standing);
    }
  };
  standing.standbys = {{"b", "tcp://127.0.0.1:1", 5000}};
  run(6s);
  BOOST_TEST((may_answer() && !holder->state(now).standbys.at(0).is_up));
  standing.standbys[0].silent_ms = 10;
  run(100ms);
  BOOST_TEST((!may_answer() && to(kArchiver).back().release.has_value()));
  holder->on_pulse();
  run(100ms);
  BOOST_TEST(may_answer());

  // A process that was stopped has not hung.
  pass(1min);
  run(100ms);
  BOOST_TEST(may_answer());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::node
