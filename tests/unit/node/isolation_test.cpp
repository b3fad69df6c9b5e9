#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

// The rows x = 10 and y = 20, and three transactions, of which the first to send is the oldest.
struct TwoRows : Rig {
  TwoRows() {
    create_table();
    commit({put("x", "10"), put("y", "20")});
  }

  Bytes value_in(RequestId request) { return succeed(request).outcomes.at(0).value; }
  Bytes read(Txn& txn, const Bytes& key) { return value_in(send(txn, {get(key)})); }
  std::size_t count_rows(Txn& txn) { return succeed(send(txn, {scan()})).outcomes.at(0).rows.size(); }
  void write(Txn& txn, const Bytes& key, const Bytes& value) { succeed(send(txn, {put(key, value)})); }
  void end(Txn& txn, Ending ending = Ending::commit) { succeed(send(txn, {}, ending)); }

  RequestId blocked(Txn& txn, const Op& op) {
    const RequestId request = send(txn, {op});
    BOOST_REQUIRE(waits(request));
    return request;
  }

  void require_deadlock(Txn& txn, const Op& op) {
    BOOST_REQUIRE(await(send(txn, {op})).fails_with(Errc::deadlock));
  }

  // Such as "x=10 y=20".
  std::string rows() {
    std::string text;
    for (const auto& row : contents()) text += (text.empty() ? "" : " ") + row.first + "=" + row.second;
    return text;
  }

  Txn t1 = begin();
  Txn t2 = begin();
  Txn t3 = begin();
};

BOOST_FIXTURE_TEST_SUITE(anomalies, TwoRows)

BOOST_AUTO_TEST_CASE(g0_write_cycle) {
  write(t1, "x", "11");
  const RequestId second = blocked(t2, put("x", "12"));
  write(t1, "y", "21");
  end(t1);
  succeed(second);
  write(t2, "y", "22");
  end(t2);
  BOOST_TEST(rows() == "x=12 y=22");
}

BOOST_AUTO_TEST_CASE(g1a_aborted_read) {
  write(t1, "x", "101");
  const RequestId reading = blocked(t2, get("x"));
  end(t1, Ending::rollback);
  BOOST_TEST(value_in(reading) == "10");
}

BOOST_AUTO_TEST_CASE(g1b_intermediate_read) {
  write(t1, "x", "101");
  const RequestId reading = blocked(t2, get("x"));
  write(t1, "x", "11");
  BOOST_TEST(waits(reading));
  end(t1);
  BOOST_TEST(value_in(reading) == "11");
}

BOOST_AUTO_TEST_CASE(g1c_circular_information_flow) {
  write(t1, "x", "11");
  write(t2, "y", "22");
  const RequestId reading = blocked(t1, get("y"));
  require_deadlock(t2, get("x"));
  BOOST_TEST(value_in(reading) == "20");
  end(t1);
  BOOST_TEST(rows() == "x=11 y=20");
}

BOOST_AUTO_TEST_CASE(otv_observed_transaction_vanishes) {
  write(t1, "x", "11");
  write(t1, "y", "19");
  const RequestId second = blocked(t2, put("x", "12"));
  end(t1);
  succeed(second);
  const RequestId reading = blocked(t3, get("x"));
  write(t2, "y", "18");
  end(t2);
  BOOST_TEST(value_in(reading) == "12");
  BOOST_TEST(read(t3, "y") == "18");
}

BOOST_AUTO_TEST_CASE(pmp_predicate_many_preceders) {
  BOOST_TEST(count_rows(t1) == 2U);
  const RequestId phantom = blocked(t2, put("z", "30"));
  BOOST_TEST(count_rows(t1) == 2U);
  end(t1);
  succeed(phantom);
}

BOOST_AUTO_TEST_CASE(p4_lost_update) {
  BOOST_TEST(read(t1, "x") == "10");
  BOOST_TEST(read(t2, "x") == "10");
  const RequestId first = blocked(t1, put("x", "11"));
  require_deadlock(t2, put("x", "12"));
  succeed(first);
  end(t1);
  BOOST_TEST(rows() == "x=11 y=20");
}

BOOST_AUTO_TEST_CASE(g_single_read_skew) {
  BOOST_TEST(read(t1, "x") == "10");
  const RequestId transfer = send(t2, {put("x", "12"), put("y", "18")}, Ending::commit);
  BOOST_TEST(waits(transfer));
  BOOST_TEST(read(t1, "y") == "20");
  end(t1);
  succeed(transfer);
  BOOST_TEST(rows() == "x=12 y=18");
}

BOOST_AUTO_TEST_CASE(g2_item_write_skew) {
  for (Txn* txn : {&t1, &t2}) succeed(send(*txn, {get("x"), get("y")}));
  const RequestId first = blocked(t1, put("x", "11"));
  require_deadlock(t2, put("y", "21"));
  succeed(first);
  end(t1);
  BOOST_TEST(rows() == "x=11 y=20");
}

BOOST_AUTO_TEST_CASE(g2_anti_dependency_cycle) {
  for (Txn* txn : {&t1, &t2}) BOOST_TEST(succeed(send(*txn, {scan("a", "c")})).outcomes.at(0).rows.empty());
  const RequestId first = blocked(t1, put("a", "1"));
  require_deadlock(t2, put("b", "2"));
  succeed(first);
  end(t1);
  BOOST_TEST(rows() == "a=1 x=10 y=20");
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_FIXTURE_TEST_SUITE(locking, TwoRows)

BOOST_AUTO_TEST_CASE(a_scan_waits_for_a_row_that_was_deleted_but_may_come_back) {
  succeed(send(t1, {erase("x")}));
  const RequestId scanning = blocked(t2, scan());
  end(t1, Ending::rollback);
  BOOST_TEST(succeed(scanning).outcomes.at(0).rows.size() == 2U);
}

BOOST_AUTO_TEST_CASE(a_scan_with_a_limit_locks_only_what_it_passed) {
  succeed(send(t1, {{.kind = Kind::scan, .limit = 1, .reverse = true}}));
  write(t2, "x", "11");
  write(t2, "xz", "1");
  blocked(t2, put("z", "1"));
}

BOOST_AUTO_TEST_CASE(a_read_committed_scan_waits_for_writers_but_keeps_no_locks) {
  write(t1, "x", "11");
  const RequestId browsing = blocked(t2, {.kind = Kind::scan, .read_committed = true});
  end(t1);
  BOOST_TEST(succeed(browsing).outcomes.at(0).rows.at(0).second == "11");
  BOOST_TEST(!waits(send(t3, {put("x", "13")}, Ending::commit)));
}

BOOST_AUTO_TEST_CASE(a_deadline_ends_a_wait_and_rolls_back) {
  write(t1, "x", "11");
  write(t2, "y", "22");
  t2.timeout_ms = 100;
  BOOST_TEST(await(blocked(t2, get("x"))).fails_with(Errc::timeout));
  BOOST_TEST(read(t1, "y") == "20");
}

BOOST_AUTO_TEST_CASE(many_row_locks_become_a_table_lock_and_still_roll_back) {
  succeed(send(t1, puts(0, 15000, "v")));
  const RequestId untouched = blocked(t2, get("x"));
  end(t1, Ending::rollback);
  BOOST_TEST(value_in(untouched) == "10");
  BOOST_TEST(rows() == "x=10 y=20");
}

BOOST_AUTO_TEST_CASE(a_drop_waits_for_the_users_of_its_table) {
  read(t1, "x");
  const RequestId drop = send(wire::Request::DROP_TABLE, "t");
  BOOST_TEST(waits(drop));
  const RequestId late = blocked(t2, get("x"));
  write(t1, "y", "21");
  end(t1);
  succeed(drop);
  BOOST_TEST(await(late).fails_with(Errc::unknown_table));
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_FIXTURE_TEST_SUITE(acknowledgement, TwoRows)

BOOST_AUTO_TEST_CASE(locks_go_at_once_but_writer_and_reader_are_answered_only_when_durable) {
  held = {Lane::log};
  const RequestId writer = send(t1, {put("x", "11")}, Ending::commit);
  BOOST_TEST(waits(writer));
  BOOST_TEST(read(t2, "x") == "11");
  const RequestId reader = send(t2, {}, Ending::commit);
  tick(3);
  BOOST_TEST((waits(writer) && waits(reader)));
  held = {};
  succeed(writer);
  succeed(reader);
  lose_power();
  start();
  BOOST_TEST(rows() == "x=11 y=20");
}

BOOST_AUTO_TEST_CASE(a_commit_that_was_seen_but_never_durable_was_never_acknowledged) {
  held = {Lane::log};
  send(t1, {put("x", "11")}, Ending::commit);
  BOOST_TEST(waits(send(t2, {get("x"), put("y", "21")}, Ending::commit)));
  lose_power();
  BOOST_TEST(replies.empty());
  held = {};
  start();
  BOOST_TEST(rows() == "x=10 y=20");
}

BOOST_AUTO_TEST_CASE(a_remote_commit_and_those_after_it_wait_for_the_archiver) {
  held = {Lane::archive};
  commit({put("y", "21")});
  t1.durability = Durability::remote;
  const RequestId remote = send(t1, {put("x", "11")}, Ending::commit);
  const RequestId local = send(t2, {get("x")}, Ending::commit);
  BOOST_TEST((waits(remote) && waits(local)));
  held = {};
  succeed(remote);
  BOOST_TEST(value_in(local) == "11");
}

BOOST_AUTO_TEST_CASE(a_commit_that_outlasts_its_deadline_is_unknown) {
  held = {Lane::log};
  t1.timeout_ms = t2.timeout_ms = 100;
  BOOST_TEST(await(send(t1, {put("x", "11")}, Ending::commit)).fails_with(Errc::commit_unknown));
  BOOST_TEST(await(send(t2, {get("x")}, Ending::commit)).fails_with(Errc::timeout));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
