#include <boost/test/unit_test.hpp>

#include "common/telemetry/utc_text.hpp"
#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kOverFiveSeconds = ticks_in(std::chrono::seconds(6));

bool tells(const std::string& text, const std::string& part) { return text.find(part) != text.npos; }

// backupd is silent throughout.
struct Troubled : Rig {
  Troubled() {
    create_table();
    commit({put("k", "v")});
    drain();
  }

  // All that the status page gets.
  std::string page() { return engine().report().page_json(); }
  std::string readiness() {
    const Status ready = engine().report().ready;
    return ready ? "ready" : ready.error().message;
  }

  void lose_archiver() {
    held.insert(Lane::archive);
    engine().on(ArchiveState{{}, log_end(), ArchiveState::silence()});
  }

  std::string timeout_of(const Ops& ops) {
    Txn waiter = begin();
    waiter.timeout_ms = 100;
    return timeout_of(send(waiter, ops));
  }
  std::string timeout_of(RequestId request) {
    const Reply reply = await(request);
    BOOST_REQUIRE(reply.fails_with(Errc::timeout));
    return reply.error->message;
  }

  Rebuilt rebuild(const Rebuild& request) override {
    if (lacks_archive) return {request, fail(Errc::gap, "the archive has a hole")};
    return Rig::rebuild(request);
  }

  bool lacks_archive = false;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(problems, Troubled)

BOOST_AUTO_TEST_CASE(a_lock_timeout_names_the_table_the_key_and_the_holder) {
  Txn holder = begin();
  succeed(send(holder, {put("secret", "1")}));

  const std::string of_key = timeout_of({get("secret")});
  BOOST_TEST(tells(of_key, "a lock on the key 'secret' of the table 't', held by transaction "), of_key);
  BOOST_TEST(tells(of_key, ", idle, "), of_key);
  const std::size_t id_at = of_key.find("held by transaction ") + std::strlen("held by transaction ");
  BOOST_TEST(tells(page(), fmt::format(R"("id":{},"state":"idle")", std::stoul(of_key.substr(id_at)))),
             page());

  const std::string of_range = timeout_of({scan("r", "u")});
  BOOST_TEST(tells(of_range, "the keys from 'r' up to 'u' of the table 't', held by"), of_range);
  const std::string of_table = timeout_of(send(wire::Request::DROP_TABLE, "t", 100));
  BOOST_TEST(tells(of_table, "the whole of the table 't', held by"), of_table);
}

BOOST_AUTO_TEST_CASE(a_waiter_behind_another_is_not_told_that_it_holds_the_lock) {
  Txn reader = begin();
  succeed(send(reader, {get("k")}));
  Txn writer = begin();
  BOOST_REQUIRE(waits(send(writer, {put("k", "w")})));
  const std::string message = timeout_of({get("k")});
  BOOST_TEST(tells(message, "of the table 't', in line behind transaction "), message);
}

BOOST_AUTO_TEST_CASE(an_awaited_key_stays_short_text_and_off_the_page) {
  const Bytes key = "secret\n\x1b[2J\xff" + Bytes(900, 'x');
  Txn holder = begin();
  succeed(send(holder, {put(key, "1")}));
  const std::string message = timeout_of({get(key)});
  BOOST_TEST(tells(message, R"('secret\x0a\x1b[2J\xffxxx)"), message);
  BOOST_TEST(message.size() < 500U);

  Txn waiter = begin();
  BOOST_REQUIRE(waits(send(waiter, {get(key)})));
  BOOST_TEST(!tells(page(), "waits for a lock"));
  engine().set_clock(machine.ports().now() + std::chrono::seconds(6));
  BOOST_TEST((tells(page(), "waits for a lock behind transaction") && !tells(page(), "secret")), page());
  BOOST_TEST(readiness() == "ready");
}

BOOST_AUTO_TEST_CASE(without_the_archiver_it_is_ready_until_a_commit_waits) {
  lose_archiver();
  BOOST_TEST(readiness() == "ready");
  BOOST_TEST((tells(page(), "a remote commit would wait") && tells(page(), "its reads are stale")), page());

  Txn remote = begin();
  remote.durability = Durability::remote;
  const RequestId waiting = send(remote, {put("k", "w")}, Ending::commit);
  BOOST_REQUIRE(waits(waiting));
  BOOST_TEST(tells(readiness(), "commits wait for the archiver; `regrow set node.durability=local`"),
             readiness());

  held.clear();
  succeed(waiting);
  BOOST_TEST(readiness() == "ready");
}

BOOST_AUTO_TEST_CASE(it_is_not_ready_while_writes_are_refused) {
  lose_archiver();
  Reply reply;
  for (std::size_t row = 0; !reply.error; ++row) {
    Txn txn = begin();
    reply = await(send(txn, {put(key_of(row), Bytes(512 * kKiB, 'x'))}, Ending::commit));
  }
  BOOST_REQUIRE(reply.fails_with(Errc::log_full));
  // The refused transaction's rollback gives back the room that was held for it, so fill that too.
  for (reply = {}; !reply.error;) {
    Txn txn = begin();
    reply = await(send(txn, {put("k", Bytes(2000, static_cast<char>(txn.id)))}, Ending::commit));
  }
  BOOST_TEST(tells(readiness(), "node.log_limit"), readiness());
  BOOST_TEST(tells(page(), "writes get log_full; reads go on"));
}

BOOST_AUTO_TEST_CASE(it_is_not_ready_while_its_log_disk_hangs) {
  held.insert(Lane::log);
  Txn txn = begin();
  const RequestId waiting = send(txn, {put("k", "w")}, Ending::commit);
  tick(2);
  BOOST_TEST(readiness() == "ready");
  tick(kOverFiveSeconds);
  BOOST_TEST(tells(readiness(), "the log's disk does not answer"), readiness());
  held.clear();
  succeed(waiting);
  BOOST_TEST(readiness() == "ready");
}

BOOST_AUTO_TEST_CASE(it_is_not_ready_without_a_folder_for_the_data_file) {
  engine().device().on_given_up("it is on fire");
  engine().device().on_no_spare({Errc::unavailable, "no folder can hold the data file"});
  BOOST_TEST(tells(readiness(), "no folder can hold the data file; run `regrow device add PATH`"),
             readiness());
}

BOOST_AUTO_TEST_CASE(a_restore_that_lacks_a_daemon_is_not_ready_and_its_cause_keeps_its_time) {
  const std::string lost_file = data_path();
  const std::string lost_at = utc_text(machine.ports().utc());
  held = {Lane::segment_rebuilds, Lane::restore_writes};
  disk.destroy(lost_file);
  tick();
  BOOST_TEST(tells(readiness(), "the restore waits for the archiver, backupd or their bucket"), readiness());

  machine.shift_utc(std::chrono::hours(5));
  held.clear();
  run_until([&] { return !engine().is_restoring(); });
  BOOST_TEST(readiness() == "ready");
  BOOST_TEST((tells(page(), lost_file) && tells(page(), " at " + lost_at + '"')), page());
}

BOOST_AUTO_TEST_CASE(a_page_that_only_the_scrubber_fails_to_repair_is_told_of) {
  stop();
  settings.node.scrub_rate = 16 * kMiB;
  disk.overwrite(data_path(), DataFile::offset_of(kCatalogRoot + 1) + 100, "damage");
  lacks_archive = true;
  start();
  tick(4);
  BOOST_TEST(tells(page(), "cannot be rebuilt: the archive has a hole"), page());
  lacks_archive = false;
  tick(kOverFiveSeconds);
  BOOST_TEST(!tells(page(), "cannot be rebuilt"), page());
  BOOST_TEST(tells(page(), fmt::format(R"("last_repair":"{}")", utc_text(machine.ports().utc()))), page());
}

BOOST_AUTO_TEST_CASE(a_failing_trim_is_told_of_with_its_first_time_until_one_succeeds) {
  const std::string began = utc_text(machine.ports().utc());
  engine().on(LogTrimmed{.outcome = fail(Errc::io, "the first cause")});
  machine.shift_utc(std::chrono::hours(5));
  step();
  engine().on(LogTrimmed{.outcome = fail(Errc::io, "the second cause")});
  BOOST_TEST(tells(page(), "since " + began + ", the node cannot give up old log: the second cause"), page());
  BOOST_TEST(tells(page(), R"("failing_jobs":1)"));
  tick(kOverFiveSeconds);
  BOOST_TEST(tells(page(), R"("failing_jobs":0)"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::node
