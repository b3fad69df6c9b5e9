#include <boost/test/unit_test.hpp>

#include "archiver/runs/run_reader.hpp"
#include "common/format/block.hpp"
#include "common/format/run_block.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {

BOOST_AUTO_TEST_SUITE(runs)

BOOST_AUTO_TEST_CASE(runs_meet_at_group_ends_and_hold_their_log_sorted) {
  // The stride spreads the pages over all digits of the radix sort.
  const ModelLog log(1, 500 * kKiB, {.pages = 1000, .page_stride = 4000037});
  Rig rig(1, 64 * kKiB);
  // Restarts must not disturb the page count or the open transactions.
  for (Lsn until; until < log.end();) {
    until = until + 50 * kKiB;
    rig.feed(log, until, 20 * kKiB);
    must(rig.write_runs());
    rig.lose_power();
  }

  const ArchiveView view = rig.view();
  BOOST_REQUIRE_GE(view.runs->size(), 7U);
  Lsn reached;
  for (const RunInfo& run : *view.runs) {
    BOOST_CHECK(run.lsns.begin == reached);
    reached = run.lsns.end;
    BOOST_CHECK(reached == log.group_end(run.lsns.begin + 64 * kKiB));
    const RunReader reader(*rig.folder->store, run);
    BOOST_CHECK(must(reader.header()).identity == kIdentity);
    BOOST_CHECK(must(reader.state_at_end()) == log.state_at(run.lsns.end));

    using Entry = std::tuple<PageId, Lsn, Bytes>;
    std::vector<Entry> want_pages, pages;
    std::size_t want_images = 0;
    for (const LogRecord& record : log.records()) {
      if (!run.lsns.contains(record.lsn) || !record.is_page_record()) continue;
      want_pages.emplace_back(record.page, record.lsn, record.encoded);
      want_images += record.type == RecordType::page_image ? 1 : 0;
    }
    std::sort(want_pages.begin(), want_pages.end());

    const RunIndex index = must(reader.index(must(reader.directory()).parts.at(0)));
    for (const BlockEntry& block : index.blocks) {
      const Bytes stored = must(reader.blocks({&block, 1}));
      Bytes scratch;
      const std::size_t first = pages.size();
      must(for_each_run_record(must(open_block(stored, run.database, scratch)), [&](const LogRecord& record) {
        pages.emplace_back(record.page, record.lsn, record.encoded);
      }));
      BOOST_CHECK(std::get<0>(pages[first]) == block.first_page &&
                  std::get<1>(pages[first]) == block.first_lsn);
      BOOST_CHECK(std::get<0>(pages.back()) == block.last_page &&
                  std::get<1>(pages.back()) == block.last_lsn);
    }
    BOOST_CHECK(pages == want_pages);
    BOOST_CHECK_EQUAL(index.images.size(), want_images);
    BOOST_CHECK_LT(run.chapters_at, run.lsns.size());
  }
}

BOOST_AUTO_TEST_CASE(a_run_records_the_origin_and_the_page_count_of_attach) {
  const ModelLog log(2, 60 * kKiB);
  const Lsn fork = log.group_end(Lsn{5000});
  const Origin origin{DatabaseId{7}, fork, 400};
  Rig rig;
  must(rig.set->attach(kIdentity, {origin, fork, 500}));
  rig.lose_power();
  must(rig.set->append(kIdentity, log.append_of({fork, log.end()})));
  must(rig.write_runs());

  const RunReader first(*rig.folder->store, rig.view().runs->at(0));
  BOOST_CHECK(must(first.header()).origin == origin);
  BOOST_CHECK_EQUAL(must(rig.locate({fork})).state.page_count, 500U);
  BOOST_CHECK(rig.check(log, Rig::everything(fork)) == log.end());
  BOOST_CHECK(fails_with(rig.reader->read(rig.view(), Rig::everything()), Errc::gap));
  BOOST_CHECK(fails_with(rig.set->attach(kIdentity, {}), Errc::wrong_identity));
}

BOOST_AUTO_TEST_CASE(the_bloom_filter_misses_no_page_and_rules_out_most_others) {
  std::vector<PageId> pages(2000);
  for (std::uint32_t i = 0; i < pages.size(); ++i) pages[i] = PageId{i * 1000 + i % 7};
  const BloomFilter filter = BloomFilter::from_bits(BloomFilter(pages).bits());
  int neighbours = 0;
  int ranges = 0;
  for (const PageId page : pages) {
    BOOST_REQUIRE(filter.may_contain({page, page + 1}));
    BOOST_REQUIRE(filter.may_contain({PageId{page.value / 128 * 128}, page + 1}));
    neighbours += filter.may_contain({page + 1, page + 2}) ? 1 : 0;
    ranges += filter.may_contain({page + 100, page + 228}) ? 1 : 0;
  }
  BOOST_CHECK_LT(neighbours, 60);
  BOOST_CHECK_LT(ranges, 60);
  BOOST_CHECK(!BloomFilter().may_contain({PageId{}, PageId::max()}));
}

BOOST_AUTO_TEST_CASE(the_index_cache_keeps_to_its_bound_and_makes_way_for_new_runs) {
  const ModelLog log(3, 400 * kKiB);
  Rig rig;
  rig.archive(log);
  const std::vector<RunInfo> runs = *rig.view().runs;
  constexpr std::size_t kLimit = 2 * kKiB;
  IndexCache cache(*rig.folder->store, kLimit);
  const auto is_cached = [&](const RunInfo& run) { return must(cache.get(run)) == must(cache.get(run)); };

  const auto first = must(cache.get(runs.front()));
  for (const RunInfo& run : runs) must(cache.get(run));
  BOOST_CHECK(must(cache.get(runs.front())) == first);
  BOOST_CHECK(!is_cached(runs.back()));
  for (int lookups = 0; lookups < 100; ++lookups) cache.begin_lookup();
  BOOST_CHECK(is_cached(runs.back()));
  BOOST_CHECK_LE(cache.memory_bytes(), kLimit);
}

BOOST_AUTO_TEST_CASE(workspaces_of_many_databases_and_tiny_records_stay_within_the_budget) {
  constexpr std::uint64_t kRunSize = 8 * kMiB;
  const ModelLog log(4, 300 * kKiB, {.max_redo_bytes = 0});
  Rig rig(1, kRunSize);
  for (std::uint64_t database = 1; database <= 24; ++database) {
    const Identity identity{DatabaseId{database}, Epoch{1}};
    if (!rig.set->has_room()) must(rig.write_runs());
    BOOST_REQUIRE(rig.set->has_room());
    must(rig.set->attach(identity, {}));
    must(rig.set->append(identity, log.append_of({{}, log.end()}, identity.database)));
    BOOST_REQUIRE_LT(rig.set->memory_bytes(), workspace_budget_bytes(kRunSize) + 4 * kMiB);
  }
  must(rig.write_runs());
  std::size_t runs = 0;
  for (const ArchiveStatus& status : rig.set->status()) runs += status.runs;
  BOOST_CHECK_GT(runs, 0U);

  Rig small(1, 64 * kKiB);
  small.archive(log);
  BOOST_CHECK_LT(small.view().runs->at(0).lsns.size(), 48 * kKiB);
  BOOST_CHECK(small.check_all(log) == log.end());
}

BOOST_AUTO_TEST_CASE(a_group_larger_than_a_run_stays_whole) {
  Bytes group;
  append_record(group, {.type = RecordType::mark});
  const Bytes redo(8000, 'r');
  for (std::uint32_t page = 0; page < 40; ++page) {
    append_record(group, {.type = RecordType::page_image,
                          .group_goes_on = page < 39,
                          .lsn = Lsn{group.size()},
                          .page = PageId{page},
                          .redo = redo});
  }
  UnsortedLog log({}, {}, 16 * kKiB);
  log.add(must(Batch::parse({}, group)));
  BOOST_REQUIRE_EQUAL(log.sealed().size(), 1U);
  BOOST_CHECK(log.sealed().front()->bytes() == group);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
