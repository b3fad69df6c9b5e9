// The rules that both daemons share, one claim in each case.

#include <boost/test/unit_test.hpp>

#include "common/failover/lease_book.hpp"
#include "common/failover/lease_file.hpp"
#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"
#include "tests/unit/backupd/served.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

const Taker kStandby{"standby", true};
const Taker kOperator{"operator"};

// A daemon in good standing, in epoch 1.
struct LeaseRig {
  LeaseRig() { restart(); }

  void restart() {
    const auto save = [this](const LeaseRecord& record) -> Status {
      if (!disk_fails || failure_takes_effect) saved = record;
      ++saves;
      return disk_fails ? fail(Errc::io, "no disk") : Status();
    };
    lease = std::make_unique<Lease>(saved, save, now, ++starts << 32);
  }

  Standing renew(const LeaseRequest& request = {1, 1000}, Lsn end = {}) {
    return lease->renew(request, end, now);
  }
  Standing standing(const Taker& taker = kStandby) const { return lease->standing(taker, now); }
  std::uint32_t wait(const Taker& taker = kStandby) const { return standing(taker).wait_ms; }
  Status fence(std::uint64_t attempt, std::uint64_t id = 7, const Taker& taker = kStandby) {
    return lease->fence(Epoch{2}, attempt, id, taker, now);
  }
  void let_lapse() {
    BOOST_REQUIRE(renew().is_granted);
    now += 1s;
  }

  Instant now{1h};
  std::optional<LeaseRecord> saved = LeaseRecord{.is_on_probation = false, .epoch = Epoch{1}};
  bool disk_fails = false;
  bool failure_takes_effect = false;
  std::uint64_t starts = 0;
  int saves = 0;
  std::unique_ptr<Lease> lease;
};

BOOST_FIXTURE_TEST_SUITE(leases, LeaseRig)

BOOST_AUTO_TEST_CASE(a_lease_is_granted_only_once_its_length_is_durable) {
  disk_fails = true;
  BOOST_TEST(!renew().is_granted);
  disk_fails = false;
  BOOST_TEST(renew().is_granted);
  BOOST_TEST(saved->length_ms == 1000U);

  disk_fails = true;
  const int before = saves;
  BOOST_TEST(renew().is_granted);
  BOOST_TEST(saves == before);
  BOOST_TEST(!renew({1, 2000}).is_granted);
}

BOOST_AUTO_TEST_CASE(no_takeover_passes_before_the_lease_has_lapsed) {
  renew();
  now += 1s - 1us;
  BOOST_TEST(wait() == 1U);
  for (const Taker& taker : {kStandby, kOperator}) {
    BOOST_TEST(fails_with(fence(1, 7, taker), Errc::busy));
    BOOST_TEST(fails_with(lease->check_attempt(standing().lapse_id, taker, now), Errc::busy));
  }
  BOOST_TEST(!saved->is_fenced);
  now += 1us;
  must(lease->check_attempt(standing().lapse_id, kStandby, now));
  must(fence(1));
}

BOOST_AUTO_TEST_CASE(a_restarted_daemon_waits_a_whole_lease_whoever_releases) {
  let_lapse();
  restart();
  lease->release({1}, now);
  lease->release({0}, now);
  BOOST_TEST(wait(kOperator) == 1000U);
}

BOOST_AUTO_TEST_CASE(a_shorter_lease_and_disarming_wait_for_the_longer_lease) {
  renew();
  BOOST_TEST(renew({1, 100}).is_granted);
  BOOST_TEST(renew({2, 0}).length_ms == 1000U);
  BOOST_TEST(wait() == 1000U);
  now += 900ms;
  BOOST_TEST(renew({1, 100}).length_ms == 100U);
  now += 100ms;
  BOOST_TEST(!renew({2, 0}).is_accepted);
  BOOST_TEST(saved->length_ms == 0U);
}

BOOST_AUTO_TEST_CASE(a_disarming_that_seemed_to_fail_is_undone_before_the_next_grant) {
  let_lapse();
  disk_fails = failure_takes_effect = true;
  renew({1, 0});
  disk_fails = false;
  BOOST_TEST(renew().is_granted);
  restart();
  BOOST_TEST(wait() == 1000U);
}

BOOST_AUTO_TEST_CASE(without_leases_only_an_operator_takes_over_and_with_them_only_by_a_fence) {
  BOOST_TEST(fails_with(fence(1), Errc::unavailable));
  BOOST_TEST(fails_with(lease->check_attempt(standing().lapse_id, kStandby, now), Errc::unavailable));
  const std::uint64_t seen = standing().lapse_id;
  renew({1, 0});
  must(lease->check_attempt(seen, kOperator, now));
  must(lease->check_attempt(0, kOperator, now));
  let_lapse();
  BOOST_TEST(fails_with(lease->check_attempt(0, kOperator, now), Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE(a_release_ends_the_lease_of_its_own_holder_for_good) {
  renew();
  lease->release({1}, now);
  BOOST_TEST(wait() == 0U);
  BOOST_TEST(!renew().is_accepted);
  BOOST_TEST(wait() == 0U);

  renew({2, 1000});
  renew({3, 1000});
  lease->release({2}, now);
  BOOST_TEST(wait() == 1000U);
}

BOOST_AUTO_TEST_CASE(
    a_second_seat_gets_nothing_while_the_first_holds_a_lease_and_then_the_first_gets_nothing) {
  const LeaseRequest first{.holder = 1, .length_ms = 1000, .seat = 5};
  const LeaseRequest twin{.holder = 2, .length_ms = 1000, .seat = 6, .follows = 5};
  BOOST_TEST(renew(first).is_granted);
  for (int start = 0; start < 2; ++start, restart()) {
    const Standing refused = renew(twin);
    BOOST_TEST((!refused.is_accepted && !refused.is_granted && refused.is_held && refused.seat == 5U));
  }
  BOOST_TEST(renew({.holder = 3, .length_ms = 1000, .seat = 5}).is_granted,
             "the first, restarted after a kill");
  now += 1s;
  BOOST_TEST(renew(twin).is_granted);
  restart();
  now += 1s;
  BOOST_TEST(!renew(first).is_accepted);
}

BOOST_AUTO_TEST_CASE(a_change_of_seat_that_seemed_to_fail_is_undone_before_the_next_grant) {
  const LeaseRequest first{.holder = 1, .length_ms = 1000, .seat = 5};
  const LeaseRequest twin{.holder = 2, .length_ms = 1000, .seat = 6, .follows = 5};
  renew(first);
  now += 1s;
  disk_fails = failure_takes_effect = true;
  BOOST_TEST(!renew(twin).is_granted);
  disk_fails = false;
  BOOST_TEST(renew(first).is_granted);
  restart();
  BOOST_TEST(!renew(twin).is_granted);
}

BOOST_AUTO_TEST_CASE(the_pair_of_daemons_is_durable_before_a_lease_is_granted) {
  BOOST_TEST(renew({.holder = 1, .length_ms = 1000, .pair = 5}).is_granted);
  const LeaseRequest moved{.holder = 1, .length_ms = 1000, .pair = 6};
  disk_fails = true;
  BOOST_TEST(!renew(moved).is_granted);
  disk_fails = false;
  BOOST_TEST(renew(moved).is_granted);
  restart();
  BOOST_TEST(standing().pair == 6U);
}

BOOST_AUTO_TEST_CASE(many_holders_do_not_push_a_lease_out_of_memory) {
  renew({1, 5000});
  for (std::uint64_t holder = 2; holder < 100; ++holder) renew({holder, 1000});
  BOOST_TEST(wait() == 5000U);
}

BOOST_AUTO_TEST_CASE(a_grace_time_holds_off_standbys_through_a_restart_until_a_node_is_back) {
  renew();
  lease->release({1, 30000}, now);
  BOOST_TEST(wait() == 30000U);
  BOOST_TEST(wait(kOperator) == 0U);
  restart();
  BOOST_TEST(wait() == 30000U);
  renew({2, 1000});
  BOOST_TEST(wait() == 1000U);
  restart();
  BOOST_TEST(wait() == 1000U);
}

BOOST_AUTO_TEST_CASE(a_successor_goes_first_but_only_for_one_lease) {
  renew();
  lease->release({1, 0, "heir"}, now);
  BOOST_TEST(wait({"heir", true}) == 0U);
  BOOST_TEST(fails_with(fence(1), Errc::busy));
  now += 1s;
  lease->release({1, 0, "heir"}, now);
  must(fence(1));
}

BOOST_AUTO_TEST_CASE(a_fence_is_durable_and_only_its_own_number_lifts_it) {
  let_lapse();
  must(fence(1));
  restart();
  for (const std::uint64_t lift : {0U, 2U}) {
    const Standing fenced = renew({.holder = 1, .length_ms = 1000, .lift_fence = lift});
    BOOST_TEST((fenced.is_fenced && fenced.attempt == 1));
    BOOST_TEST(!(fenced.is_accepted || fenced.is_granted || fenced.is_copy));
  }
  BOOST_TEST(renew({.holder = 1, .length_ms = 1000, .lift_fence = 1}).is_granted);
  now += 1s;
  BOOST_TEST(fails_with(fence(1), Errc::condition_failed));
  BOOST_TEST(fails_with(lease->open(Epoch{2}, 1, 7, now), Errc::condition_failed));
}

BOOST_AUTO_TEST_CASE(a_fence_that_seemed_to_fail_does_not_pass_a_later_lease) {
  let_lapse();
  disk_fails = failure_takes_effect = true;
  BOOST_TEST(fails_with(fence(1), Errc::io));
  BOOST_TEST(renew().is_granted);
  disk_fails = false;
  restart();
  BOOST_TEST(fails_with(fence(1), Errc::busy));
}

BOOST_AUTO_TEST_CASE(a_taker_that_dies_blocks_the_next_for_one_lease_and_can_never_open) {
  let_lapse();
  must(fence(1));
  must(fence(1));
  const Taker rival{"rival", true};
  BOOST_TEST(fails_with(fence(2, 8, rival), Errc::busy));
  now += 1s;
  BOOST_TEST(fails_with(fence(1, 8, rival), Errc::condition_failed));
  must(fence(2, 8, rival));
  BOOST_TEST(fails_with(lease->open(Epoch{2}, 1, 7, now), Errc::condition_failed));

  must(lease->open(Epoch{2}, 2, 8, now));
  BOOST_TEST(wait() == 4000U);
  restart();
  must(lease->open(Epoch{2}, 2, 8, now));
  BOOST_TEST(fails_with(lease->admit(Epoch{1}), Errc::wrong_identity));
  BOOST_TEST(fails_with(fence(3), Errc::wrong_identity));
  BOOST_TEST(renew({2, 1000}).is_granted);
}

BOOST_AUTO_TEST_CASE(an_accepted_request_or_a_restart_voids_every_attempt) {
  let_lapse();
  std::uint64_t seen = standing().lapse_id;
  let_lapse();
  BOOST_TEST(fails_with(lease->check_attempt(seen, kStandby, now), Errc::condition_failed));
  seen = standing().lapse_id;
  restart();
  now += 1s;
  BOOST_TEST(fails_with(lease->check_attempt(seen, kStandby, now), Errc::condition_failed));

  must(lease->begin_probation());
  seen = standing().lapse_id;
  BOOST_TEST(renew().is_accepted);
  BOOST_TEST(fails_with(lease->check_attempt(seen, kOperator, now), Errc::condition_failed));
}

BOOST_AUTO_TEST_CASE(probation_gives_no_lease_no_copy_and_no_automatic_takeover) {
  saved.reset();
  restart();
  const Standing first = renew();
  BOOST_TEST((first.is_accepted && first.probation != 0));
  BOOST_TEST(!(first.is_granted || first.is_copy));
  BOOST_TEST(fails_with(fence(first.attempt + 1), Errc::unavailable));
  // An operator may, once a lease that the daemon has forgotten must have lapsed.
  const Taker careful{"operator", false, 3000};
  BOOST_TEST(fails_with(fence(first.attempt + 1, 7, careful), Errc::busy));
  now += 3s;
  must(fence(first.attempt + 1, 7, careful));
}

BOOST_AUTO_TEST_CASE(probation_ends_only_by_its_own_id_and_with_the_log) {
  must(lease->begin_probation());
  const std::uint64_t earlier = standing().probation;
  must(lease->begin_probation());
  BOOST_TEST(!renew({1, 1000, earlier}).is_copy);
  const std::uint64_t before_restart = standing().probation;
  restart();
  BOOST_TEST(!renew({1, 1000, before_restart}).is_copy);

  const std::uint64_t id = standing().probation;
  BOOST_TEST(!renew({1, 0, id}).is_copy);
  BOOST_TEST(!renew({1, 1000, id, Lsn{10}}, Lsn{9}).is_copy);
  const Standing over = renew({1, 1000, id, Lsn{10}}, Lsn{10});
  BOOST_TEST((over.is_copy && over.is_granted && over.probation == 0));
  BOOST_TEST(!saved->is_on_probation);

  disk_fails = true;
  BOOST_TEST(!lease->begin_probation());
  BOOST_TEST(!renew().is_granted);
}

BOOST_AUTO_TEST_CASE(standbys_are_listed_until_they_fall_silent_or_take_over) {
  const auto members = [&] {
    Standing all;
    lease->add_members(all, now);
    return all;
  };
  for (const char* name : {"b", "a", "b"}) must(lease->note_standby({name, "tcp://x:1"}, now));
  BOOST_TEST(fails_with(lease->note_standby({std::string(200, 'x'), ""}, now), Errc::too_large));
  now += 2s;
  BOOST_TEST(members().standbys.size() == 2U);
  renew({.holder = 1, .length_ms = 1000, .node = Member{"a", "tcp://x:1"}});
  BOOST_TEST(members().node.value().name == "a");
  BOOST_CHECK(members().standbys == (std::vector<Member>{{"b", "tcp://x:1", 2000}}));
  now += 9s;
  BOOST_TEST(members().standbys.empty());
}

BOOST_AUTO_TEST_CASE(the_file_has_the_old_or_the_new_record_after_any_crash_and_any_one_bad_bit) {
  const LeaseRecord old{false, 1000, 0, Epoch{1}};
  const LeaseRecord next{false, 1000, 5, Epoch{2}, 3, 4, true, {6, 7}, 8, 9};
  for (std::uint64_t trial = 0; trial < 40; ++trial) {
    sim::MemoryDisk disk(trial);
    must(write_lease_file(disk, "/leases", kFirst.database, old));
    disk.cut_power_at(trial % 5 + 1);
    const bool is_saved = write_lease_file(disk, "/leases", kFirst.database, next).has_value();
    disk.cut_power_at(0);
    disk.lose_power();
    const LeaseRecord found = must(recover_lease_file(disk, "/leases", kFirst.database));
    BOOST_CHECK(found == next || (found == old && !is_saved));
    flip_bit(disk, lease_path("/leases", kFirst.database), trial % 2 * 4096 + trial * 2);
    BOOST_CHECK(must(recover_lease_file(disk, "/leases", kFirst.database)) == found);
  }
}

BOOST_AUTO_TEST_CASE(a_file_that_cannot_be_mended_means_probation_but_still_names_the_stand_in_log) {
  LeaseRecord record{.is_on_probation = false, .length_ms = 1000, .stand_in_files = {6, 7}};
  sim::MemoryDisk disk;
  must(write_lease_file(disk, "/leases", kFirst.database, record));
  flip_bit(disk, lease_path("/leases", kFirst.database), 4096 + 70);
  disk.make_read_only();
  record.is_on_probation = true;
  BOOST_CHECK(must(recover_lease_file(disk, "/leases", kFirst.database)) == record);
}

BOOST_AUTO_TEST_CASE(old_data_is_trusted_once_and_a_damaged_or_missing_file_means_probation) {
  Served served;
  served.attach();
  served.process.kill();
  sim::MemoryDisk& disk = served.process.disk();
  const std::string registration = path_of(registration_name(kFirst.database));
  const auto is_on_probation = [&] {
    must(served.start());
    const Bytes reply =
        must(served.world.call(served.settings.backup.address, encode_request({1, kFirst, StandingQuery{}})));
    served.process.lose_power();
    return decode_reply(reply).standing.value().probation != 0;
  };
  disk.destroy(path_of("stand_in"));
  BOOST_TEST(is_on_probation());

  Bytes header = disk.contents(registration);
  store(header.data() + 8, std::uint32_t{1});
  store(header.data() + 56, checksum(ByteView(header).substr(0, 56), 0));
  disk.overwrite(registration, 0, header);
  disk.destroy(path_of("stand_in"));
  BOOST_TEST(!is_on_probation());
  BOOST_TEST(!is_on_probation());

  disk.truncate(lease_path(path_of("stand_in"), kFirst.database), 70);
  BOOST_TEST(is_on_probation());
  disk.destroy(path_of("stand_in"));
  BOOST_TEST(is_on_probation());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::backupd
