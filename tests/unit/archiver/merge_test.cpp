#include <boost/test/unit_test.hpp>

#include "common/format/run_block.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

struct Mergeable : Rig {
  explicit Mergeable(std::uint64_t seed = 1) : Rig(seed) {
    archive(log);
    runs = *view().runs;
  }

  void check_whole(Lsn start = {}) {
    BOOST_REQUIRE(status().start_lsn <= start && status().warnings.empty());
    BOOST_REQUIRE(check(log, everything(start)) == log.end());
    BOOST_REQUIRE(must(locate({runs[2].lsns.end})).state == log.state_at(runs[2].lsns.end));
    BOOST_REQUIRE_EQUAL(run_files().size(), view().runs->size());
    BOOST_REQUIRE_EQUAL(must(folder->metadata->scan({})).size(), view().runs->size());
  }

  const ModelLog log{1, 120 * kKiB};
  std::vector<RunInfo> runs;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(merging, Mergeable)

BOOST_AUTO_TEST_CASE(a_merged_run_has_every_record_in_order_and_is_made_in_small_steps) {
  // Each page's records fill several parts.
  const ModelLog hot(2, 900 * kKiB, {.pages = 6});
  Rig rig(2, 100 * kKiB);
  rig.archive(hot);
  must(rig.merge(rig.merge_of(0, 3)));
  const MergeJob job = rig.merge_of(0, rig.view().runs->size());
  Merge merge(*rig.folder, job, 3);
  std::optional<RunInfo> run = must(merge.step(1));
  while (!run) {
    const std::uint64_t before = merge.bytes_read();
    run = must(merge.step(1));
    BOOST_REQUIRE_LE(merge.bytes_read() - before, 128 * kKiB);
  }

  using Key = std::pair<PageId, Lsn>;
  std::vector<Key> wanted, held, wanted_images, images;
  for (const LogRecord& record : hot.records()) {
    if (!record.is_page_record() || !job.lsns().contains(record.lsn)) continue;
    wanted.emplace_back(record.page, record.lsn);
    if (record.type == RecordType::page_image) wanted_images.push_back(wanted.back());
  }
  std::sort(wanted.begin(), wanted.end());
  std::sort(wanted_images.begin(), wanted_images.end());
  const RunReader file(*rig.folder->store, run.value());
  const RunDirectory directory = must(file.directory());
  BOOST_CHECK_GT(directory.parts.size(), 12U);
  for (const Part& part : directory.parts) {
    const RunIndex index = must(file.index(part));
    for (const RunKey image : index.images) images.emplace_back(image.page, image.lsn);
    for (const BlockEntry& block : index.blocks) {
      const Bytes stored = must(file.blocks({&block, 1}));
      Bytes scratch;
      must(for_each_run_record(must(open_block(stored, kIdentity.database, scratch)),
                               [&](const LogRecord& record) { held.emplace_back(record.page, record.lsn); }));
    }
  }
  BOOST_CHECK(held == wanted && images == wanted_images);
  must(file.verify());

  rig.set->add_merged_run(*run);
  for (int count = 0; count < 40; ++count) rig.check(hot, hot.random_lookup(rig.world.random()));
  BOOST_CHECK_EQUAL(must(rig.read({{PageId{1}, PageId{2}}, {{}, job.lsns().end}})).runs_probed, 1U);
}

BOOST_AUTO_TEST_CASE(runs_without_page_records_merge_too) {
  Rig rig;
  Bytes bytes;
  for (int count = 0; count < 2; ++count) {
    const Lsn lsn = rig.end();
    append_record(bytes, {.type = RecordType::mark, .lsn = lsn});
    must(must(rig.set->find(kIdentity))->append({}, bytes));
    rig.set->seal(kIdentity.database);
    must(rig.write_runs());
  }
  must(rig.merge(rig.merge_of(0, 2)));
  BOOST_CHECK(must(rig.read(everything())).lsns.end == Lsn{bytes.size()});
}

BOOST_AUTO_TEST_CASE(a_crash_at_any_step_leaves_the_inputs_or_the_merged_run) {
  for (const bool loses_registry : {false, true}) {
    std::set<std::size_t> counts;
    for (std::uint64_t nth = 1;; ++nth) {
      Mergeable rig(nth);
      rig.disk.cut_power_at(nth);
      const bool finished = rig.merge(rig.merge_of(1, 4)) && !rig.disk.power_is_cut();
      rig.disk.cut_power_at(0);
      rig.machine.lose_power();
      if (loses_registry) rig.disk.destroy("/archive/runs.lmdb");
      must(rig.open());
      rig.check_whole();
      counts.insert(rig.view().runs->size());
      if (finished) break;
    }
    BOOST_CHECK((counts == std::set{runs.size() - 3, runs.size()}));
  }
}

BOOST_AUTO_TEST_CASE(a_trim_may_overtake_a_merge_that_is_finished) {
  for (const std::size_t trimmed : {2, 5}) {
    for (const int crash : {0, 1, 2}) {
      Mergeable rig;
      if (crash == 2) rig.disk.fail_under("/archive/runs.lmdb", Errc::io);
      const RunInfo merged = must(rig.write_merged(rig.merge_of(1, 4)));
      must(rig.set->trim(kIdentity, runs[trimmed].lsns.begin));
      BOOST_REQUIRE(rig.sweep() || crash == 2);
      rig.disk.heal();
      if (crash == 0) {
        rig.set->add_merged_run(merged);
      } else {
        rig.lose_power();
      }
      must(rig.sweep());
      rig.runs[2] = runs[trimmed];
      rig.check_whole(runs[trimmed].lsns.begin);
      BOOST_CHECK_EQUAL(rig.set->has_run(merged), trimmed == 2);
    }
  }
}

BOOST_AUTO_TEST_CASE(damage_in_an_input_is_named_and_never_copied) {
  const std::vector<std::string> files = run_files();
  for (std::uint64_t offset = 0; offset < runs[2].footer_at(); offset += 211) {
    flip_byte(run_path(2), offset);
    {
      Merge merge(*folder, merge_of(1, 3));
      BOOST_REQUIRE(!merge.step(SIZE_MAX) && merge.damaged_run() == runs[2]);
    }
    BOOST_REQUIRE(run_files() == files);
    flip_byte(run_path(2), offset);
  }
}

BOOST_AUTO_TEST_CASE(a_merge_that_cannot_write_changes_nothing) {
  const MergeJob job = merge_of(0, 4);
  disk.fail_under("/archive/" + RunInfo{kIdentity.database, job.lsns()}.file_name(), Errc::no_space);
  BOOST_CHECK(fails_with(merge(job), Errc::no_space));
  disk.heal();
  check_whole();
  must(merge(job));
  check_whole();
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
