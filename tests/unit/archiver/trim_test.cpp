#include <boost/test/unit_test.hpp>

#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

struct Filled : Rig {
  explicit Filled(std::uint64_t seed = 1) : Rig(seed) {
    archive(log);
    runs = *view().runs;
  }

  void check_starts_at(Lsn start) {
    BOOST_REQUIRE(status().start_lsn == start && status().warnings.empty() && end() == log.end());
    BOOST_REQUIRE(check(log, everything(start)) == log.end());
    BOOST_REQUIRE(must(locate({start})).state == log.state_at(start));
    BOOST_REQUIRE_EQUAL(run_files().size(), view().runs->size());
    BOOST_REQUIRE_EQUAL(must(folder->metadata->scan({})).size(), view().runs->size());
  }

  const ModelLog log{1, 120 * kKiB};
  std::vector<RunInfo> runs;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(trimming, Filled)

BOOST_AUTO_TEST_CASE(whole_runs_go_and_what_is_left_is_no_loss) {
  const Lsn start = runs[3].lsns.begin;
  must(trim(start + 500));
  const std::uint64_t operations = disk.operations();
  must(trim(start + 900));
  must(trim({}));
  BOOST_CHECK_EQUAL(disk.operations(), operations);
  for (int starts = 0; starts < 2; ++starts) {
    check_starts_at(start);
    BOOST_CHECK(fails_with(read(everything(Lsn{start.value - 1})), Errc::gap) && !reader->damaged_run());
    BOOST_CHECK(fails_with(locate({Lsn{start.value - 1}}), Errc::gap));
    const std::uint64_t last_commit_us = log.state_at(start).last_commit_us;
    BOOST_CHECK(must(locate({Locate::Time{last_commit_us}})).lsns.end == start);
    BOOST_CHECK(fails_with(locate({Locate::Time{last_commit_us - 1}}), Errc::gap));
    disk.destroy("/archive/runs.lmdb");
    lose_power();
  }
  BOOST_CHECK(fails_with(set->trim(in_epoch(2), log.end()), Errc::wrong_identity));
  BOOST_CHECK(must(take_over(2)).lsns.begin == start);
}

BOOST_AUTO_TEST_CASE(all_runs_may_go_but_never_the_tail) {
  must(trim(Lsn::max()));
  lose_power();
  check_starts_at(runs.back().lsns.end);

  set->seal(kIdentity.database);
  must(write_runs());
  must(trim(Lsn::max()));
  lose_power();
  check_starts_at(log.end());

  const ModelLog longer(1, 200 * kKiB);
  archive(longer);
  lose_power();
  BOOST_CHECK(check(longer, everything(log.end())) == longer.end());
  BOOST_CHECK(must(take_over(2)).state == longer.state_at(longer.end()));
}

BOOST_AUTO_TEST_CASE(a_crash_at_any_step_leaves_the_old_start_or_the_new) {
  for (std::uint64_t nth = 1;; ++nth) {
    Filled rig(nth);
    rig.disk.cut_power_at(nth);
    const bool answered = rig.set->trim(kIdentity, runs[3].lsns.begin).has_value();
    const bool finished = answered && rig.sweep();
    rig.disk.cut_power_at(0);
    rig.lose_power();
    must(rig.sweep());
    rig.check_starts_at(answered || rig.status().start_lsn != Lsn{} ? runs[3].lsns.begin : Lsn{});
    if (finished) break;
  }
}

BOOST_AUTO_TEST_CASE(damage_and_holes_stop_warning_once_they_are_trimmed) {
  disk.destroy(run_path(0));
  flip_byte(run_path(1), runs[1].footer_at());
  disk.destroy("/archive/runs.lmdb");
  lose_power();
  BOOST_REQUIRE(set->note_damage(runs[3]));
  BOOST_CHECK_EQUAL(status().warnings.size(), 3U);
  must(trim(runs[3].lsns.begin + 1));
  BOOST_CHECK_EQUAL(status().warnings.size(), 1U);
  must(trim(runs[4].lsns.begin));
  BOOST_CHECK(!set->note_damage(runs[2]));
  check_starts_at(runs[4].lsns.begin);
  lose_power();
  check_starts_at(runs[4].lsns.begin);
}

BOOST_AUTO_TEST_CASE(a_full_disk_is_trimmed_too) {
  disk.fail_under("/archive/" + control_name(kIdentity.database), Errc::no_space);
  BOOST_CHECK(fails_with(trim(runs[2].lsns.begin), Errc::no_space));
  must(sweep());
  BOOST_CHECK_EQUAL(run_files().size(), runs.size() - 2);
  disk.heal();
  must(trim(runs[2].lsns.begin));
  lose_power();
  check_starts_at(runs[2].lsns.begin);
}

BOOST_AUTO_TEST_CASE(with_the_tail_lost_as_well_the_node_fills_in_from_the_trimmed_start) {
  must(trim(Lsn::max()));
  disk.destroy("/archive/tail");
  lose_power();
  BOOST_CHECK(fails_with(take_over(2), Errc::gap));
  BOOST_CHECK(must(set->attach(kIdentity, {.end = log.end()})) == runs.back().lsns.end);
  const ModelLog longer(1, 200 * kKiB);
  archive(longer);
  BOOST_CHECK(must(take_over(2)).state == longer.state_at(longer.end()));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
