#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

Settings with_log_limit(std::uint64_t bytes) {
  Settings settings = small_settings();
  settings.node.log_limit = bytes;
  return settings;
}

struct WithTable : Rig {
  explicit WithTable(const Settings& chosen = small_settings()) : Rig(1, chosen) { create_table(); }

  Reply attempt(const Ops& ops) {
    Txn txn = begin();
    return await(send(txn, ops, Ending::commit));
  }
  void await_rollbacks() {
    run_until([&] { return status().open_transactions == 0; });
  }
};

BOOST_FIXTURE_TEST_SUITE(large_work, WithTable)

BOOST_AUTO_TEST_CASE(a_transaction_larger_than_the_pool_and_the_log_buffer_rolls_back) {
  commit(puts(0, 1000, Bytes(2000, 'a')));
  const Contents before = contents();
  Txn txn = begin();
  succeed(send(txn, puts(500, 1700, Bytes(2500, 'b'))));
  succeed(send(txn, {{.kind = Kind::erase_range, .end = key_of(400)}}, Ending::rollback));
  BOOST_CHECK(contents() == before);
  BOOST_TEST(check().empty());
}

BOOST_AUTO_TEST_CASE(small_answers_that_are_not_read_count_towards_the_bound) {
  constexpr std::size_t kRowBytes = 2000;
  commit({put("k", Bytes(kRowBytes, 'x'))});
  unread.emplace();
  std::size_t answered = 0;
  while (answered * kRowBytes <= kMaxHeldAnswerBytes && !attempt({get("k")}).error) ++answered;
  BOOST_TEST(answered * kRowBytes > kMaxHeldAnswerBytes / 2);
  BOOST_TEST(attempt({get("k")}).fails_with(Errc::busy));
  unread.reset();
  BOOST_TEST(!attempt({get("k")}).error);
}

BOOST_AUTO_TEST_CASE(the_rollback_of_a_loser_goes_on_through_one_crash_after_another) {
  commit(puts(0, 1000, Bytes(2000, 'a')));
  const Contents before = contents();
  Txn txn = begin();
  succeed(send(txn, puts(0, 1300, Bytes(1500, 'b'))));
  tick();
  for (int crashes = 0; crashes < 3; ++crashes) {
    lose_power();
    start();
    const Lsn resumed_at = log_end();
    run_until([&] { return log_end() > resumed_at; });
    BOOST_TEST(status().open_transactions > 0U);
  }
  BOOST_CHECK(contents() == before);
  BOOST_TEST(check().empty());
}

BOOST_AUTO_TEST_CASE(restart_serves_other_tables_while_a_loser_is_rolled_back) {
  create_table("u");
  Txn loser = begin();
  succeed(send(loser, {put("x", "lost")}));
  commit({{.kind = Kind::put, .key = "k", .value = "v", .table = "u"}});
  run_until([&] { return status().dirty_pages == 0; });
  tick(ticks_in(std::chrono::seconds(3)));
  lose_power();
  held = {Lane::log_reads};
  start();
  BOOST_TEST(contents("u").size() == 1U);
  Txn reader = begin();
  const RequestId reading = send(reader, {get("x")});
  BOOST_TEST(waits(reading));
  held = {};
  BOOST_TEST(!succeed(reading).outcomes.at(0).found);
}

BOOST_AUTO_TEST_CASE(the_largest_key_and_value_survive_a_patch_and_a_crash) {
  WithTable rig(with_log_limit(128 * kMiB));
  const Bytes key(kMaxKeyBytes, '\xff');
  Bytes value;
  while (value.size() < kMaxValueBytes) append_fixed(value, value.size());
  rig.commit(
      {put(key, value), {.kind = Kind::patch, .key = key, .value = "end", .offset = kMaxValueBytes - 3}});
  rig.kill();
  rig.start();
  BOOST_CHECK(rig.commit({get(key)}).at(0).value == value.replace(kMaxValueBytes - 3, 3, "end"));
  BOOST_TEST(rig.attempt({get(key), get(key), get(key)}).fails_with(Errc::too_large));
}

BOOST_AUTO_TEST_CASE(the_pages_of_a_dropped_table_are_reused_even_after_a_crash) {
  commit(puts(0, 300, Bytes(4000, 'a')));
  const std::uint32_t pages = engine().page_count();
  succeed(send(wire::Request::DROP_TABLE, "t"));
  lose_power();
  start();
  tick(5);
  create_table();
  BOOST_TEST(contents().empty());
  commit(puts(0, 300, Bytes(4000, 'b')));
  BOOST_TEST(engine().page_count() == pages);
  BOOST_TEST(check().empty());
}

BOOST_AUTO_TEST_SUITE_END()

struct SmallLog : WithTable {
  static constexpr std::uint64_t kLimit = 2 * kMiB;

  SmallLog() : WithTable(with_log_limit(kLimit)) {}

  // Logs about 40 KiB.
  Reply churn() { return attempt(puts(0, 10, Bytes(2000, static_cast<char>(++rounds)))); }

  std::uint64_t bytes_in_log_files() const {
    std::uint64_t bytes = 0;
    for (const std::string& path : disk.files_under("/log")) {
      if (path.ends_with(".wal")) bytes += disk.contents(path).size();
    }
    return bytes;
  }

  int rounds = 0;
};

BOOST_FIXTURE_TEST_SUITE(log_limit, SmallLog)

BOOST_AUTO_TEST_CASE(the_log_stays_within_its_limit_through_many_times_as_much_work) {
  while (log_end().value < 5 * kLimit) {
    BOOST_REQUIRE(!churn().error);
    BOOST_REQUIRE_LE(bytes_in_log_files(), kLimit);
    if (rounds % 37 == 0) {
      lose_power();
      start();
    }
  }
}

BOOST_AUTO_TEST_CASE(a_transaction_that_pins_the_log_is_rolled_back_and_others_go_on) {
  Txn idle = begin();
  succeed(send(idle, {put("pin", "1")}));
  while (log_end().value < 2 * kLimit) BOOST_REQUIRE(!churn().error);
  BOOST_TEST(await(send(idle, {}, Ending::commit)).fails_with(Errc::transaction_lost));
  BOOST_TEST(!commit({get("pin")}).at(0).found);
}

BOOST_AUTO_TEST_CASE(a_transaction_too_large_for_the_log_is_refused_and_leaves_nothing) {
  BOOST_TEST(attempt(puts(0, 2000, Bytes(2000, 'a'))).fails_with(Errc::log_full));
  await_rollbacks();
  BOOST_TEST(contents().empty());
  BOOST_TEST(!churn().error);
}

BOOST_AUTO_TEST_CASE(without_the_archiver_a_full_log_refuses_writes_and_serves_reads) {
  drain();
  held = {Lane::archive};
  engine().on(ArchiveState{{}, log_end(), ArchiveState::silence()});
  Reply last;
  while (!last.error && log_end().value < 2 * kLimit) last = churn();
  BOOST_TEST(last.fails_with(Errc::log_full));
  BOOST_TEST(bytes_in_log_files() <= kLimit);
  BOOST_CHECK(commit({get(key_of(0))}).at(0).value == Bytes(2000, static_cast<char>(rounds - 1)));
  held = {};
  drain();
  BOOST_TEST(!churn().error);
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_FIXTURE_TEST_SUITE(refusals, WithTable)

BOOST_AUTO_TEST_CASE(a_refused_batch_changes_nothing_and_leaves_its_transaction_open) {
  const std::vector<std::pair<Op, Errc>> refused{
      {put(Bytes(kMaxKeyBytes + 1, 'k'), "v"), Errc::too_large},
      {put("k", Bytes(kMaxValueBytes + 1, 'v')), Errc::too_large},
      {scan("", Bytes(kMaxKeyBytes + 2, 'k')), Errc::too_large},
      {{.table = Bytes(kMaxTableNameBytes + 1, 't')}, Errc::too_large},
      {{.table = "absent"}, Errc::unknown_table},
      {{.kind = Kind::add, .length = 3}, Errc::invalid_argument},
      {{.kind = Kind::add, .offset = 1, .length = 1, .whole_value = true}, Errc::invalid_argument},
      {{.kind = Kind::get, .whole_value = true}, Errc::invalid_argument},
      {{.kind = Kind::get, .read_committed = true}, Errc::invalid_argument},
      {{.kind = static_cast<Kind>(99)}, Errc::malformed},
  };
  Txn txn = begin();
  succeed(send(txn, {put("kept", "1")}));
  tick();
  const Lsn end = log_end();
  for (const auto& each : refused) {
    Txn same_step = txn;
    const Reply reply = await(send(same_step, {put("refused", "1"), each.first}, Ending::commit));
    BOOST_TEST((reply.fails_with(each.second) && reply.transaction_open));
  }
  tick();
  BOOST_CHECK(log_end() == end);
  succeed(send(txn, {}, Ending::commit));
  BOOST_CHECK(contents() == (Contents{{"kept", "1"}}));
}

BOOST_AUTO_TEST_CASE(a_commit_sent_behind_a_refused_batch_does_not_commit) {
  Txn txn = begin();
  send(txn, {put("a", "1")});
  send(txn, {put(Bytes(kMaxKeyBytes + 1, 'k'), "2")});
  BOOST_TEST(await(send(txn, {put("c", "3")}, Ending::commit)).fails_with(Errc::transaction_lost));
  BOOST_TEST(contents().empty());
}

BOOST_AUTO_TEST_CASE(bad_commands_and_bytes_that_are_no_request_log_nothing) {
  const Lsn end = log_end();
  BOOST_TEST(await(send(wire::Request::CREATE_TABLE, "t")).fails_with(Errc::already_exists));
  BOOST_TEST(await(send(wire::Request::DROP_TABLE, "absent")).fails_with(Errc::unknown_table));
  for (const char* name : {"", "a\nb", "\xff"}) {
    BOOST_TEST(await(send(wire::Request::CREATE_TABLE, name)).fails_with(Errc::invalid_argument));
  }
  for (const Bytes& message : {Bytes(), Bytes("short"), Bytes(64, '\xff'), Bytes(64, '\0')}) {
    deliver(message);
    BOOST_TEST(await(0).fails_with(Errc::malformed));
  }
  tick();
  BOOST_CHECK(log_end() == end);
  BOOST_CHECK(succeed(send(wire::Request::LIST_TABLES)).texts == std::vector<std::string>{"t"});
}

BOOST_AUTO_TEST_CASE(an_add_to_a_whole_value_needs_a_value_of_its_size) {
  const auto add = [](const char* key, bool whole_value) {
    return Op{.kind = Kind::add, .key = key, .length = 8, .delta = 1, .whole_value = whole_value};
  };
  const Contents rows{{"counter", Bytes(8, '\0')},
                      {"large", Bytes(64 * kKiB, 'x')},
                      {"short", "1"},
                      {"text", R"({"views": 1})"}};
  for (const auto& [key, value] : rows) commit({put(key, value)});
  for (const char* key : {"large", "short", "text"}) {
    Txn txn = begin();
    const Reply reply = await(send(txn, {add("counter", true), add(key, true)}, Ending::commit));
    BOOST_TEST(reply.fails_with(Errc::invalid_argument), key);
  }
  BOOST_CHECK(contents() == rows);
  BOOST_TEST(commit({add("counter", true)}).at(0).number == 1);
  commit({add("large", false)});
  BOOST_TEST(contents().at("large").starts_with("yxx"));
}

BOOST_AUTO_TEST_CASE(a_request_that_comes_twice_runs_once) {
  commit({put("n", Bytes(1, '\0'))});
  Txn txn = begin();
  const Ops add{{.kind = Kind::add, .key = "n", .length = 1, .delta = 1}};
  const RequestId request = send(txn, add, Ending::commit);
  succeed(request);
  deliver(encode_batch(request, {txn.id}, add, Ending::commit));
  BOOST_TEST(waits(request));
  BOOST_TEST(commit({get("n")}).at(0).value == "\1");
}

BOOST_AUTO_TEST_CASE(a_second_node_and_a_node_without_its_control_state_do_not_start) {
  const std::uint64_t operations = disk.operations();
  BOOST_TEST(fails_with(try_restart(), Errc::busy));
  BOOST_TEST(disk.operations() - operations <= 1U, "only the folder that exists may be made");
  stop();
  const Bytes data = disk.contents(data_path());
  disk.destroy("/log");
  BOOST_TEST(fails_with(try_restart(), Errc::wrong_identity));
  BOOST_CHECK(disk.contents(data_path()) == data);
}

BOOST_AUTO_TEST_SUITE_END()

// A stopped node whose table has a root above ten leaves, and one value of three chunks.
struct Forgery : WithTable {
  static constexpr PageId kRoot{2};
  static constexpr PageId kOverflow{3};

  Forgery() {
    commit(puts(0, 40, Bytes(2000, 'v')));
    commit({put("large", Bytes(6000, 'v'))});
    BOOST_REQUIRE(check().empty());
    stop();
  }

  PageId leaf(std::size_t slot) const {
    Bytes root = stored_page(kRoot);
    return TreePage(Page(root.data())).child(slot);
  }

  void relink(std::size_t slot, PageId child) {
    Bytes link;
    append_fixed(link, child);
    forge_page(kRoot, [&](TreePage root) { root.splice(slot, 0, link.size(), link, 0); });
  }

  void flip_used_bit(PageId page) {
    forge_page({},
               [&](TreePage map) { map.data()[SpaceMap::kBitsAt + page.value / 8] ^= 1 << page.value % 8; });
  }

  // All that a check says, as problems or as its error.
  std::string findings() {
    start();
    const Reply reply = await(send(wire::Request::CHECK));
    return reply.error ? reply.error->message : fmt::format("{}", fmt::join(reply.texts, "; "));
  }

  void require_finding(const std::string& part) {
    const std::string found = findings();
    BOOST_TEST(found.find(part) != std::string::npos, "wanted '" << part << "' in '" << found << "'");
  }
};

BOOST_FIXTURE_TEST_SUITE(checking, Forgery)

BOOST_AUTO_TEST_CASE(a_page_whose_cells_do_not_add_up) {
  forge_page(leaf(3), [](TreePage page) { ++page.data()[26]; });
  require_finding(fmt::format("page {} is malformed", leaf(3).value));
}

BOOST_AUTO_TEST_CASE(a_page_at_the_wrong_level) {
  forge_page(kRoot, [](TreePage page) { ++page.data()[21]; });
  require_finding("wrong level");
}

BOOST_AUTO_TEST_CASE(keys_out_of_order) {
  forge_page(leaf(3), [](TreePage page) { page.insert(1, {Bytes(page.key(2)) + "x", ""}); });
  require_finding("out of order");
}

BOOST_AUTO_TEST_CASE(a_key_above_its_fence) {
  forge_page(leaf(3), [](TreePage page) { page.insert(page.count(), {"z", ""}); });
  require_finding("belong in another");
}

BOOST_AUTO_TEST_CASE(a_key_below_its_fence) {
  forge_page(leaf(3), [](TreePage page) { page.insert(0, {"", ""}); });
  require_finding("belong in another");
}

BOOST_AUTO_TEST_CASE(a_page_in_use_that_is_marked_as_free) {
  flip_used_bit(leaf(3));
  require_finding("marked as free");
}

BOOST_AUTO_TEST_CASE(a_used_page_in_no_tree) {
  const PageId lost = leaf(3);
  forge_page(kRoot, [](TreePage root) { root.erase(3, 1); });
  require_finding(fmt::format("page {} is marked as used, but is in no tree", lost.value));
}

BOOST_AUTO_TEST_CASE(a_page_in_two_places) {
  relink(5, leaf(2));
  require_finding("in two places");
}

BOOST_AUTO_TEST_CASE(a_page_under_two_adjacent_links) {
  flip_used_bit(leaf(3));
  relink(3, leaf(2));
  require_finding("in two places");
}

BOOST_AUTO_TEST_CASE(a_large_value_without_its_last_chunk) {
  forge_page(kOverflow, [](TreePage page) { page.erase(2, 1); });
  require_finding("is cut short");
}

BOOST_AUTO_TEST_CASE(a_large_value_without_a_middle_chunk) {
  forge_page(kOverflow, [](TreePage page) { page.erase(1, 1); });
  require_finding("need 3 chunks, and it has 2");
}

BOOST_AUTO_TEST_CASE(a_chunk_left_over) {
  forge_page(kOverflow, [](TreePage page) { page.insert(3, {Bytes(10, '\xff'), "chunk"}); });
  require_finding("need 3 chunks, and it has 4");
}

BOOST_AUTO_TEST_CASE(a_rotten_page_and_a_lost_write_are_repaired_on_the_device) {
  const Bytes old = stored_page(leaf(0));
  start();
  commit({put(key_of(0), "new")});
  const Contents before = contents();
  stop();
  const Bytes intact = disk.contents(data_path());
  disk.overwrite(data_path(), DataFile::offset_of(leaf(0)), old);
  disk.overwrite(data_path(), DataFile::offset_of(leaf(4)) + 5000, "rot");
  BOOST_TEST(findings() == "");
  BOOST_TEST(status().pages_repaired == 2U);
  BOOST_CHECK(contents() == before);
  stop();
  BOOST_CHECK(disk.contents(data_path()) == intact);
}

BOOST_AUTO_TEST_CASE(a_link_to_a_page_that_does_not_exist) {
  relink(3, PageId{9999});
  require_finding("9999");
}

BOOST_AUTO_TEST_CASE(a_link_to_a_space_map) {
  relink(3, PageId{0});
  require_finding("page 0");
}

BOOST_AUTO_TEST_CASE(a_link_to_an_ancestor) {
  relink(3, kRoot);
  require_finding("page 2");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
