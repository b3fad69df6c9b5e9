// What "Instant restore after a media failure" (Sauer, Graefe and Härder) says of the indexed log archive, in
// its section III-A.

#include <boost/test/unit_test.hpp>

#include "archiver/folder/archive_folder.hpp"
#include "archiver/runs/run_reader.hpp"
#include "common/format/block.hpp"
#include "common/format/run_block.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

using Keys = std::vector<std::pair<PageId, Lsn>>;

void append_keys(Keys& keys, ByteView block) {
  Bytes scratch;
  must(for_each_run_record(must(open_block(block, kIdentity.database, scratch)),
                           [&](const LogRecord& record) { keys.emplace_back(record.page, record.lsn); }));
}

Keys sorted_keys(const ModelLog& log, PageRange pages, LsnRange lsns) {
  Keys keys;
  for (const LogRecord& record : log.records()) {
    if (record.is_page_record() && pages.contains(record.page) && lsns.contains(record.lsn)) {
      keys.emplace_back(record.page, record.lsn);
    }
  }
  std::sort(keys.begin(), keys.end());
  return keys;
}

// Several runs of many blocks. Only every hundredth page has records.
struct Archived : Rig {
  Archived() : Rig(1, 256 * kKiB) {
    slice_bytes = 4 * kMiB;
    must(open());
    archive(log);
    runs = *view().runs;
    BOOST_REQUIRE(runs.size() >= 4);
  }

  Slice probe(PageRange pages, Lsn min_lsn = {}) {
    return must(reader->read(view(), {pages, {min_lsn, view().sorted_end}}));
  }

  const ModelLog log{1, 1200 * kKiB, {.pages = 60, .page_stride = 100, .image_one_in = 0}};
  const PageRange segment{PageId{2000}, PageId{2201}};
  std::vector<RunInfo> runs;
};

BOOST_FIXTURE_TEST_SUITE(indexed_log_archive, Archived)

BOOST_AUTO_TEST_CASE(a_run_holds_the_records_of_its_lsn_range_sorted_by_page_and_lsn) {
  for (const RunInfo& run : runs) {
    const RunReader file(*folder->store, run);
    const RunIndex index = must(file.index(must(file.directory()).parts.at(0)));
    Keys keys;
    for (const BlockEntry& block : index.blocks) append_keys(keys, must(file.blocks({&block, 1})));
    BOOST_CHECK(keys == sorted_keys(log, everything().pages, run.lsns));
  }
}

BOOST_AUTO_TEST_CASE(runs_map_to_contiguous_lsn_ranges_so_archiving_resumes_where_it_stopped) {
  const ModelLog longer(1, 2000 * kKiB, {.pages = 60, .page_stride = 100, .image_one_in = 0});
  lose_power();
  BOOST_CHECK(end() == log.end());
  archive(longer);
  const ArchiveView now = view();
  BOOST_TEST(now.runs->size() > runs.size());
  Lsn next;
  for (const RunInfo& run : *now.runs) BOOST_CHECK(std::exchange(next, run.lsns.end) == run.lsns.begin);
}

BOOST_AUTO_TEST_CASE(the_index_fetches_the_records_of_a_segment_without_reading_the_rest) {
  std::size_t fetched = 0;
  for (const Bytes& extent : probe(segment).extents) fetched += extent.size();
  BOOST_TEST((fetched > 0 && fetched < status().run_bytes / 5));
  BOOST_CHECK(check(log, {segment, {{}, Lsn::max()}}) == log.end());
}

BOOST_AUTO_TEST_CASE(runs_older_than_the_min_lsn_of_the_backup_are_not_probed) {
  for (std::size_t older = 0; older < runs.size(); ++older) {
    BOOST_TEST(probe(segment, runs[older].lsns.begin).runs_probed == runs.size() - older);
  }
}

BOOST_AUTO_TEST_CASE(bloom_filters_spare_the_runs_that_have_nothing_for_a_segment) {
  std::size_t lookups = 0;
  std::size_t probed = 0;
  for (PageId first{33}; first < PageId{5900}; first = first + 100, ++lookups) {
    probed += probe({first, first + 32}).runs_probed;
  }
  BOOST_TEST(probed < lookups * runs.size() / 10);
}

// No heap is needed for it: the runs' LSN ranges are disjoint, and they come oldest first.
BOOST_AUTO_TEST_CASE(the_merge_gives_each_page_all_its_records_in_lsn_order) {
  const Slice slice = probe(segment);
  Keys keys;
  for (const ByteView block : slice.blocks()) append_keys(keys, block);
  std::erase_if(keys, [&](const auto& key) { return !segment.contains(key.first); });
  std::stable_sort(keys.begin(), keys.end(), [](const auto& a, const auto& b) { return a.first < b.first; });
  BOOST_TEST(keys.size() > 100U);
  BOOST_CHECK(keys == sorted_keys(log, segment, slice.lsns));
}

BOOST_AUTO_TEST_CASE(a_run_appears_whole_or_not_at_all) {
  const ModelLog short_log(2, 20 * kKiB);
  const auto run_files = [](const Rig& rig) {
    std::map<std::string, Bytes> files;
    for (const std::string& path : rig.disk.files_under("/archive")) {
      if (path.ends_with(kRunSuffix)) files[path] = rig.disk.contents(path);
    }
    return files;
  };
  Rig undisturbed;
  undisturbed.archive(short_log);
  const auto whole = run_files(undisturbed);

  std::set<bool> appeared;
  for (std::uint64_t nth = 1;; ++nth) {
    Rig rig(nth);
    rig.feed(short_log, short_log.end());
    rig.disk.cut_power_at(nth);
    if (rig.write_runs() && !rig.disk.power_is_cut()) break;
    rig.machine.lose_power();
    const auto found = run_files(rig);
    BOOST_CHECK(found.empty() || found == whole);
    appeared.insert(!found.empty());
    must(rig.open());
    BOOST_CHECK(rig.check_all(short_log) == short_log.end());
  }
  BOOST_TEST(appeared.size() == 2U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::archiver
