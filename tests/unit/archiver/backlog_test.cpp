#include "archiver/tail/tail_reader.hpp"
#include "tests/unit/archiver/served.hpp"

namespace regrow::archiver {
namespace {

struct Copying : Served {
  explicit Copying(std::size_t log_bytes = 300 * kKiB) : log(1, log_bytes) { switch_to(ArchiverMode::copy); }

  void switch_to(ArchiverMode mode) {
    settings.archiver.mode = mode;
    restart();
  }

  void append_until(Lsn until, std::size_t batch_bytes = 3000) {
    while (end < std::min(until, log.end())) {
      const Lsn from = std::exchange(end, log.group_end(end + batch_bytes));
      BOOST_REQUIRE(call(request(log.append_of({from, end}))).durable_lsn == end);
    }
  }

  // Gives the log that came as it is, and not from runs or workspaces.
  Bytes scan(Lsn from) {
    Bytes scanned;
    for (Bytes cursor; from < end;) {
      const Slice slice = call(request(Lookup{{PageId{}, PageId::max()}, {from, end}, cursor, true})).slice;
      LogBlocks blocks;
      for (const Bytes& block : slice.extents) blocks.stored += block;
      if (slice.log_begin)
        scanned +=
            must(blocks.unpack(kIdentity.database)).substr(from - *slice.log_begin, slice.lsns.end - from);
      BOOST_REQUIRE(slice.lsns.end > from || slice.more);
      from = slice.lsns.end;
      cursor = slice.cursor;
    }
    return scanned;
  }

  ModelLog log;
  Lsn end;
};

BOOST_FIXTURE_TEST_SUITE(copy_mode, Copying)

BOOST_AUTO_TEST_CASE(the_log_survives_crashes_and_is_read_in_order_without_being_sorted) {
  for (std::uint64_t part = 1; part <= 3; ++part) {
    append_until(Lsn{part * 110 * kKiB});
    restart();
  }
  const Lsn middle = log.group_end(Lsn{100 * kKiB});
  BOOST_CHECK(scan({}) == log.bytes({{}, log.end()}));
  BOOST_CHECK(scan(middle) == log.bytes({middle, log.end()}));
  static_cast<void>(world.run_until([] { return false; }, 3 * kLingeringInterval));
  const ArchiveStatus archive = status().at(0);
  BOOST_TEST(archive.runs == 0U);
  BOOST_CHECK((archive.stretches == std::vector{LsnRange{{}, log.end()}}));
}

BOOST_AUTO_TEST_CASE(a_frame_is_compressed_only_if_that_makes_it_smaller) {
  for (const Bytes& records : {Bytes(4000, 'x'), Bytes("short")}) {
    const Bytes stored = encode_tail_frame(kIdentity.database, 64, Lsn{9}, records, Codec::lz4);
    Bytes scratch;
    const TailFrame frame =
        decode_tail_frame(stored, 64, kIdentity.database, Lsn{9}, nullptr, scratch).value();
    BOOST_TEST(frame.log_bytes == records.size());
    BOOST_TEST(frame.is_compressed() == (records.size() == 4000));
  }
}

BOOST_AUTO_TEST_CASE(a_lookup_sorts_the_backlog_first_and_later_log_is_copied_again) {
  append_until(Lsn{150 * kKiB});
  const Lsn sorted = end;
  BOOST_CHECK(check(log, Rig::everything(), true) == sorted);
  BOOST_REQUIRE(world.run_until([&] { return tail_files() <= 2; }));
  const std::uint32_t runs = status().at(0).runs;
  BOOST_TEST(runs > 4U);

  append_until(log.end());
  BOOST_CHECK(scan({}) == log.bytes({sorted, log.end()}));
  BOOST_TEST(status().at(0).runs <= runs + 1);
  restart();
  const Answer located = call(request(Locate{}));
  BOOST_CHECK(located.handover.state == log.state_at(log.end()));
  BOOST_CHECK(check(log, Rig::everything(), false) == log.end());
}

BOOST_AUTO_TEST_CASE(a_takeover_knows_the_open_transactions_without_a_sort) {
  append_until(Lsn{100 * kKiB});
  restart();
  const Answer taken = call(request(TakeOver{7}, {kIdentity.database, Epoch{2}}));
  BOOST_CHECK((taken.handover.lsns == LsnRange{{}, end} && taken.handover.state == log.state_at(end)));
  BOOST_TEST(status().at(0).runs == 0U);
}

BOOST_AUTO_TEST_CASE(a_repeat_must_match_the_backlog) {
  append_until(Lsn{100 * kKiB});
  const LsnRange repeated{log.group_end(Lsn{10 * kKiB}), log.group_end(Lsn{60 * kKiB})};
  BOOST_CHECK(call(request(log.append_of(repeated))).durable_lsn == end);
  const Lsn fork = log.group_end(Lsn{50 * kKiB});
  const ModelLog other(1, 300 * kKiB, {.forks = {fork}});
  const Answer refused = call(request(other.append_of({repeated.begin, other.group_end(repeated.end)})));
  BOOST_CHECK(!refused.outcome && refused.outcome.error().code == Errc::condition_failed);
}

BOOST_AUTO_TEST_CASE(damage_in_the_backlog_fails_the_lookup_and_names_the_file) {
  append_until(log.end());
  const std::string path = machine.disk().files_under("/archive/tail").at(3);
  machine.disk().overwrite(path, 5000, "rot");
  const Answer reply = call(lookup_request(Rig::everything(), false));
  BOOST_REQUIRE(!reply.outcome);
  BOOST_CHECK(reply.outcome.error().code == Errc::corrupt);
  BOOST_TEST(reply.outcome.error().message.find(path) != std::string::npos);
}

BOOST_AUTO_TEST_CASE(a_switch_to_sorted_sorts_even_a_backlog_that_exceeds_memory) {
  Copying large(workspace_budget_bytes(16 * kKiB) + 4 * kMiB);
  large.settings.archiver.run_size = 2 * kMiB;
  large.restart();
  large.append_until(Lsn{large.log.end().value - kMiB}, 2 * kMiB);
  large.switch_to(ArchiverMode::sorted);
  large.append_until(large.log.end());
  BOOST_REQUIRE(large.world.run_until([&] { return large.tail_files() <= 2; }));
  const Lookup lookup{{PageId{10}, PageId{14}}, {{}, Lsn::max()}, {}};
  BOOST_CHECK(large.check(large.log, lookup, false) == large.log.end());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::archiver
