// Both daemons, through the wire. The test plays the node and the takers.

#include <boost/test/unit_test.hpp>

#include "archiver/actors/archiver.hpp"
#include "archiver/server/protocol.hpp"
#include "backupd/server/protocol.hpp"
#include "tests/unit/backupd/archived.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

struct Told {
  Status outcome;
  Standing standing;
  Bytes records;
};

template <class AnyReply>
Told told_of(const AnyReply& reply) {
  Told told{reply.error() != nullptr ? Failure(*reply.error()) : Status(),
            reply.standing.value_or(Standing())};
  if (const auto* log = std::get_if<RawLog>(&reply.body)) {
    BOOST_TEST(log->is_intact(kFirst.database));
    told.records = log->records;
  }
  return told;
}

// The node holds a lease at both daemons, and the archiver has its first commit.
struct FailoverRig : Archived {
  FailoverRig() {
    change(db, pages(0, 3));
    LeaseRequest lease = kLease;
    lease.end_probation = at_archiver(Renew{kLease}).standing.probation;
    BOOST_REQUIRE(at_archiver(Renew{lease}).standing.is_granted);
    lease.end_probation = at_backupd(Renew{kLease}).standing.probation;
    BOOST_REQUIRE(at_backupd(Renew{lease}).standing.is_granted);
  }

  Told at_archiver(archiver::Request::Body body, Identity identity = kFirst) {
    const Bytes request = archiver::encode_request({1, identity, std::move(body)});
    return told_of(archiver::decode_reply(must(world.call(settings.archiver.address, request))));
  }
  Told at_backupd(Request::Body body, Identity identity = kFirst) {
    const Bytes request = encode_request({1, identity, std::move(body)});
    return told_of(decode_reply(must(world.call(settings.backup.address, request))));
  }

  // Writes more log, and sends all that the archiver lacks to backupd alone.
  Told stand_in() {
    write(db, pages(0, 2));
    const ByteView records = ByteView(db.log).substr(db.shipped.value);
    return at_backupd(StandIn{RawLog::sealed(kFirst.database, db.shipped, records), db.shipped});
  }

  // Waits for both leases to lapse, and does step 1. Gives the request of step 2.
  archiver::TakeOver fence() {
    world.run_for(1s);
    const std::uint64_t lapse_id = at_archiver(StandingQuery{taker}).standing.lapse_id;
    attempt = at_backupd(StandingQuery{taker}).standing.attempt + 1;
    const Told fenced = at_backupd(Fence{attempt, 7, taker}, next);
    must(fenced.outcome);
    return {7, false, lapse_id, taker, fenced.standing.log.end};
  }

  void restart_archiver() {
    archiver.lose_power();
    must(archiver.start(archiver::start, settings));
  }

  static inline const LeaseRequest kLease{
      .holder = 1, .length_ms = 1000, .node = Member{"node", "tcp://n:1"}};
  Taker taker{"standby", true, 1000};
  Identity next{kFirst.database, Epoch{2}};
  std::uint64_t attempt = 0;
};

BOOST_FIXTURE_TEST_SUITE(failover, FailoverRig)

BOOST_AUTO_TEST_CASE(three_steps_carry_the_stand_in_log_into_the_next_epoch) {
  const Standing stored = stand_in().standing;
  BOOST_CHECK(stored.is_copy && stored.log == LsnRange({db.shipped, db.end()}));
  restart();
  const archiver::TakeOver take_over = fence();
  const Lsn end = db.end();
  const Told refused = stand_in();
  BOOST_TEST((fails_with(refused.outcome, Errc::unavailable) && refused.standing.attempt == attempt));
  BOOST_TEST(fails_with(at_archiver(take_over, next).outcome, Errc::gap));

  const Bytes records = at_backupd(LogQuery{{db.shipped, Lsn::max()}}).records;
  must(at_archiver(archiver::Append::sealed(kFirst.database, db.shipped, records)).outcome);
  for (int again = 0; again < 2; ++again) {
    must(at_archiver(take_over, next).outcome);
    must(at_backupd(OpenEpoch{attempt, 7}, next).outcome);
    restart();
    restart_archiver();
  }
  BOOST_CHECK(at_archiver(StandingQuery{}).standing.log.end == end);
  BOOST_TEST(fails_with(at_archiver(Renew{kLease}).outcome, Errc::wrong_identity));
  BOOST_TEST(fails_with(at_backupd(Renew{kLease}).outcome, Errc::wrong_identity));
  BOOST_TEST(at_archiver(Renew{kLease}, next).standing.is_granted);
  BOOST_TEST(at_backupd(Renew{kLease}, next).standing.is_granted);
}

BOOST_AUTO_TEST_CASE(a_taker_that_wakes_after_the_old_node_came_back_is_refused) {
  const archiver::TakeOver take_over = fence();
  BOOST_TEST(at_archiver(Renew{kLease}).standing.is_accepted);
  LeaseRequest lift = kLease;
  lift.lift_fence = attempt;
  BOOST_TEST(at_backupd(Renew{lift}).standing.is_granted);
  world.run_for(2s);
  must(stand_in().outcome);
  BOOST_TEST(fails_with(at_archiver(take_over, next).outcome, Errc::condition_failed));
  BOOST_TEST(fails_with(at_backupd(OpenEpoch{attempt, 7}, next).outcome, Errc::condition_failed));
}

BOOST_AUTO_TEST_CASE(after_a_takeover_that_failed_the_old_node_gets_no_lease_until_its_epoch_is_sure) {
  const archiver::TakeOver take_over = fence();
  archiver.disk().fail_under("/archive/", Errc::no_space);
  BOOST_TEST(fails_with(at_archiver(take_over, next).outcome, Errc::no_space));
  BOOST_TEST(fails_with(at_archiver(Renew{kLease}).outcome, Errc::no_space));
  archiver.disk().heal();
  BOOST_TEST(at_archiver(Renew{kLease}).standing.is_granted);
}

BOOST_AUTO_TEST_CASE(backupd_drops_its_log_once_it_hears_from_the_archiver) {
  const std::size_t files = process.disk().files_under(path_of("stand_in")).size();
  must(stand_in().outcome);
  world.partition(process, archiver);
  commit(db);
  must(call(kFirst, Attach{.archived = db.end()}));
  pass(2s);
  BOOST_CHECK(at_backupd(StandingQuery{}).standing.log.end == db.end());
  world.heal(process, archiver);
  pass(3s);
  BOOST_TEST(at_backupd(StandingQuery{}).standing.log.empty());
  BOOST_TEST(process.disk().files_under(path_of("stand_in")).size() == files);
}

BOOST_AUTO_TEST_CASE(an_archiver_that_has_lost_log_is_on_probation) {
  restart_archiver();
  BOOST_TEST(at_archiver(Renew{kLease}).standing.is_granted);
  const Lsn beyond = db.end() + 100;
  BOOST_TEST(!at_archiver(archiver::Attach{.start = beyond, .end = beyond}).standing.is_copy);

  for (const char* lost : {"/archive/tail", "/archive/leases"}) {
    FailoverRig rig;
    rig.archiver.kill();
    rig.archiver.disk().destroy(lost);
    for (int again = 0; again < 2; ++again) {
      rig.restart_archiver();
      must(rig.at_archiver(archiver::Attach{}).outcome);
      const Standing standing = rig.at_archiver(Renew{kLease}).standing;
      BOOST_TEST((standing.is_accepted && standing.probation != 0 && !standing.is_granted));
    }
  }
}

BOOST_AUTO_TEST_CASE(the_archiver_gives_log_back_from_runs_and_from_its_tail) {
  std::vector<Lsn> points{Lsn{}};
  for (std::uint32_t round = 0; round < 30; ++round) {
    points.push_back(db.end());
    change(db, pages(round % 3, 12));
  }
  await([&] { return archiver.disk().files_under("/archive/tail").size() == 1; });
  restart_archiver();
  BOOST_TEST(std::ranges::count_if(archiver.disk().files_under("/archive"),
                                   [](const std::string& path) { return path.ends_with(".run"); }) > 2);
  for (const Lsn from : points) {
    Bytes read;
    for (Bytes more; !(more = at_archiver(LogQuery{{from + read.size(), Lsn::max()}}).records).empty();)
      read += more;
    BOOST_CHECK(read == db.log.substr(from.value));
  }
  BOOST_TEST(at_archiver(LogQuery{{points[2], points[3]}}).records.size() == points[3] - points[2]);
  for (const Lsn inside : {points[2] + 1, Lsn{db.end().value - 1}})
    BOOST_TEST(fails_with(at_archiver(LogQuery{{inside, Lsn::max()}}).outcome, Errc::invalid_argument));
  must(at_archiver(archiver::Trim{points[20]}).outcome);
  BOOST_TEST(fails_with(at_archiver(LogQuery{{Lsn{}, Lsn::max()}}).outcome, Errc::gap));
}

BOOST_AUTO_TEST_CASE(both_daemons_say_who_is_there_and_let_a_successor_in_at_once) {
  const StandingQuery poll{taker, Member{"standby", "tcp://s:1"}};
  for (const Told& told : {at_archiver(poll), at_backupd(poll)}) {
    BOOST_TEST((told.standing.wait_ms > 0 && told.standing.node.value().name == "node"));
    BOOST_TEST(told.standing.standbys.at(0).address == "tcp://s:1");
  }
  must(at_archiver(Release{1, 0, "standby"}).outcome);
  must(at_backupd(Release{1, 0, "standby"}).outcome);
  for (const Told& told : {at_archiver(poll), at_backupd(poll)}) BOOST_TEST(told.standing.wait_ms == 0U);
  const Told unknown = at_backupd(poll, {DatabaseId{0x777}, Epoch{1}});
  BOOST_TEST(fails_with(unknown.outcome, Errc::not_found));
}

BOOST_AUTO_TEST_CASE(a_drop_is_answered_once_the_lease_files_and_the_stand_in_log_are_gone) {
  const Source copy = must(clone(db, 0xc10e));
  Bytes records;
  append_record(records, {.type = RecordType::mark, .lsn = copy.end()});
  const RawLog batch = RawLog::sealed(copy.identity.database, copy.end(), records);
  must(at_backupd(StandIn{batch, copy.end()}, copy.identity).outcome);
  must(at_archiver(Renew{kLease}, copy.identity).outcome);
  const auto files_of_clone = [&](sim::Process& daemon, const std::string& folder) {
    return std::ranges::count_if(daemon.disk().files_under(folder),
                                 [](const std::string& path) { return path.find("c10e") != path.npos; });
  };
  BOOST_TEST(files_of_clone(process, path_of("stand_in")) + files_of_clone(archiver, "/archive/leases") == 3);
  must(at_backupd(Drop{}, copy.identity).outcome);
  restart();
  restart_archiver();
  BOOST_TEST(files_of_clone(process, path_of("stand_in")) + files_of_clone(archiver, "/archive/leases") == 0);
}

BOOST_AUTO_TEST_CASE(only_the_key_of_a_node_changes_a_lease) {
  const auto key = [](KeyRole role, DatabaseId database = kFirst.database) {
    return Caller(std::make_shared<const Grant>(Grant{"key", role, {database}}), "host");
  };
  const auto needs = [&](KeyRole least, const auto& request) {
    for (const KeyRole role : {KeyRole::read, KeyRole::write, KeyRole::admin, KeyRole::node})
      BOOST_TEST(authorize(key(role), request).has_value() == (role >= least));
    BOOST_TEST(!authorize(key(KeyRole::node, DatabaseId{0x777}), request));
  };
  const auto at_both = [&](KeyRole least, const auto& body) {
    needs(least, Request{1, kFirst, body});
    needs(least, archiver::Request{1, kFirst, body});
  };
  at_both(KeyRole::read, StandingQuery{});
  at_both(KeyRole::admin, LogQuery{});
  at_both(KeyRole::node, StandingQuery{{}, Member{}});
  at_both(KeyRole::node, Renew{});
  at_both(KeyRole::node, Release{});
  for (const Request::Body& body : std::vector<Request::Body>{StandIn{}, Fence{}, OpenEpoch{}})
    needs(KeyRole::node, Request{1, kFirst, body});
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::backupd
