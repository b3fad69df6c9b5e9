#include <boost/test/unit_test.hpp>

#include "archiver/verify/scrubber.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

struct Verifiable : Rig {
  Verifiable() {
    archive(log);
    must(merge(merge_of(3, 3)));
    runs = *view().runs;
  }

  // The sum of all steps.
  VerifyStep verify(
      std::size_t step_bytes = 3000, const std::function<void()>& between = [] {}) {
    VerifyStep all;
    do {
      const VerifyStep step = must(verify_step(*folder->store, lineage(), all.cursor, step_bytes));
      BOOST_REQUIRE_LT(step.bytes, step_bytes + 2 * runs[3].file_bytes);
      all.files += step.files;
      all.bytes += step.bytes;
      all.total_bytes = step.total_bytes;
      all.problems.insert(all.problems.end(), step.problems.begin(), step.problems.end());
      all.cursor = step.cursor;
      for (const RunFailure& failure : step.failed) set->note_damage(failure.run);
      for (const RunInfo& run : step.healed) set->note_damage(run, false);
      between();
    } while (!all.cursor.empty());
    return all;
  }

  bool names_only(const RunInfo& run) {
    const VerifyStep all = verify();
    return all.problems.size() == 1 && mentions(all.problems[0], run.file_name()) &&
           status().start_lsn == run.lsns.end;
  }

  // Gives the sum of the pauses.
  Duration scrub_once(Scrubber& scrubber) {
    for (Duration total{};;) {
      const Scrubber::Step step = scrubber.step(set->family_views(kIdentity.database));
      if (step.verified.total_bytes == 0) return total;
      for (const RunFailure& failure : step.verified.failed) set->note_damage(failure.run);
      for (const RunInfo& run : step.verified.healed) set->note_damage(run, false);
      total += step.pause;
    }
  }

  const ModelLog log{1, 140 * kKiB};
  std::vector<RunInfo> runs;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(verification, Verifiable)

BOOST_AUTO_TEST_CASE(a_sound_archive_is_read_exactly_once) {
  for (const std::size_t step_bytes : {std::size_t{1}, std::size_t{20000}, kVerifyStepBytes}) {
    const VerifyStep all = verify(step_bytes);
    BOOST_CHECK(all.problems.empty() && all.files == runs.size());
    BOOST_CHECK(all.bytes == all.total_bytes && all.bytes == status().run_bytes);
  }
  BOOST_CHECK(fails_with(verify_step(*folder->store, lineage(), "nonsense"), Errc::invalid_argument));
  BOOST_CHECK(must(verify_step(*folder->store, lineage(), Bytes(8, '\0') + Bytes(1, 'x') + Bytes(15, '\0')))
                  .problems.empty());
}

BOOST_AUTO_TEST_CASE(any_byte_that_changes_is_found_and_a_run_that_is_put_right_counts_again) {
  const RunInfo run = runs[3];
  const std::string path = run_path(3);
  for (std::uint64_t offset = 0; offset < run.file_bytes;
       offset += offset < 90 || offset + 200 > run.file_bytes ? 3 : 173) {
    flip_byte(path, offset);
    BOOST_REQUIRE(names_only(run));
    flip_byte(path, offset);
    BOOST_REQUIRE(verify().problems.empty() && status().start_lsn == Lsn{} && status().warnings.empty());
  }
}

BOOST_AUTO_TEST_CASE(a_file_that_was_open_is_found_longer_or_gone) {
  check_all(log);
  disk.overwrite(run_path(1), runs[1].file_bytes, "more");
  BOOST_CHECK(names_only(runs[1]));
  must(trim(runs[1].lsns.end));
  BOOST_CHECK(verify().problems.empty());
  check(log, everything(runs[1].lsns.end));
  disk.destroy(run_path(0));
  BOOST_CHECK(names_only(runs[2]));
}

BOOST_AUTO_TEST_CASE(each_hole_is_named_once) {
  for (const std::size_t number : {std::size_t{0}, std::size_t{2}, runs.size() - 1})
    disk.destroy(run_path(number));
  disk.destroy("/archive/runs.lmdb");
  must(open());
  for (const std::size_t step_bytes : {std::size_t{1}, kVerifyStepBytes}) {
    const VerifyStep all = verify(step_bytes);
    BOOST_REQUIRE_EQUAL(all.problems.size(), 3U);
    BOOST_CHECK(mentions(all.problems[1], lost_log_text(runs[2].lsns)));
  }
}

BOOST_AUTO_TEST_CASE(merges_and_trims_between_steps_are_no_problem) {
  int steps = 0;
  const VerifyStep all = verify(3000, [&] {
    if (++steps == 2) must(trim(runs[0].lsns.end));
    if (steps % 3 == 0) merge_some();
  });
  BOOST_CHECK(all.problems.empty() && all.bytes >= all.total_bytes && view().runs->size() < runs.size() - 1);
}

BOOST_AUTO_TEST_CASE(the_scrub_keeps_to_its_rate_and_believes_only_a_read_error_that_lasts) {
  constexpr std::uint64_t kRate = 10 * kKiB;
  Scrubber scrubber(*folder->store, kRate);
  BOOST_CHECK(scrub_once(scrubber) + Duration(100) >= time_at_rate(status().run_bytes, kRate));
  disk.fail_under(run_path(1), Errc::io);
  scrub_once(scrubber);
  BOOST_CHECK(status().start_lsn == Lsn{});
  scrub_once(scrubber);
  BOOST_CHECK(status().start_lsn == runs[1].lsns.end);
  disk.heal();
  scrub_once(scrubber);
  BOOST_CHECK(status().start_lsn == Lsn{});
}

// R12. A client takes gap for the last word on its commit.
BOOST_AUTO_TEST_CASE(a_run_that_the_scrub_could_not_read_is_still_searched_for_commits) {
  const auto search = [&] { return history_reader->find_commits(lineage(), {runs[1].lsns}); };
  Scrubber scrubber(*folder->store, 10 * kKiB);
  disk.fail_under(run_path(1), Errc::io);
  scrub_once(scrubber);
  scrub_once(scrubber);
  BOOST_REQUIRE(status().start_lsn == runs[1].lsns.end);
  BOOST_CHECK(fails_with(search(), Errc::io));
  disk.heal();
  BOOST_CHECK(must(search()).reached == runs[1].lsns.end);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
