#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

Op take(std::uint32_t limit, bool reverse = false, Bytes from = {}) {
  return {.kind = Kind::scan,
          .key = std::move(from),
          .limit = limit,
          .for_update = true,
          .reverse = reverse,
          .skip_locked = true};
}

// The rows a to f, and three transactions.
struct Jobs : Rig {
  Jobs() {
    create_table();
    for (const char* key : {"a", "b", "c", "d", "e", "f"}) commit({put(key, "job")});
  }

  // The keys, with "+" after them if there may be more. It must not wait.
  std::string taken(Txn& txn, const Op& op) {
    const RequestId request = send(txn, {op});
    BOOST_REQUIRE(!waits(request));
    const Outcome outcome = succeed(request).outcomes.at(0);
    std::string keys;
    for (const auto& row : outcome.rows) keys += row.first;
    return keys + (outcome.more ? "+" : "");
  }

  Txn t1 = begin();
  Txn t2 = begin();
  Txn t3 = begin();
};

BOOST_FIXTURE_TEST_SUITE(skip_locked, Jobs)

BOOST_AUTO_TEST_CASE(each_gets_other_rows_and_holds_them) {
  BOOST_TEST(taken(t1, take(2)) == "ab+");
  BOOST_TEST(taken(t2, take(2, true)) == "fe+");
  BOOST_TEST(taken(t3, take(0, true)) == "dc");
  BOOST_TEST(taken(t1, take(0)) == "ab");
  Txn reader = begin();
  BOOST_TEST(taken(reader, take(1)).empty());
  BOOST_TEST(waits(send(reader, {get("c")})));
  succeed(send(t2, {}, Ending::rollback));
  BOOST_TEST(taken(t1, take(0, false, "c")) == "ef");
}

BOOST_AUTO_TEST_CASE(what_others_have_read_or_written_is_passed_over_until_they_end) {
  succeed(send(t1, {get("a"), put("b", "changed"), erase("c"), put("cc", "new"), scan("e", "f")}));
  BOOST_TEST(taken(t2, take(0)) == "df");
  succeed(send(t1, {}, Ending::rollback));
  drain();
  BOOST_TEST(taken(t3, take(0)) == "abce");
}

BOOST_AUTO_TEST_CASE(no_range_and_no_skipped_row_is_locked) {
  succeed(send(t1, {get("b")}));
  BOOST_TEST(taken(t2, take(0)) == "acdef");
  succeed(send(t1, {put("b", "mine"), put("aa", "new"), put("z", "new")}, Ending::commit));
  BOOST_TEST(taken(t3, take(0)) == "aabz");
}

BOOST_AUTO_TEST_CASE(a_scan_that_waits_is_not_starved) {
  BOOST_TEST(taken(t1, take(1)) == "a+");
  const RequestId counting = send(t2, {scan("a", "d")}, Ending::commit);
  BOOST_TEST(waits(counting));
  BOOST_TEST(taken(t3, take(1)) == "d+");
  succeed(send(t1, {erase("a")}, Ending::commit));
  BOOST_TEST(succeed(counting).outcomes.at(0).rows.size() == 2U);
}

BOOST_AUTO_TEST_CASE(it_crosses_leaves_of_locked_rows_and_pages_by_size) {
  commit(puts(0, 900, Bytes(1500, 'v')));
  commit({put(key_of(500), Bytes(20'000, 'l'))});
  succeed(send(t1, {scan(key_of(1), key_of(100)), scan(key_of(890), "z")}));
  for (const bool reverse : {false, true}) {
    Txn txn = begin();
    Contents rows;
    int pages = 0;
    for (Op op = take(0, reverse);;) {
      const Outcome page = succeed(send(txn, {op})).outcomes.at(0);
      ++pages;
      for (const auto& row : page.rows) BOOST_REQUIRE(rows.insert(row).second);
      if (!page.more) break;
      if (reverse) op.end = page.rows.back().first;
      if (!reverse) op.key = page.rows.back().first + '\0';
    }
    BOOST_TEST(pages == 2);
    BOOST_TEST(rows.size() == 791U);
    BOOST_TEST((rows.contains(key_of(0)) && rows.contains(key_of(100)) && rows.contains(key_of(889))));
    BOOST_TEST(rows.at(key_of(500)) == Bytes(20'000, 'l'));
    succeed(send(txn, {}, Ending::rollback));
  }
}

BOOST_AUTO_TEST_CASE(it_waits_for_a_lock_on_the_whole_table) {
  succeed(send(t1, puts(0, 12'000, "so many that it takes the table")));
  const RequestId taking = send(t2, {take(1)});
  BOOST_TEST(waits(taking));
  succeed(send(t1, {}, Ending::rollback));
  BOOST_TEST(succeed(taking).outcomes.at(0).rows.at(0).first == "a");
}

BOOST_AUTO_TEST_CASE(only_a_scan_for_update_can_skip) {
  BOOST_TEST(await(send(t1, {{.kind = Kind::scan, .skip_locked = true}})).fails_with(Errc::invalid_argument));
  BOOST_TEST(await(send(t2, {{.for_update = true, .skip_locked = true}})).fails_with(Errc::invalid_argument));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
