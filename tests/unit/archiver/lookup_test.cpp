#include <boost/test/unit_test.hpp>
#include <set>

#include "common/format/block.hpp"
#include "common/format/run_block.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

Lsn newest_image(const ModelLog& log, PageId page, Lsn below) {
  Lsn newest;
  for (const LogRecord& record : log.records()) {
    if (record.type == RecordType::page_image && record.page == page && record.lsn < below)
      newest = record.lsn;
  }
  return newest;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(lookups)

BOOST_AUTO_TEST_CASE(random_lookups_agree_with_the_model_through_runs_merges_and_restarts) {
  for (std::uint64_t seed = 1; seed <= 12; ++seed) {
    BOOST_TEST_CONTEXT("seed " << seed) {
      const ModelLog log(
          seed, 500 * kKiB,
          {.pages = seed % 2 == 0 ? 40U : 3000U, .image_one_in = seed % 3 * 60, .max_redo_bytes = 300});
      Rig rig(seed, seed % 4 < 2 ? 16 * kKiB : 150 * kKiB);
      sim::Random random(seed);
      while (rig.end() < log.end()) {
        const Lsn from =
            log.group_end(Lsn{rig.end().value - std::min(rig.end().value, random.below(2) * 5000)});
        const Lsn to = log.group_end(rig.end() + random.below(30 * kKiB));
        BOOST_REQUIRE(must(rig.set->append(kIdentity, log.append_of({from, to}))) == to);
        if (random.one_in(3)) must(rig.write_runs());
        if (random.one_in(5)) rig.merge_some();
        if (random.one_in(8)) rig.lose_power();
        for (int count = 0; count < 4; ++count) {
          const Lookup lookup = log.random_lookup(random);
          BOOST_REQUIRE(rig.check(log, lookup) == std::max(lookup.lsns.begin, std::min(lookup.lsns.end, to)));
        }
      }
    }
  }
}

BOOST_AUTO_TEST_CASE(a_lookup_stays_right_while_the_log_grows_and_is_sorted_and_merged_between_its_slices) {
  for (std::uint64_t seed = 1; seed <= 30; ++seed) {
    const ModelLog log(seed, 400 * kKiB, {.pages = 30, .image_one_in = seed % 2 * 200});
    Rig rig(seed, 90 * kKiB);
    sim::Random random(seed);
    rig.feed(log, Lsn{200 * kKiB}, 20 * kKiB);
    Lookup lookup = log.random_lookup(random);
    lookup.lsns.begin = {};
    const Lsn reached = log.check_lookup(lookup, [&](const Lookup& next) {
      if (random.one_in(3)) rig.feed(log, rig.end() + 10 * kKiB);
      if (random.one_in(8)) rig.set->seal(kIdentity.database);
      if (random.one_in(4)) must(rig.write_runs());
      if (random.one_in(8)) rig.merge_some();
      return must(rig.reader->read(rig.view(), next));
    });
    BOOST_CHECK(reached == std::min(lookup.lsns.end, rig.end()));
  }
}

BOOST_AUTO_TEST_CASE(a_cursor_of_another_lookup_or_run_is_ignored) {
  const ModelLog log(1, 300 * kKiB, {.image_one_in = 0});
  Rig rig(1, 128 * kKiB);
  rig.archive(log);
  const Slice first = must(rig.reader->read(rig.view(), {{PageId{100}, PageId{300}}, {{}, Lsn::max()}}));
  BOOST_REQUIRE(first.more && !first.cursor.empty());

  const Lsn second_run = rig.view().runs->at(1).lsns.begin;
  BOOST_CHECK(rig.check(log, {{PageId{0}, PageId{300}}, {{}, Lsn::max()}, first.cursor}) == log.end());
  BOOST_CHECK(rig.check(log, {{PageId{100}, PageId{300}}, {second_run, Lsn::max()}, first.cursor}) ==
              log.end());
  BOOST_CHECK(rig.check(log, {{PageId{0}, PageId{300}}, {{}, Lsn::max()}, "not a cursor"}) == log.end());
}

BOOST_AUTO_TEST_CASE(slices_are_bounded_and_send_no_block_twice) {
  const ModelLog log(1, 700 * kKiB, {.image_one_in = 0});
  Rig rig(1, 256 * kKiB);
  rig.archive(log);
  for (const PageId end : {PageId{300}, PageId::max()}) {
    std::set<Bytes> seen;
    log.check_lookup({{{}, end}, {{}, Lsn::max()}}, [&](const Lookup& next) {
      Slice slice = must(rig.reader->read(rig.view(), next));
      std::size_t bytes = 0;
      for (const ByteView block : slice.blocks()) {
        bytes += block.size();
        BOOST_CHECK(seen.emplace(block).second);
      }
      BOOST_CHECK_LT(bytes, rig.slice_bytes + kBlockTargetBytes + kKiB);
      return slice;
    });
  }
}

BOOST_AUTO_TEST_CASE(an_image_below_the_target_spares_all_older_blocks) {
  const ModelLog log(5, 900 * kKiB, {.pages = 4, .image_one_in = 150});
  Rig rig(1, 200 * kKiB);
  rig.slice_bytes = kSliceBytes;
  must(rig.open());
  rig.archive(log);

  for (Lsn target{300 * kKiB}; target < log.end() + 50 * kKiB; target = target + 50 * kKiB) {
    for (const PageRange pages : {PageRange{PageId{2}, PageId{3}}, PageRange{PageId{0}, PageId{4}}}) {
      std::map<PageId, LsnRange> needed;
      for (PageId page = pages.begin; page < pages.end; ++page)
        needed[page] = {newest_image(log, page, target), target};
      const Lookup lookup{pages, {{}, target}};
      rig.check(log, lookup);
      const Slice slice = must(rig.reader->read(rig.view(), lookup));
      for (const ByteView block : slice.blocks()) {
        Bytes scratch;
        std::set<PageId> held;
        bool is_needed = false;
        must(for_each_run_record(must(open_block(block, kIdentity.database, scratch)),
                                 [&](const LogRecord& record) {
                                   held.insert(record.page);
                                   is_needed = is_needed || needed[record.page].contains(record.lsn);
                                 }));
        // The index cannot tell where in a block one page ends and the next begins.
        BOOST_CHECK(is_needed || held.size() > 1);
      }
    }
  }
  BOOST_CHECK_LE(must(rig.reader->read(rig.view(), {{PageId{2}, PageId{3}}, {{}, Lsn::max()}})).runs_probed,
                 1U);
}

BOOST_AUTO_TEST_CASE(a_single_page_gets_only_its_needed_records_and_those_of_all_runs_in_one_block) {
  const ModelLog log(8, 400 * kKiB, {.pages = 200, .image_one_in = 40});
  Rig rig;
  rig.slice_bytes = kSliceBytes;
  must(rig.open());
  rig.archive(log);
  const ArchiveView view = rig.view();
  BOOST_REQUIRE_GT(view.runs->size(), 4U);
  const LsnRange lsns{Lsn{30 * kKiB}, Lsn{view.sorted_end.value - 5 * kKiB}};
  for (PageId page{50}; page.value < 100; ++page) {
    const LsnRange needed{std::max(lsns.begin, newest_image(log, page, lsns.end)), lsns.end};
    std::vector<Lsn> expected;
    for (const LogRecord& record : log.records()) {
      if (record.is_page_record() && record.page == page && needed.contains(record.lsn))
        expected.push_back(record.lsn);
    }
    const Slice slice = must(rig.reader->read(view, {{page, page + 1}, lsns}));
    BOOST_CHECK(slice.lsns == lsns && !slice.more);
    BOOST_CHECK_EQUAL(slice.blocks().size(), expected.empty() ? 0U : 1U);
    std::vector<Lsn> sent;
    Bytes scratch;
    for (const ByteView block : slice.blocks()) {
      must(for_each_run_record(must(open_block(block, kIdentity.database, scratch)),
                               [&](const LogRecord& record) { sent.push_back(record.lsn); }));
    }
    BOOST_CHECK(sent == expected);
  }
}

BOOST_AUTO_TEST_CASE(lsn_ranges_and_bloom_filters_rule_runs_out) {
  const ModelLog log(6, 330 * kKiB, {.pages = 10, .page_stride = 1000, .image_one_in = 0});
  Rig rig;
  rig.slice_bytes = kSliceBytes;
  must(rig.open());
  rig.archive(log);
  const ArchiveView view = rig.view();
  const auto probed = [&](PageRange pages, Lsn from) {
    return must(rig.reader->read(view, {pages, {from, Lsn::max()}})).runs_probed;
  };
  BOOST_CHECK_EQUAL(probed({PageId{1000}, PageId{1001}}, {}), view.runs->size());
  BOOST_CHECK_EQUAL(probed({PageId{1000}, PageId{1001}}, view.runs->back().lsns.begin), 1U);
  BOOST_CHECK_EQUAL(probed({PageId{1200}, PageId{1328}}, {}), 0U);
}

BOOST_AUTO_TEST_CASE(an_empty_answer_still_names_its_range) {
  const ModelLog log(7, 40 * kKiB);
  Rig rig;
  rig.archive(log);
  const Slice untouched =
      must(rig.reader->read(rig.view(), {{PageId{9000}, PageId{9001}}, {Lsn{5}, Lsn::max()}}));
  BOOST_CHECK(untouched.extents.empty() && !untouched.more &&
              untouched.lsns == (LsnRange{Lsn{5}, log.end()}));
  const Lsn beyond = log.end() + 100;
  BOOST_CHECK(must(rig.reader->read(rig.view(), Rig::everything(beyond))).lsns == (LsnRange{beyond, beyond}));
  BOOST_CHECK(fails_with(rig.reader->read(rig.view(), {{PageId{2}, PageId{1}}, {{}, Lsn::max()}}),
                         Errc::invalid_argument));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
