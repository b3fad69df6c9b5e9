#include "node/restore/undo_fetcher.hpp"

#include <boost/test/unit_test.hpp>

#include "common/format/block.hpp"
#include "common/format/run_block.hpp"
#include "common/peers/archive.hpp"
#include "tests/support/results.hpp"

namespace regrow::node {
namespace {

// A log of open transactions that wrote in turn, and an archiver that has it in its tail.
struct ArchivedLosers {
  static constexpr Identity kOwner{DatabaseId{7}, Epoch{2}};
  static constexpr std::size_t kSliceRecords = 1000;

  void write(std::size_t transactions, std::size_t records_each, std::size_t undo_bytes = 20) {
    next.resize(transactions);
    std::vector<Lsn> first(transactions);
    for (std::size_t number = 0; number < transactions * records_each; ++number) {
      const std::size_t who = number % transactions;
      const Lsn lsn{log.size()};
      if (first[who] == Lsn{}) first[who] = lsn;
      const Bytes undo = body_at(lsn) + Bytes(undo_bytes, '.');
      const PageId page{static_cast<std::uint32_t>(number / 50)};
      append_record(log, {.type = RecordType::page_change,
                          .lsn = lsn,
                          .page = page,
                          .txn = first[who],
                          .undo_next = next[who],
                          .redo = "what rollback does not need",
                          .body = undo});
      next[who] = {lsn, page};
    }
  }

  static Bytes body_at(Lsn lsn) { return fmt::format("undo of {}", lsn.value); }

  Bytes answer(const Bytes& request) {
    const archiver::Request decoded = archiver::decode_request(request);
    const auto& lookup = std::get<archiver::Lookup>(decoded.body);
    ++(lookup.urgent ? lookups : slices);
    if (refuses_scans && !lookup.urgent) return archiver::encode_reply(decoded.id, Error{Errc::corrupt, ""});
    RunBlockBuilder block;
    std::vector<Bytes> blocks;
    auto at = std::ranges::lower_bound(starts(), lookup.lsns.begin);
    for (; at != starts().end() && *at < lookup.lsns.end && blocks.size() < kSliceRecords; ++at) {
      block.clear();
      block.add(*at, decode_record(*at, ByteView(log).substr(at->value)).value().encoded);
      append_block(blocks.emplace_back(), kOwner.database, Codec::none, block.contents());
    }
    const bool more = at != starts().end() && *at < lookup.lsns.end;
    return archiver::encode_reply(
        decoded.id,
        archiver::SliceView{
            {lookup.lsns.begin, more ? *at : lookup.lsns.end}, {blocks.begin(), blocks.end()}, more});
  }

  const std::vector<Lsn>& starts() {
    if (starts_.empty()) {
      test::must(for_each_record(Lsn{1}, ByteView(log).substr(1),
                                 [&](const LogRecord& each) { starts_.push_back(each.lsn); }));
    }
    return starts_;
  }

  // Follows each transaction's chain as rollback does, and gives the number of records.
  std::size_t roll_back() {
    std::size_t undone = 0;
    while (std::ranges::any_of(next, [](RecordRef each) { return each.lsn != Lsn{}; })) {
      for (const RecordRef wanted : next) {
        if (wanted.lsn != Lsn{}) fetcher.add(wanted);
      }
      for (const Bytes& request : fetcher.take_requests(false)) fetcher.on_reply(answer(request));
      for (const LogRead& read : fetcher.take_records()) {
        RecordRef& wanted = *std::ranges::find(next, read.record, &RecordRef::lsn);
        for (; wanted.lsn >= read.start; ++undone) {
          const auto record =
              decode_record(wanted.lsn, ByteView(*read.bytes).substr(wanted.lsn - read.start));
          if (!record) break;
          if (!record->body.starts_with(body_at(wanted.lsn))) BOOST_FAIL("a record has another's undo");
          wanted = record->undo_next;
        }
      }
    }
    return undone;
  }

  Bytes log = "-";  // No record has LSN 0.
  std::vector<RecordRef> next;
  UndoFetcher fetcher{kOwner};
  bool refuses_scans = false;
  std::size_t lookups = 0;
  std::size_t slices = 0;

 private:
  std::vector<Lsn> starts_;
};

BOOST_FIXTURE_TEST_SUITE(undo_from_the_archive, ArchivedLosers)

BOOST_AUTO_TEST_CASE(large_transactions_share_one_scan_which_is_then_forgotten) {
  write(3, 10'000);
  BOOST_TEST(roll_back() == 30'000U);
  BOOST_TEST(slices <= 30U);
  BOOST_TEST(lookups < 200U);
  for (int round = 0; round < 100; ++round) fetcher.take_requests(true);
  BOOST_TEST(fetcher.is_idle());
}

BOOST_AUTO_TEST_CASE(small_transactions_need_no_scan) {
  write(100, 10);
  BOOST_TEST(roll_back() == 1000U);
  BOOST_TEST(slices == 0U);
}

BOOST_AUTO_TEST_CASE(more_undo_than_memory_holds_takes_a_few_scans) {
  write(1, 20'000, 2000);
  BOOST_TEST(roll_back() == 20'000U);
  BOOST_TEST((slices > 20U && lookups < 200U));
}

BOOST_AUTO_TEST_CASE(a_scan_that_fails_does_not_stop_the_rollback) {
  write(1, 200);
  refuses_scans = true;
  BOOST_TEST(roll_back() == 200U);
  BOOST_TEST(slices > 0U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
