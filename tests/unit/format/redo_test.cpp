#include "common/format/redo.hpp"

#include <array>
#include <boost/test/unit_test.hpp>
#include <functional>
#include <random>
#include <set>

#include "common/format/block.hpp"
#include "common/format/replay.hpp"
#include "common/format/run_block.hpp"
#include "tests/support/results.hpp"

namespace regrow {
namespace {

using test::fails_with;
using test::must;

constexpr DatabaseId kRedoDatabase{0x1234};

// Pages that change at random through redo, the log of it, and the cells that each should have.
struct History {
  static constexpr std::uint32_t kPages = 4;
  using Row = std::tuple<Bytes, Bytes, std::uint8_t>;

  History() {
    append_record(log, {.type = RecordType::mark, .body = "start"});
    Bytes empty(kPageBytes, '\0');
    TreePage(Page(empty.data())).format(0);
    encode_image(redo, Page(empty.data()));
    for (std::uint32_t id = 0; id < kPages; ++id) record(id, RecordType::page_image);
  }

  TreePage page(std::uint32_t id) { return TreePage(Page(pages.data() + id * kPageBytes)); }
  Lsn end() const { return Lsn{log.size()}; }
  ByteView log_in(LsnRange lsns) const { return ByteView(log).substr(lsns.begin.value, lsns.size()); }

  LogRecord next_record(std::uint32_t id, RecordType type = RecordType::page_change) {
    return {.type = type, .lsn = end(), .page = PageId{id}, .previous = page(id).lsn(), .redo = redo};
  }

  void record(std::uint32_t id, RecordType type = RecordType::page_change) {
    const LogRecord next = next_record(id, type);
    if (apply_redo(page(id), next) != RedoOutcome::applied) BOOST_FAIL("redo fails at " << next.lsn.value);
    append_record(log, next);
  }

  void record_image(std::uint32_t id) {
    encode_image(redo, page(id));
    record(id, RecordType::page_image);
  }

  // Leaves a change that fits the page in `redo`, and makes it in `cells`.
  void choose_change(std::uint32_t id, std::vector<Row>& cells) {
    std::size_t room = kPageBytes - TreePage::kSlotsAt;
    for (const Row& row : cells) room -= TreePage::footprint({std::get<0>(row), std::get<1>(row)});
    if (room != page(id).free_bytes()) BOOST_FAIL("free bytes are miscounted");
    const Bytes added(random() % (random() % 8 == 0 ? 2600 : 200), static_cast<char>(random()));
    const Bytes key(random() % 30, static_cast<char>(random()));
    const auto flags = static_cast<std::uint8_t>(random());

    if (cells.empty() || (random() % 2 == 0 && TreePage::footprint({key, added}) <= room)) {
      const std::size_t slot = random() % (cells.size() + 1);
      cells.insert(cells.begin() + slot, {key, added, flags});
      return encode_insert(redo, slot, {key, added, flags});
    }
    const std::size_t slot = random() % cells.size();
    if (random() % 4 == 0) {
      const std::size_t count = std::min(1 + random() % 3, cells.size() - slot);
      cells.erase(cells.begin() + slot, cells.begin() + slot + count);
      return encode_erase(redo, slot, count);
    }
    auto& [old_key, value, old_flags] = cells[slot];
    const std::size_t at = random() % (value.size() + 1);
    const std::size_t removed = random() % (value.size() - at + 1);
    const std::size_t growth = std::min(room, TreePage::kMaxCellPayload - old_key.size() - value.size());
    const ByteView part = ByteView(added).substr(0, removed + (random() % 2 == 0 ? 0 : growth));
    value.replace(at, removed, part);
    old_flags = flags;
    encode_splice(redo, slot, at, removed, part, flags);
  }

  Lsn change(int count) {
    for (; count > 0; --count) {
      const std::uint32_t id = random() % kPages;
      choose_change(id, model[id]);
      record(id);
    }
    return end();
  }

  bool matches_model(std::uint32_t id) {
    std::vector<Row> cells;
    for (std::size_t slot = 0; slot < page(id).count(); ++slot) {
      const Cell cell = page(id).cell(slot);
      cells.emplace_back(cell.key, cell.value, cell.flags);
    }
    return page(id).is_well_formed() && cells == model[id];
  }

  std::mt19937_64 random{1};
  Bytes pages = Bytes(kPages * kPageBytes, '\0');
  std::array<std::vector<Row>, kPages> model;
  Bytes log;
  Bytes redo;
};

BOOST_FIXTURE_TEST_SUITE(redo_of_a_page, History)

BOOST_AUTO_TEST_CASE(random_changes_and_images_agree_with_a_list_of_cells) {
  for (int round = 0; round < 2000; ++round) {
    change(10);
    if (round % 7 == 0) record_image(round % kPages);
    for (std::uint32_t id = 0; id < kPages; ++id) BOOST_REQUIRE(matches_model(id));
  }
}

BOOST_AUTO_TEST_CASE(lower_bound_orders_keys_as_unsigned_bytes) {
  std::set<Bytes> keys;
  const auto random_key = [&] {
    Bytes key(random() % 20, '\x80');
    for (int left = 0; left < 2 && !key.empty(); ++left)
      key[random() % key.size()] = static_cast<char>(random());
    return key;
  };
  while (keys.size() < 300) keys.insert(random_key());
  for (const Bytes& key : keys) page(0).insert(page(0).count(), {key, ""});
  for (int count = 0; count < 2000; ++count) {
    const Bytes key = random_key();
    BOOST_REQUIRE_EQUAL(page(0).lower_bound(key), std::distance(keys.begin(), keys.lower_bound(key)));
  }
}

BOOST_AUTO_TEST_CASE(a_change_needs_the_exact_page_and_an_image_any_older_one) {
  change(50);
  const Bytes before = pages;
  encode_insert(redo, 0, {"", ""});
  LogRecord next = next_record(0);
  next.previous = next.previous + 1;
  BOOST_CHECK(apply_redo(page(0), next) == RedoOutcome::gap);
  next.lsn = page(0).lsn();
  BOOST_CHECK(apply_redo(page(0), next) == RedoOutcome::present);
  BOOST_CHECK(pages == before);

  encode_image(redo, page(1));
  next = next_record(1, RecordType::page_image);
  BOOST_CHECK(apply_redo(page(0), next) == RedoOutcome::applied);
  model[0] = model[1];
  BOOST_TEST((matches_model(0) && page(0).id() == PageId{1} && page(0).lsn() == next.lsn));
}

BOOST_AUTO_TEST_CASE(a_change_that_does_not_fit_is_invalid) {
  const Bytes largest(TreePage::kMaxCellPayload, 'v');
  const auto is_invalid = [&] { return apply_redo(page(0), next_record(0)) == RedoOutcome::invalid; };
  encode_insert(redo, 0, {"k", largest});
  BOOST_TEST(is_invalid());
  encode_insert(redo, 1, {"k", "v"});
  BOOST_TEST(is_invalid());
  encode_insert(redo, 0, {"", largest});
  for (int count = 0; count < 3; ++count) record(0);
  encode_insert(redo, 0, {"k", "v"});
  BOOST_TEST(is_invalid());
  encode_erase(redo, 2, 2);
  BOOST_TEST(is_invalid());
  encode_splice(redo, 0, largest.size(), 1, "", 0);
  BOOST_TEST(is_invalid());
  encode_splice(redo, 0, 0, 0, "v", 0);
  BOOST_TEST(is_invalid());
  encode_splice(redo, 3, 0, 0, "", 0);
  BOOST_TEST(is_invalid());
  encode_write(redo, 100, "a tree takes no raw bytes");
  BOOST_TEST(is_invalid());

  page(0).set_kind(PageKind::space_map);
  for (const std::size_t at : {kPageBodyAt, kPageBytes - 1}) {
    encode_write(redo, at, "ab");
    BOOST_TEST(is_invalid());
  }
  encode_write(redo, kPageBytes - 2, "ab");
  record(0);
  BOOST_TEST(page(0).view().ends_with("ab"));
}

BOOST_AUTO_TEST_CASE(damaged_redo_is_invalid_or_leaves_a_well_formed_page_and_spares_its_neighbours) {
  std::size_t refused = 0;
  for (int round = 0; round < 4000; ++round) {
    change(1);
    const Bytes before = pages;
    const bool is_image = round % 4 == 0;
    std::vector<Row> cells = model[1];
    is_image ? encode_image(redo, page(1)) : choose_change(1, cells);
    if (round % 3 == 0) {
      redo.resize(random() % redo.size());
    } else {
      redo[random() % std::min<std::size_t>(redo.size(), is_image ? 30 : 6)] = static_cast<char>(random());
    }
    const RedoOutcome outcome =
        apply_redo(page(1), next_record(1, is_image ? RecordType::page_image : RecordType::page_change));
    refused += outcome == RedoOutcome::invalid;
    BOOST_REQUIRE(outcome == RedoOutcome::invalid || page(1).kind() == PageKind::space_map ||
                  page(1).is_well_formed());
    before.copy(page(1).data(), kPageBytes, kPageBytes);
    BOOST_REQUIRE(pages == before);
  }
  BOOST_TEST(refused > 1000U);
}

BOOST_AUTO_TEST_SUITE_END()

// A fuzzy backup, whose pages are ahead of its minLSN, and then three stretches of log.
struct Backed : History {
  Backed() {
    min_lsn = change(200);
    change(20);
    append_block(image, kRedoDatabase, Codec::zstd, pages);
    first_end = change(200);
    second_end = change(200);
    change(200);
  }

  // The run block for these LSNs, without the records that `keep` turns down.
  Bytes run(LsnRange lsns, const std::function<bool(const LogRecord&)>& keep = {},
            DatabaseId database = kRedoDatabase) const {
    RunBlockBuilder builder;
    for (std::uint32_t id = 0; id < kPages; ++id) {
      must(for_each_record(lsns.begin, log_in(lsns), [&](const LogRecord& record) {
        if (record.page.value == id && (!keep || keep(record))) builder.add(record.lsn, record.encoded);
      }));
    }
    Bytes block;
    append_block(block, database, Codec::lz4, builder.contents());
    return block;
  }

  Replay begin(Lsn target, PageRange range = {PageId{0}, PageId{kPages}}) {
    rebuilt.assign(range.size() * kPageBytes, '?');
    Replay replay(kRedoDatabase, range, target, rebuilt.data());
    must(replay.load_images(min_lsn, kPages, std::array{ByteView(image)}));
    return replay;
  }

  static Status apply(Replay& replay, LsnRange cover, ByteView block) {
    return replay.apply_slice(cover, {&block, 1});
  }
  Status apply(Replay& replay, LsnRange cover) const { return apply(replay, cover, run(cover)); }

  Lsn min_lsn;
  Lsn first_end;
  Lsn second_end;
  Bytes image;
  Bytes rebuilt;
};

BOOST_FIXTURE_TEST_SUITE(replaying, Backed)

BOOST_AUTO_TEST_CASE(image_runs_and_log_give_the_same_bytes_even_with_repeats_and_stop_at_the_target) {
  const Bytes at_target = pages;
  Replay replay = begin(end(), {PageId{1}, PageId{3}});
  change(50);
  must(apply(replay, {min_lsn, first_end}));
  must(apply(replay, {min_lsn, second_end}));
  must(replay.apply_log(first_end, log_in({first_end, end()})));
  must(replay.finish());
  BOOST_CHECK(rebuilt == at_target.substr(kPageBytes, 2 * kPageBytes));
}

BOOST_AUTO_TEST_CASE(pages_newer_than_the_backup_come_from_the_log_alone) {
  rebuilt.assign(pages.size(), '?');
  Replay replay(kRedoDatabase, {PageId{0}, PageId{kPages}}, end(), rebuilt.data());
  must(replay.load_images({}, 0, {}));
  must(replay.apply_log({}, log));
  must(replay.finish());
  BOOST_CHECK(rebuilt == pages);
}

BOOST_AUTO_TEST_CASE(a_hole_in_the_cover_is_a_gap) {
  Replay replay = begin(end());
  BOOST_TEST(fails_with(replay.apply_slice({min_lsn + 1, first_end}, {}), Errc::gap));
  must(apply(replay, {min_lsn, first_end}));
  BOOST_TEST(fails_with(apply(replay, {second_end, end()}), Errc::gap));
  BOOST_TEST(fails_with(replay.apply_log(second_end, log_in({second_end, end()})), Errc::gap));
  BOOST_TEST(fails_with(replay.finish(), Errc::gap));
}

BOOST_AUTO_TEST_CASE(a_missing_record_is_a_gap_unless_a_later_image_supersedes_it) {
  const PageId hit = decode_record(first_end, log_in({first_end, end()})).value().page;
  const auto replay_without_it = [&] {
    Replay replay = begin(end());
    must(apply(replay, {min_lsn, end()},
               run({min_lsn, end()}, [&](const LogRecord& record) { return record.lsn != first_end; })));
    return replay.finish();
  };
  BOOST_TEST(fails_with(replay_without_it(), Errc::gap));
  record_image((hit.value + 1) % kPages);
  BOOST_TEST(fails_with(replay_without_it(), Errc::gap));
  record_image(hit.value);
  change(20);
  must(replay_without_it());
  BOOST_CHECK(rebuilt == pages);
}

BOOST_AUTO_TEST_CASE(a_backup_that_lacks_a_page_or_holds_part_of_one_is_refused) {
  Replay replay = begin(end());
  for (const std::size_t size : {2 * kPageBytes, 4 * kPageBytes - 1}) {
    Bytes block;
    append_block(block, kRedoDatabase, Codec::none, ByteView(pages).substr(0, size));
    BOOST_TEST(fails_with(replay.load_images(min_lsn, kPages, std::array{ByteView(block)}),
                          size % kPageBytes == 0 ? Errc::gap : Errc::corrupt));
  }
}

BOOST_AUTO_TEST_CASE(the_images_and_runs_of_another_database_are_refused) {
  const DatabaseId other = kRedoDatabase + 1;
  Replay replay = begin(end());
  BOOST_TEST(fails_with(apply(replay, {min_lsn, end()}, run({min_lsn, end()}, {}, other)), Errc::corrupt));
  BOOST_TEST(fails_with(replay.finish(), Errc::gap));
  Replay foreign(other, {PageId{0}, PageId{kPages}}, end(), rebuilt.data());
  BOOST_TEST(fails_with(foreign.load_images(min_lsn, kPages, std::array{ByteView(image)}), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(a_record_that_does_not_fit_spoils_the_replay_for_good) {
  encode_erase(redo, 5000, 1);
  append_record(log, next_record(0));
  record_image(0);
  Replay replay = begin(end());
  BOOST_TEST(fails_with(replay.apply_log({}, log), Errc::corrupt));
  BOOST_TEST(fails_with(replay.finish(), Errc::corrupt));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow
