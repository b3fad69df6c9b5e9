#include <boost/test/unit_test.hpp>
#include <random>

#include "common/format/block.hpp"
#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"
#include "common/format/log_record.hpp"
#include "common/format/page.hpp"
#include "common/format/run_block.hpp"
#include "common/format/undo.hpp"
#include "tests/support/results.hpp"

namespace regrow {
namespace {

using test::fails_with;
using test::must;

constexpr DatabaseId kDatabase{0x1234};
constexpr DatabaseId kOtherDatabase{0x1235};

Bytes noise(std::size_t size) {
  std::mt19937_64 random(size);
  Bytes bytes;
  while (bytes.size() < size) append_fixed(bytes, random());
  return bytes.substr(0, size);
}

Bytes flipped(Bytes bytes, std::size_t bit) {
  bytes[bit / 8] ^= 1 << bit % 8;
  return bytes;
}

// Whether `refuses` holds for every shorter prefix, and for every flipped bit.
template <class Refuses>
bool refuses_all_damage(const Bytes& bytes, Refuses refuses) {
  for (std::size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
    if (!refuses(flipped(bytes, bit)) || (bit % 8 == 0 && !refuses(bytes.substr(0, bit / 8)))) return false;
  }
  return true;
}

bool lies_in(ByteView part, ByteView whole) {
  return part.empty() || (part.begin() >= whole.begin() && part.end() <= whole.end());
}

Bytes encoded(const LogRecord& record) {
  Bytes bytes;
  append_record(bytes, record);
  return bytes;
}

auto fields(const LogRecord& record) {
  return std::tuple(record.type, record.group_goes_on, record.lsn, record.page, record.previous, record.txn,
                    record.undo_next, record.redo, record.body);
}

constexpr Lsn kFar{std::uint64_t{1} << 60};
const LogRecord kChange{RecordType::page_change, true,   kFar,  PageId{UINT32_MAX - 1}, Lsn{1}, Lsn{2},
                        {Lsn{3}, PageId{4}},     "redo", "undo"};

BOOST_AUTO_TEST_SUITE(numbers)

BOOST_AUTO_TEST_CASE(varints_round_trip_at_every_width_and_refuse_to_be_cut) {
  for (int bits = 0; bits < 64; ++bits) {
    for (const std::uint64_t value : {std::uint64_t{1} << bits, UINT64_MAX >> bits}) {
      Bytes bytes;
      append_varint(bytes, value);
      ByteReader whole(bytes);
      BOOST_TEST((whole.varint() == value && whole.ok() && whole.at_end()));
      ByteReader narrow(bytes);
      narrow.varint32();
      BOOST_TEST(narrow.ok() == (value <= UINT32_MAX));
      ByteReader cut(ByteView(bytes).substr(0, bytes.size() - 1));
      cut.varint();
      BOOST_TEST(!cut.ok());
    }
  }
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_AUTO_TEST_SUITE(records)

BOOST_AUTO_TEST_CASE(each_kind_round_trips_and_no_prefix_decodes) {
  for (const LogRecord& record : {kChange,
                                  {.type = RecordType::page_image, .lsn = Lsn{9}, .redo = "image"},
                                  {.type = RecordType::page_change, .lsn = Lsn{9}, .txn = Lsn{9}},
                                  {.type = RecordType::commit, .lsn = kFar, .txn = Lsn{1}, .body = "info"},
                                  {.type = RecordType::abort, .lsn = Lsn{2}, .txn = Lsn{1}},
                                  {.type = RecordType::mark}}) {
    const Bytes bytes = encoded(record);
    const Bytes followed = bytes + "next";
    const LogRecord decoded = decode_record(record.lsn, followed).value();
    BOOST_CHECK(fields(decoded) == fields(record));
    BOOST_TEST(decoded.encoded == bytes);
    for (std::size_t size = 0; size < bytes.size(); ++size)
      BOOST_TEST(!decode_record(record.lsn, bytes.substr(0, size)));
  }
}

BOOST_AUTO_TEST_CASE(sizes_round_trip_where_their_field_widens) {
  for (const std::size_t edge : {std::size_t{0x80}, std::size_t{0x4000}, kMaxLogRecordBytes - 4}) {
    for (std::size_t size = edge - 3; size <= edge; ++size) {
      const Bytes body = noise(size);
      const Bytes bytes = encoded({.body = body});
      BOOST_CHECK(decode_record({}, bytes).value().body == body);
    }
  }
}

BOOST_AUTO_TEST_CASE(the_stored_layout_is_the_documented_one) {
  const LogRecord record{RecordType::page_change, true, Lsn{100}, PageId{7}, Lsn{90}, Lsn{50},
                         {Lsn{80}, PageId{6}},    "r",  "u"};
  BOOST_TEST(encoded(record) == "\x09\x31\x07\x0a\x32\x14\x06\x01ru");
}

BOOST_AUTO_TEST_CASE(unknown_tags_and_links_before_the_start_of_the_log_are_refused) {
  for (const char tag : {'\x00', '\x06', '\x45', '\x85'}) BOOST_TEST(!decode_record({}, Bytes{'\1', tag}));
  BOOST_TEST(!decode_record(Lsn{kFar.value - 1}, encoded(kChange)));
  BOOST_TEST(!decode_record(Lsn{9},
                            encoded({.type = RecordType::page_image, .lsn = Lsn{9}, .page = PageId::max()})));
  const Bytes cut = encoded({.body = "mark"}) + encoded(kChange).substr(0, 5);
  BOOST_TEST(fails_with(for_each_record({}, cut, [](const LogRecord&) {}), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(a_damaged_record_never_points_outside_its_bytes_or_forwards) {
  for (std::size_t bit = 0; bit < 8 * encoded(kChange).size(); ++bit) {
    const Bytes bytes = flipped(encoded(kChange), bit);
    const std::optional<LogRecord> record = decode_record(kFar, bytes);
    if (!record) continue;
    BOOST_TEST(
        (lies_in(record->redo, bytes) && lies_in(record->body, bytes) && lies_in(record->encoded, bytes)));
    BOOST_CHECK(record->previous < kFar && record->undo_next.lsn < kFar && record->txn <= kFar);
  }
}

BOOST_AUTO_TEST_CASE(a_commit_has_counts_only_since_format_2_which_a_reader_of_format_1_refuses) {
  using Kind = CommitEffect::Kind;
  const CommitInfo old = must(decode_commit_info("\x07\x01k\x09\x01t"));
  BOOST_CHECK(old.effect == CommitEffect() && old.bytes_written == 9 && old.tables.at(0) == "t");
  for (const Kind kind : {Kind::rows, Kind::create_table, Kind::drop_table}) {
    Bytes bytes;
    append_commit_info(bytes, {7, "k", 9, {"t"}, {kind, 3, 20'000}});
    const CommitInfo info = must(decode_commit_info(bytes));
    BOOST_CHECK((info.effect == CommitEffect{kind, 3, 20'000} && info.tables == old.tables));
    // Format 1 has a table's sized name here.
    BOOST_TEST(ByteReader(ByteView(bytes).substr(4)).varint() > kMaxLogRecordBytes);
  }
}

BOOST_AUTO_TEST_CASE(commit_info_round_trips_and_is_refused_when_cut_inside_a_field) {
  Bytes bytes;
  append_commit_info(bytes, {UINT64_MAX, "token", 300, {"orders"}});
  const CommitInfo info = must(decode_commit_info(bytes));
  BOOST_TEST((info.unix_us == UINT64_MAX && info.token == "token" && info.bytes_written == 300));
  BOOST_CHECK(info.tables == std::vector<ByteView>{"orders"});
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    const bool lacks_whole_tables = size == bytes.size() - 7;
    BOOST_TEST(fails_with(decode_commit_info(bytes.substr(0, size)), Errc::corrupt) == !lacks_whole_tables);
  }
}

BOOST_AUTO_TEST_CASE(undo_round_trips_and_is_refused_when_cut_before_its_last_field) {
  const auto all = [](const Undo& undo) {
    return std::tuple(undo.action, undo.table, undo.tree, undo.key, undo.flags, undo.at, undo.removed,
                      undo.bytes);
  };
  for (const Undo& undo : {Undo{Undo::Action::erase, PageId{2}, PageId{2}, "key"},
                           Undo{Undo::Action::reinsert, PageId{2}, PageId{300}, "", 1, 0, 0, "value"},
                           Undo{Undo::Action::splice, PageId{70000}, PageId{3}, "key", 1, 200, 300, "old"}}) {
    Bytes bytes = "replaced";
    encode_undo(bytes, undo);
    BOOST_CHECK(all(decode_undo(bytes).value()) == all(undo));
    for (std::size_t size = 0; size < bytes.size() - undo.bytes.size(); ++size) {
      BOOST_TEST(!decode_undo(bytes.substr(0, size)));
    }
    for (const char action : {'\0', '\4'}) BOOST_TEST(!decode_undo(action + bytes.substr(1)));
  }
}

BOOST_AUTO_TEST_CASE(a_run_block_gives_back_lsns_that_go_both_ways_and_is_refused_when_cut) {
  const std::vector<Lsn> lsns{kFar, Lsn{5}, Lsn{6}, kFar + 1};
  RunBlockBuilder block;
  block.add(Lsn{77}, "cleared");
  block.clear();
  std::vector<std::size_t> ends{0};
  for (const Lsn lsn : lsns) {
    block.add(lsn, encoded({.type = RecordType::page_change, .lsn = lsn, .previous = Lsn{4}, .redo = "r"}));
    ends.push_back(block.contents().size());
  }
  std::vector<Lsn> found;
  must(for_each_run_record(block.contents(), [&](const LogRecord& record) {
    found.push_back(record.lsn);
    BOOST_TEST(record.previous.value == 4U);
  }));
  BOOST_CHECK(found == lsns);
  for (std::size_t size = 0; size < ends.back(); ++size) {
    const Status read = for_each_run_record(block.contents().substr(0, size), [](const LogRecord&) {});
    BOOST_TEST(read.has_value() == std::binary_search(ends.begin(), ends.end(), size));
  }
}

BOOST_AUTO_TEST_SUITE_END()

Bytes block_of(Codec codec, ByteView contents) {
  Bytes block;
  append_block(block, kDatabase, codec, contents);
  return block;
}

BOOST_AUTO_TEST_SUITE(containers)

BOOST_AUTO_TEST_CASE(blocks_round_trip_in_each_codec_and_never_grow) {
  Bytes scratch;
  for (const Codec codec : {Codec::none, Codec::lz4, Codec::zstd}) {
    for (const Bytes& contents : {Bytes(100000, 'a'), noise(20000), Bytes(500, 'b'), Bytes("x"), Bytes()}) {
      const Bytes block = block_of(codec, contents);
      BOOST_CHECK(must(open_block(block, kDatabase, scratch)) == contents);
      BOOST_TEST(must(block_size(block + "next")) == block.size());
      BOOST_TEST(block.size() <= kBlockHeaderBytes + contents.size());
    }
    BOOST_TEST((block_of(codec, Bytes(100000, 'a')).size() < 1000) == (codec != Codec::none));
  }
}

BOOST_AUTO_TEST_CASE(a_block_that_is_damaged_cut_lengthened_or_of_another_database_is_refused) {
  Bytes scratch;
  const auto refuses = [&](const Bytes& bytes) {
    return fails_with(open_block(bytes, kDatabase, scratch), Errc::corrupt);
  };
  for (const Codec codec : {Codec::none, Codec::lz4, Codec::zstd}) {
    const Bytes block = block_of(codec, noise(50) + Bytes(200, 'a'));
    BOOST_TEST(refuses_all_damage(block, refuses));
    BOOST_TEST(refuses(block + '\0'));
    BOOST_TEST(fails_with(open_block(block, kOtherDatabase, scratch), Errc::corrupt));
  }
}

BOOST_AUTO_TEST_CASE(a_block_with_a_good_checksum_and_a_wrong_header_is_refused) {
  const auto open_with = [](Codec codec, std::size_t at, auto value) {
    Bytes block = block_of(codec, Bytes(500, 'a'));
    store(block.data() + at, value);
    store(block.data(), checksum(ByteView(block).substr(8), kDatabase.value));
    Bytes scratch;
    return open_block(block, kDatabase, scratch).map([](ByteView) {});
  };
  for (const Codec codec : {Codec::lz4, Codec::zstd}) {
    BOOST_TEST(open_with(codec, 12, 500U).has_value());
    for (const std::uint32_t size : {0U, 499U, 501U, UINT32_MAX})
      BOOST_TEST(fails_with(open_with(codec, 12, size), Errc::corrupt));
    BOOST_TEST(fails_with(open_with(codec, 16, '\3'), Errc::invalid_argument));
    BOOST_TEST(fails_with(open_with(codec, 17, '\1'), Errc::invalid_argument));
  }
}

BOOST_AUTO_TEST_CASE(a_file_header_round_trips_and_tells_damage_from_a_later_version) {
  const FileHeader header{FileKind::run, {kDatabase, Epoch{3}}, {kOtherDatabase, kFar, 77}, 99};
  Bytes bytes = encode_file_header(header);
  BOOST_TEST(bytes.size() == kFileHeaderBytes);
  BOOST_CHECK(must(decode_file_header(bytes + "rest", FileKind::run)) == header);
  BOOST_TEST(fails_with(decode_file_header(bytes, FileKind::log), Errc::corrupt));
  BOOST_TEST(refuses_all_damage(bytes, [](const Bytes& each) {
    return fails_with(decode_file_header(each, FileKind::run), Errc::corrupt);
  }));

  store(bytes.data() + 8, kFormatVersion + 1);
  store(bytes.data() + 56, checksum(ByteView(bytes).substr(0, 56), 0));
  BOOST_TEST(fails_with(decode_file_header(bytes, FileKind::run), Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE(a_seal_binds_every_byte_of_a_page_to_its_place_and_database) {
  Bytes bytes = noise(kPageBytes);
  const Page page(bytes.data());
  page.set_id(PageId{5});
  page.seal(kDatabase);
  BOOST_TEST(page.is_sealed(kDatabase, PageId{5}));
  BOOST_TEST(!page.is_sealed(kDatabase, PageId{6}));
  BOOST_TEST(!page.is_sealed(kOtherDatabase, PageId{5}));
  for (std::size_t at = 0; at < kPageBytes; ++at) {
    if (Page(flipped(bytes, 8 * at + at % 8).data()).is_sealed(kDatabase, PageId{5}))
      BOOST_FAIL("byte " << at);
  }
  BOOST_TEST(!Page(Bytes(kPageBytes, '\0').data()).is_sealed(kDatabase, PageId{0}));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow
