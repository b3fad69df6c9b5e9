// What "Instant restore after a media failure" (Sauer, Graefe and Härder) says of restore itself, in the rest
// of its section III.

#include <boost/test/unit_test.hpp>

#include "common/format/block.hpp"
#include "common/peers/backup.hpp"
#include "tests/paper/cluster.hpp"

namespace regrow::node {
namespace {

// Far enough into the table that the background pass does not begin with its page.
constexpr std::size_t kFarRow = 1000;

bool is_restored(SegmentState state) {
  return state == SegmentState::restored || state == SegmentState::restored_on_demand;
}

std::vector<std::uint32_t> sizes_of(const std::vector<PageRange>& ranges) {
  std::vector<std::uint32_t> sizes;
  sizes.reserve(ranges.size());
  for (const PageRange range : ranges) sizes.push_back(range.size());
  return sizes;
}

// Loses the device, holds back the restore of segments, and reads the far row. Returns that row's page.
PageId miss_far_row(Cluster& cluster) {
  cluster.held.insert(Lane::segment_rebuilds);
  cluster.destroy_data_file();
  cluster.read(kFarRow);
  BOOST_REQUIRE(cluster.page_rebuilds.size() == 1);
  return cluster.page_rebuilds[0].begin;
}

BOOST_AUTO_TEST_SUITE(segments)

BOOST_AUTO_TEST_CASE(a_segment_as_large_as_the_device_is_single_pass_restore) {
  Cluster cluster({.segment_pages = kMaxFetchPages});
  cluster.destroy_data_file();
  cluster.finish_restore();
  const PageRange device{{}, PageId{cluster.engine().page_count()}};
  BOOST_CHECK(cluster.segment_rebuilds == std::vector{device});
  std::vector<PageId> in_order;
  for (PageId page; page < device.end; ++page) in_order.push_back(page);
  BOOST_CHECK(cluster.pages_written == in_order);
  BOOST_TEST(cluster.pages_read.empty());
  BOOST_CHECK(cluster.contents() == cluster.committed);
}

BOOST_AUTO_TEST_CASE(a_segment_of_one_page_is_single_page_repair) {
  Cluster cluster({.segment_pages = 1});
  const PageId page = miss_far_row(cluster);
  const std::size_t begun = cluster.segment_rebuilds.size();
  cluster.finish_restore();
  BOOST_CHECK(cluster.segment_rebuilds.at(begun) == (PageRange{page, page + 1}));
  BOOST_CHECK(sizes_of(cluster.segment_rebuilds) ==
              std::vector<std::uint32_t>(cluster.segment_rebuilds.size(), 1));
  const Bytes restored = cluster.stored_page(page);

  cluster.restart_and_read(0);
  cluster.disk.overwrite(cluster.data_path(), DataFile::offset_of(page), "rot");
  cluster.read(kFarRow);
  BOOST_CHECK(cluster.page_rebuilds == std::vector(2, PageRange{page, page + 1}));
  BOOST_TEST((cluster.status().pages_repaired == 1 && !cluster.engine().is_restoring()));
  cluster.stop();
  BOOST_CHECK(cluster.stored_page(page) == restored);
}

BOOST_AUTO_TEST_CASE(a_busy_node_writes_from_its_pool_the_segments_that_are_whole_there) {
  constexpr std::size_t kRows = 160;
  Cluster cluster({.rows = kRows, .segment_pages = 4});
  cluster.contents();
  for (std::size_t row = 0; row < kRows; ++row) cluster.update(row, row + 1);
  cluster.tick();

  // The log's writer stalls while a page changes, and the rig throws if that page is written before its log.
  cluster.held = {Lane::log, Lane::segment_rebuilds};
  Txn txn = cluster.begin();
  cluster.committed[key_of(80)] = Bytes(2000, 'x');
  const Rig::RequestId request = cluster.send(txn, {put(key_of(80), Bytes(2000, 'x'))}, Ending::commit);
  BOOST_REQUIRE(cluster.waits(request));
  cluster.destroy_data_file();
  cluster.held = {Lane::log};
  cluster.drain();
  BOOST_TEST((cluster.engine().is_restoring() && !cluster.pages_written.empty()));
  cluster.finish_restore();
  cluster.succeed(request);

  std::size_t rebuilt = 0;
  for (const PageRange range : cluster.segment_rebuilds) rebuilt += range.size();
  BOOST_TEST(rebuilt < cluster.engine().page_count() / 2);
  cluster.lose_power();
  cluster.start();
  BOOST_CHECK(cluster.contents() == cluster.committed);
  BOOST_TEST((cluster.check().empty() && cluster.status().pages_repaired == 0));
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_FIXTURE_TEST_SUITE(restore_algorithm, Cluster)

BOOST_AUTO_TEST_CASE(a_restored_segment_is_read_from_the_replacement_and_a_missing_one_is_requested) {
  held = {Lane::segment_rebuilds, Lane::restore_writes};
  destroy_data_file();
  BOOST_TEST(status().segments.find(char(SegmentState::restored)) == Bytes::npos);
  held = {Lane::restore_writes};
  drain();
  held = {Lane::segment_rebuilds};
  drain();

  read(100);
  BOOST_TEST((pages_read.size() == 1 && page_rebuilds.empty()));
  BOOST_TEST(is_restored(state_of(pages_read.at(0))));
  read(kFarRow);
  BOOST_TEST((pages_read.size() == 1 && page_rebuilds.size() == 1));
  BOOST_TEST(!is_restored(state_of(page_rebuilds.at(0).begin)));
}

BOOST_AUTO_TEST_CASE(a_segment_is_fetched_from_the_backup_directly_although_it_is_compressed) {
  const PageRange segment = segment_of(PageId{200});
  const Bytes request = backupd::encode_request({1, identity(), backupd::Fetch{BackupId{}, segment}});
  // A reader that had to go through the earlier pages would trip over this.
  const std::vector<std::string> files = backupd.disk().files_under("/backup");
  const auto image =
      std::find_if(files.begin(), files.end(), [](const auto& path) { return path.ends_with(".img"); });
  BOOST_REQUIRE(image != files.end());
  backupd.disk().overwrite(*image, kFileHeaderBytes, Bytes(2 * kKiB, 'x'));

  const Bytes reply = call(settings.backup.address, request);
  Bytes pages;
  Bytes scratch;
  const auto images = must(backupd::decode_reply(reply).take<backupd::ImagesView>());
  for (const ByteView block : images.blocks) pages += must(open_block(block, identity().database, scratch));
  BOOST_TEST(pages.size() == segment.size() * kPageBytes);
  BOOST_CHECK(Page::id_of(pages) == segment.begin);
  BOOST_TEST(reply.size() < pages.size() / 4);
}

BOOST_AUTO_TEST_CASE(a_segment_counts_as_restored_only_once_its_write_has_completed) {
  held = {Lane::restore_writes};
  destroy_data_file();
  BOOST_REQUIRE(!pages_written.empty());
  const PageId page = pages_written.front();
  tick(5);
  BOOST_CHECK(state_of(page) == SegmentState::restoring);
  read(20);
  BOOST_TEST(pages_read.empty());
  held = {Lane::segment_rebuilds};
  drain();
  BOOST_TEST(is_restored(state_of(page)));
}

BOOST_AUTO_TEST_CASE(the_requested_page_reaches_the_pool_without_a_read_of_the_replacement) {
  miss_far_row(*this);
  finish_restore();
  read(kFarRow);
  BOOST_TEST((pages_read.empty() && page_rebuilds.size() == 1));
}

BOOST_AUTO_TEST_CASE(transactions_on_pages_in_the_pool_do_not_notice_the_failure) {
  Txn open = begin();
  succeed(send(open, {put(key_of(1), "written before")}));
  held = {Lane::segment_rebuilds, Lane::page_rebuilds, Lane::reads, Lane::writes};
  destroy_data_file();
  const RequestId miss = start_reading(kFarRow);
  const RequestId hit = send(open, {get(key_of(1)), put(key_of(2), "written after")}, Ending::commit);
  BOOST_TEST((waits(miss) && !waits(hit)));
  BOOST_TEST(succeed(hit).outcomes.at(0).value == "written before");
  finish_restore();
  restart_and_read(0);
  BOOST_TEST(commit({get(key_of(2))}).at(0).value == "written after");
}

BOOST_AUTO_TEST_CASE(the_work_before_the_first_answer_is_independent_of_the_size_of_the_device) {
  Cluster large({.rows = 12000});
  for (Cluster* cluster : {static_cast<Cluster*>(this), &large}) {
    cluster->restart_and_read(kFarRow - 8);
    miss_far_row(*cluster);
    BOOST_TEST(cluster->pages_written.empty());
  }
  BOOST_TEST(large.engine().page_count() > 9 * engine().page_count());
  BOOST_TEST(large.calls_to_daemons == calls_to_daemons);
  BOOST_TEST(large.bytes_from_daemons <= bytes_from_daemons + kBlockTargetBytes);
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_AUTO_TEST_SUITE(latency_and_bandwidth)

BOOST_AUTO_TEST_CASE(ever_more_contiguous_segments_are_restored_at_once_while_nobody_waits) {
  Cluster cluster({.segment_pages = 4});
  cluster.destroy_data_file();
  cluster.finish_restore();
  const std::vector<std::uint32_t> doubling{4, 8, 16, 32, 64, 128, cluster.engine().page_count() - 252};
  BOOST_TEST(sizes_of(cluster.segment_rebuilds) == doubling, boost::test_tools::per_element());
}

BOOST_AUTO_TEST_CASE(a_request_goes_ahead_of_the_background_pass_which_then_starts_small_again) {
  Cluster cluster({.segment_pages = 4});
  const PageId page = miss_far_row(cluster);
  const std::vector<PageRange>& ranges = cluster.segment_rebuilds;
  const std::size_t begun = ranges.size();
  BOOST_TEST(ranges.back().size() > 4U);
  cluster.finish_restore();
  BOOST_CHECK(ranges.at(begun) == cluster.segment_of(page));
  BOOST_CHECK(ranges.at(begun + 1) == cluster.segment_of(ranges.at(begun - 1).end));
  BOOST_CHECK(cluster.state_of(page) == SegmentState::restored_on_demand);
}

BOOST_AUTO_TEST_CASE(a_waiting_request_takes_its_page_from_a_segment_that_arrives_first) {
  Cluster cluster;
  cluster.held = {Lane::segment_rebuilds, Lane::page_rebuilds};
  cluster.destroy_data_file();
  const Rig::RequestId request = cluster.start_reading(kFarRow);
  BOOST_TEST(cluster.waits(request));
  cluster.held = {Lane::page_rebuilds};
  BOOST_TEST(!cluster.waits(request));
  BOOST_CHECK(cluster.succeed(request).outcomes.at(0).value == cluster.committed.at(key_of(kFarRow)));
  BOOST_TEST(cluster.pages_read.empty());
}

BOOST_AUTO_TEST_CASE(a_requested_segment_goes_into_the_pool_but_never_with_a_stale_page) {
  Cluster cluster;
  miss_far_row(cluster);
  cluster.update(kFarRow, kFarRow + 1);
  cluster.finish_restore();
  for (const std::size_t row : {kFarRow - 4, kFarRow, kFarRow + 4}) cluster.read(row);
  BOOST_TEST((cluster.pages_read.empty() && cluster.page_rebuilds.size() == 1));
  cluster.read(400);
  BOOST_TEST(cluster.pages_read.size() == 1U, "a cold segment stays out of the pool");
}

BOOST_AUTO_TEST_CASE(segments_that_were_hot_before_the_loss_go_first_without_a_miss) {
  Cluster cluster({.rows = 2400, .segment_pages = 128});
  for (std::size_t row = 1600; row < 2000; row += 4) cluster.read(row);
  const PageId hot = cluster.pages_read.at(cluster.pages_read.size() - 50);
  cluster.destroy_data_file();
  BOOST_TEST(cluster.page_rebuilds.empty());
  BOOST_CHECK(cluster.segment_rebuilds.at(0) == cluster.segment_of(hot));
}

BOOST_AUTO_TEST_CASE(log_that_is_still_in_the_sort_workspace_is_used) {
  Cluster cluster({.run_size = 64 * kMiB});
  // Other work goes on until the node's own log no longer has the updates.
  const Lsn updated = cluster.log_end();
  while (must(LogReader(cluster.log_folder()).oldest()) < updated) {
    cluster.commit(puts(5000, 5500, Bytes(2000, static_cast<char>(cluster.begin().id))));
    cluster.restart_and_read(0);
    cluster.tick(4);
  }
  miss_far_row(cluster);
  cluster.finish_restore();
  for (std::size_t row = 0; row < 1200; row += 3) cluster.read(row);
  for (const std::string& path : cluster.archiver.disk().files_under("/archive"))
    BOOST_TEST(!path.ends_with(".run"));
}

BOOST_FIXTURE_TEST_CASE(log_that_is_not_archived_yet_is_used_and_not_waited_for, Cluster) {
  held = {Lane::archive};
  update(kFarRow, kFarRow + 1);
  restart_and_read(0);
  miss_far_row(*this);
  held = {Lane::archive};
  run_until([&] { return !engine().is_restoring(); });
  restart_and_read(kFarRow);
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_FIXTURE_TEST_SUITE(coordination, Cluster)

BOOST_AUTO_TEST_CASE(requests_for_one_page_or_one_segment_are_coalesced) {
  held = {Lane::segment_rebuilds, Lane::page_rebuilds};
  destroy_data_file();
  std::vector<RequestId> readers;
  for (const std::size_t row : {kFarRow, kFarRow + 1, kFarRow, kFarRow + 4})
    readers.push_back(start_reading(row));
  BOOST_TEST(waits(readers[0]));
  BOOST_REQUIRE(page_rebuilds.size() == 2);
  const PageRange segment = segment_of(page_rebuilds[0].begin);
  BOOST_REQUIRE(segment.contains(page_rebuilds[1].begin));
  finish_restore();
  for (const RequestId reader : readers) succeed(reader);
  BOOST_TEST(std::count_if(segment_rebuilds.begin(), segment_rebuilds.end(),
                           [&](PageRange range) { return range.overlaps(segment); }) == 1);
}

BOOST_AUTO_TEST_CASE(three_states_keep_a_segment_from_being_restored_twice) {
  held = {Lane::segment_rebuilds};
  destroy_data_file();
  read(100);
  read(kFarRow);
  BOOST_CHECK(state_of(page_rebuilds.at(0).begin) == SegmentState::restoring);
  BOOST_CHECK(state_of(page_rebuilds.at(1).begin) == SegmentState::missing);
  finish_restore();
  for (const PageRange missed : page_rebuilds) BOOST_TEST(is_restored(state_of(missed.begin)));

  std::sort(segment_rebuilds.begin(), segment_rebuilds.end(),
            [](PageRange a, PageRange b) { return a.begin < b.begin; });
  PageId next;
  for (const PageRange range : segment_rebuilds) BOOST_CHECK(std::exchange(next, range.end) == range.begin);
  BOOST_TEST(next.value == engine().page_count());
}

BOOST_AUTO_TEST_CASE(a_transaction_that_aborts_during_restore_requests_its_pages_like_any_other) {
  Txn txn = begin();
  succeed(send(txn, puts(400, 1100, Bytes(2000, 'x'))));
  held = {Lane::segment_rebuilds};
  destroy_data_file();
  succeed(send(txn, {}, Ending::rollback));
  run_until([&] { return status().open_transactions == 0; });
  BOOST_TEST((engine().is_restoring() && page_rebuilds.size() > 64));
  finish_restore();
  restart_and_read(0);
  BOOST_CHECK(contents() == committed);
}

BOOST_AUTO_TEST_CASE(restart_and_restore_run_together_when_one_fault_causes_both) {
  Txn loser = begin();
  succeed(send(loser, puts(900, 1100, Bytes(2000, 'x'))));
  update(0, 100);
  lose_power();
  disk.destroy(data_path());
  held = {Lane::segment_rebuilds};
  start();
  BOOST_CHECK(contents() == committed);
  BOOST_TEST(engine().is_restoring());
  finish_restore();
  BOOST_TEST(check().empty());
}

BOOST_AUTO_TEST_CASE(a_crash_loses_at_most_a_second_of_the_progress) {
  Cluster cluster({.rows = 2400, .segment_pages = 1});
  cluster.held = {Lane::segment_rebuilds};
  cluster.destroy_data_file();
  const auto done = [&] {
    return std::ranges::count(cluster.status().segments, char(SegmentState::restored));
  };
  for (const std::uint64_t ticks : {25, 29, 38}) {
    std::vector<std::ptrdiff_t> done_at_tick;
    // Every fifth tick, the pass gets one step further.
    for (std::uint64_t tick = 0; tick < ticks; ++tick) {
      cluster.held = {Lane::restore_writes};
      if (tick % 5 == 0) cluster.drain();
      cluster.held = {Lane::segment_rebuilds};
      cluster.tick();
      done_at_tick.push_back(done());
    }
    const std::ptrdiff_t second_ago = done_at_tick[ticks - 1 - kTicksPerSecond];
    BOOST_REQUIRE(0 < second_ago && second_ago < done_at_tick.back());
    // R8: a loss of power also shows whether progress was saved ahead of the sync.
    cluster.lose_power();
    cluster.start();
    BOOST_TEST(done() >= second_ago);
  }
  cluster.finish_restore();
  BOOST_CHECK(cluster.contents() == cluster.committed);
  BOOST_TEST(cluster.status().pages_repaired == 0U);
}

BOOST_AUTO_TEST_CASE(after_a_crash_during_restore_each_replays_its_own_range_of_the_history) {
  held = {Lane::restore_writes};
  destroy_data_file();
  held = {Lane::segment_rebuilds};
  tick(ticks_in(std::chrono::seconds(3)));
  const PageId restored_to = segment_rebuilds.at(2).end;
  update(100, 101);
  update(kFarRow, kFarRow + 1);
  lose_power();
  page_rebuilds.clear();
  segment_rebuilds.clear();
  start();

  read(100);
  BOOST_TEST(page_rebuilds.empty(), "redo alone brings a restored page up to date");
  read(kFarRow);
  finish_restore();
  for (const PageRange range : segment_rebuilds) BOOST_CHECK(range.begin >= restored_to);
  BOOST_CHECK(contents() == committed);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
