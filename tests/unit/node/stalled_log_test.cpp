#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

// A node whose log disk can be made to take nothing, not even in the files that were made ahead.
struct StallingNode : Rig {
  StallingNode() {
    create_table();
    commit({put("a", "old"), put("k", "old"), put("large", Bytes(20'000, 'o')), put("z", "old")});
  }

  RequestId ask(const Ops& ops, Ending ending = Ending::commit) {
    Txn txn = begin();
    return send(txn, ops, ending);
  }
  void fill_disk() { disk.fail_under(settings.node.log_dir, Errc::no_space); }
  RequestId stall(const Ops& ops) {
    fill_disk();
    const RequestId stalled = ask(ops);
    BOOST_REQUIRE(waits(stalled));
    return stalled;
  }
};

BOOST_FIXTURE_TEST_SUITE(stalled_log, StallingNode)

BOOST_AUTO_TEST_CASE(other_rows_are_read_and_the_stalled_ones_wait_until_there_is_room) {
  const RequestId stalled = stall({put("k", "new"), erase("z")});
  BOOST_TEST(commit({get("a")}).at(0).value == "old");
  BOOST_TEST(commit({scan("", "k")}).at(0).rows.size() == 1U);
  BOOST_TEST(succeed(send(wire::Request::LIST_TABLES)).texts.size() == 1U);
  for (const char* key : {"a", "k"}) BOOST_TEST(await(ask({put(key, "x")})).fails_with(Errc::log_full));

  const std::vector<RequestId> readers{ask({get("k")}), ask({get("k")}, Ending::keep_open), ask({scan("x")}),
                                       ask({{.key = "z", .required = true}})};
  tick(30);
  for (const RequestId reader : readers) BOOST_TEST(waits(reader));

  disk.heal();
  succeed(stalled);
  BOOST_TEST(succeed(readers[0]).outcomes.at(0).value == "new");
  BOOST_TEST(await(readers[3]).fails_with(Errc::condition_failed));
  tick(40);
  commit({put("a", "new")});
}

BOOST_AUTO_TEST_CASE(a_reader_that_saw_the_commit_before_it_stalled_is_told_to_run_again) {
  held = {Lane::log};
  const RequestId stalled = stall({put("k", "new")});
  const RequestId queued = ask({get("k")});
  Txn open = begin();
  succeed(send(open, {get("k")}));
  held = {};
  BOOST_TEST(await(queued).fails_with(Errc::transaction_lost));
  BOOST_TEST(await(send(open, {get("a")}, Ending::commit)).fails_with(Errc::transaction_lost));
  BOOST_TEST(waits(stalled));
  lose_power();
  disk.heal();
  start();
  BOOST_TEST(commit({get("k")}).at(0).value == "old");
}

BOOST_AUTO_TEST_CASE(an_open_writer_cannot_commit_and_its_rows_are_free_again) {
  Txn open = begin();
  succeed(send(open, {put("a", "new")}));
  stall({put("k", "new")});
  BOOST_TEST(await(send(open, {}, Ending::commit)).fails_with(Errc::log_full));
  BOOST_TEST(commit({get("a")}).at(0).value == "old");
}

BOOST_AUTO_TEST_CASE(a_patch_of_a_large_value_is_not_shown) {
  stall({{.kind = Kind::patch, .key = "large", .value = "new", .offset = 10'000}});
  BOOST_TEST(waits(ask({get("large")})));
}

BOOST_AUTO_TEST_CASE(a_write_that_has_left_memory_is_not_shown) {
  Txn old = begin();
  succeed(send(old, {put("k", "new")}));
  for (char round = 0; round < 3; ++round) commit(puts(0, 300, Bytes(2000, round)));
  tick();
  fill_disk();
  BOOST_TEST(waits(send(old, {}, Ending::commit)));
  BOOST_TEST(waits(ask({get("k")})));
}

BOOST_AUTO_TEST_CASE(a_dropped_table_is_not_shown_as_gone) {
  fill_disk();
  BOOST_TEST(waits(send(wire::Request::DROP_TABLE, "t")));
  BOOST_TEST(waits(ask({get("a")})));
  BOOST_TEST(waits(send(wire::Request::LIST_TABLES)));
}

BOOST_AUTO_TEST_CASE(more_is_read_than_the_pool_holds) {
  commit(puts(0, 1000, Bytes(2000, 'a')));
  tick(40);
  Ops scattered;
  for (std::size_t row = 0; row < 200; row += 8) scattered.push_back(put(key_of(row), Bytes(2000, 'b')));
  held = {Lane::log};
  stall(scattered);
  // This has the cleaner choose pages whose log is not durable.
  ask({scan(key_of(200), key_of(600))});
  drain();
  held = {};
  drain();
  for (std::size_t row = 200; row < 1000; ++row) BOOST_REQUIRE(commit({get(key_of(row))}).at(0).found);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
