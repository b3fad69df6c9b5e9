#include "common/wire/bundle.hpp"
#include "tests/unit/archiver/served.hpp"

namespace regrow::archiver {
namespace {

// Two databases send pipelined batches and look them up, through crashes. Gives the hash of all that
// happened.
std::uint64_t serve_two_databases(std::uint64_t seed) {
  Served served(seed);
  sim::Random random(seed);
  const ModelLog first(seed, 200 * kKiB);
  const ModelLog second(seed + 100, 200 * kKiB);
  std::map<DatabaseId, Lsn> ends;
  for (int round = 0; round < 30; ++round) {
    const bool is_first = random.one_in(2);
    const ModelLog& log = is_first ? first : second;
    const Identity identity = is_first ? kIdentity : Identity{DatabaseId{0xdef}, Epoch{3}};
    Lsn& end = ends[identity.database];
    BOOST_REQUIRE(served.call(request(Attach{}, identity)).durable_lsn == end);
    std::vector<Bytes> batches;
    while (batches.size() < kMaxUnansweredUploads) {
      const Lsn from = std::exchange(end, log.group_end(end + random.below(6000)));
      batches.push_back(request(log.append_of({from, end}, identity.database), identity));
    }
    BOOST_REQUIRE(served.call_all(batches).back().durable_lsn == end);
    if (random.one_in(4)) {
      served.machine.lose_power();
      must(served.machine.start(start, served.settings));
    }
    const Lookup lookup = log.random_lookup(random);
    BOOST_REQUIRE(served.check(log, lookup, random.one_in(2), identity) ==
                  std::max(lookup.lsns.begin, std::min(lookup.lsns.end, end)));
  }
  BOOST_CHECK(served.world.run_until([&] { return served.tail_files() == 2; }));
  for (const ArchiveStatus& archive : served.status()) {
    BOOST_CHECK(archive.durable_lsn == ends.at(archive.identity.database));
    BOOST_CHECK(archive.runs > 3 && archive.run_bytes > 0 && archive.warnings.empty());
  }
  BOOST_CHECK(served.machine.stop());
  return served.world.trace_hash();
}

}  // namespace

BOOST_AUTO_TEST_SUITE(actors)

BOOST_AUTO_TEST_CASE(two_databases_are_served_through_crashes_and_a_seed_replays_exactly) {
  for (std::uint64_t seed = 1; seed <= 4; ++seed)
    BOOST_CHECK_EQUAL(serve_two_databases(seed), serve_two_databases(seed));
}

BOOST_AUTO_TEST_CASE(an_answer_of_many_slices_crosses_the_wire) {
  const ModelLog log(1, 5 * kMiB, {.image_one_in = 0, .max_redo_bytes = 4000});
  Served served(1, 3 * kMiB);
  must(served.call(request(log.append_of({{}, log.end()}))).outcome);
  BOOST_REQUIRE(served.world.run_until([&] { return served.tail_files() == 1; }));
  BOOST_CHECK(served.call(lookup_request(Rig::everything(), false)).slice.more);
  BOOST_CHECK(served.check(log, Rig::everything(), false) == log.end());
}

BOOST_AUTO_TEST_CASE(a_bundle_of_lookups_gets_a_bundle_of_answers_and_lone_lookups_get_lone_answers) {
  const ModelLog log(1, 100 * kKiB, {.pages = 20});
  Served served;
  must(served.call(request(log.append_of({{}, log.end()}))).outcome);
  BOOST_REQUIRE(served.world.run_until([&] { return served.tail_files() == 1; }));
  const auto lookup_of = [](std::uint32_t page) {
    return Lookup{{PageId{page}, PageId{page + 1}}, {{}, Lsn::max()}};
  };
  const auto exchange = [&](Bytes bundle) {
    return split_bundle(must(served.world.call(served.settings.archiver.address, std::move(bundle))));
  };
  std::vector<Bytes> requests;
  Bytes bundle;
  for (std::uint32_t page = 10; page < 16; ++page)
    bundle += requests.emplace_back(lookup_request(lookup_of(page), true));
  BOOST_CHECK_EQUAL(served.call_all(requests, std::chrono::seconds(1)).size(), requests.size());

  // The first request is refused, and the others do not suffer from that.
  const std::vector<Bytes> answers =
      exchange(lookup_request(lookup_of(1), true, {kIdentity.database, Epoch{9}}) + bundle);
  BOOST_REQUIRE_EQUAL(answers.size(), 1 + requests.size());
  BOOST_CHECK(fails_with(Answer(answers[0]).outcome, Errc::wrong_identity));
  for (std::uint32_t i = 0; i < requests.size(); ++i) {
    const auto answer = [&](const Lookup&) { return Answer(answers[1 + i]).slice; };
    BOOST_CHECK(log.check_lookup(lookup_of(10 + i), answer) == log.end());
  }
}

BOOST_AUTO_TEST_CASE(the_log_of_a_quiet_database_does_not_stay_in_the_tail) {
  const ModelLog log(1, 4 * kKiB);
  Served served;
  must(served.call(request(log.append_of({{}, log.end()}))).outcome);
  served.world.run_for(kLingeringInterval / 2);
  BOOST_CHECK_EQUAL(served.status().at(0).runs, 0U);
  served.world.run_for(5 * kLingeringInterval);
  BOOST_CHECK_EQUAL(served.status().at(0).runs, 1U);
  BOOST_REQUIRE_EQUAL(served.tail_files(), 1U);
  for (const std::string& path : served.machine.disk().files_under("/archive")) {
    if (path.ends_with(".tail")) BOOST_CHECK_LT(served.machine.disk().contents(path).size(), kKiB);
  }
  served.machine.lose_power();
  must(served.machine.start(start, served.settings));
  BOOST_CHECK(served.check(log, Rig::everything(), false) == log.end());
}

BOOST_AUTO_TEST_CASE(appends_wait_while_the_run_writer_is_behind) {
  const ModelLog log(1, 900 * kKiB);
  const Lsn most = log.group_end(Lsn{880 * kKiB});
  Served served;
  const std::vector<Answer> replies =
      served.call_all({request(log.append_of({{}, most})), request(log.append_of({most, log.end()}))});
  BOOST_CHECK(replies.at(1).durable_lsn == log.end());
  std::size_t runs = 0;
  for (const std::string& path : served.machine.disk().files_under("/archive"))
    runs += path.ends_with(".run") ? 1 : 0;
  BOOST_CHECK_GE(runs, 50 - kMaxSealedWorkspaces);
}

BOOST_AUTO_TEST_CASE(with_no_space_for_runs_it_refuses_appends_serves_lookups_and_resumes) {
  const ModelLog log(1, 400 * kKiB);
  const Lsn most = log.group_end(Lsn{380 * kKiB});
  const Bytes rest = request(log.append_of({most, log.end()}));
  Served served;
  served.machine.disk().fail_under("/archive/" + database_name(kIdentity.database) + "-", Errc::no_space);
  must(served.call(request(log.append_of({{}, most}))).outcome);
  BOOST_CHECK(fails_with(served.call(rest).outcome, Errc::no_space));
  BOOST_CHECK_EQUAL(served.status().at(0).warnings.size(), 1U);
  BOOST_CHECK(served.check(log, Rig::everything(), true) == most);

  served.machine.disk().heal();
  served.world.run_for(2 * kRunRetryDelay);
  BOOST_CHECK(served.call(rest).durable_lsn == log.end());
  BOOST_CHECK(served.status().at(0).warnings.empty());
  BOOST_CHECK(served.check(log, Rig::everything(), true) == log.end());
}

BOOST_AUTO_TEST_CASE(on_a_disk_that_turned_read_only_at_any_call_it_serves_lookups_and_later_resumes) {
  const ModelLog log(1, 80 * kKiB);
  const Lsn most = log.group_end(Lsn{70 * kKiB});
  const auto from = [&](Lsn lsn) { return request(log.append_of({lsn, log.end()})); };
  for (std::uint64_t nth = 1; nth < 90; nth += 2) {
    BOOST_TEST_INFO_SCOPE("call " << nth);
    Served served(nth);
    sim::MemoryDisk& disk = served.machine.disk();
    served.settings.archiver.merge = true;
    served.restart();
    must(served.call(request(log.append_of({{}, most}))).outcome);
    disk.cut_power_at(nth);
    served.world.run_for(std::chrono::seconds(1));
    disk.cut_power_at(0);
    disk.make_read_only();
    served.restart();

    BOOST_CHECK(served.check(log, Rig::everything(), true) == most);
    BOOST_CHECK(served.call(request(Attach{})).durable_lsn == most);
    BOOST_CHECK(fails_with(served.call(from(most)).outcome, Errc::io));
    BOOST_CHECK(served.status().at(0).warnings.at(0).find("Read-only") != std::string::npos);

    disk.heal();
    served.world.run_for(2 * kUpkeepInterval);
    BOOST_CHECK(served.call(from(most)).durable_lsn == log.end());
    BOOST_CHECK(served.status().at(0).warnings.empty());
    served.restart();
    BOOST_CHECK(served.check(log, Rig::everything(), true) == log.end());
  }
}

BOOST_AUTO_TEST_CASE(a_full_background_queue_answers_busy_and_leaves_urgent_lookups_alone) {
  Served served;
  std::vector<Bytes> lookups(4 * kMaxQueuedBackgroundLookups, lookup_request(Rig::everything(), false));
  lookups.push_back(lookup_request({{}, {Lsn{7}, Lsn{7}}}, true));
  std::size_t busy = 0;
  std::size_t served_before_urgent = 0;
  bool urgent_served = false;
  for (const Answer& reply : served.call_all(lookups, std::chrono::seconds(5))) {
    busy += fails_with(reply.outcome, Errc::busy) ? 1 : 0;
    urgent_served = urgent_served || reply.slice.lsns.begin == Lsn{7};
    served_before_urgent += reply.outcome && !urgent_served ? 1 : 0;
  }
  BOOST_CHECK_GT(busy, 0U);
  BOOST_CHECK(urgent_served);
  BOOST_CHECK_LT(served_before_urgent, kMaxQueuedBackgroundLookups);
  BOOST_CHECK(served.call(lookups.front()).outcome.has_value());
}

BOOST_AUTO_TEST_CASE(wrong_identities_and_bad_messages_are_refused_and_change_nothing) {
  const ModelLog log(1, 4 * kKiB);
  Served served;
  const std::uint64_t operations = served.machine.disk().operations();
  const auto refused = [&](Bytes body, Errc code) {
    return fails_with(served.call(std::move(body)).outcome, code);
  };
  const Append append = log.append_of({{}, log.end()});

  const Identity other_epoch{kIdentity.database, Epoch{2}};
  BOOST_CHECK(refused(request(Attach{}, other_epoch), Errc::wrong_identity));
  BOOST_CHECK(refused(request(append, other_epoch), Errc::wrong_identity));
  BOOST_CHECK(refused(lookup_request(Rig::everything(), true, other_epoch), Errc::wrong_identity));
  const Identity stranger{DatabaseId{5}, Epoch{1}};
  BOOST_CHECK(refused(request(append, stranger), Errc::not_found));
  BOOST_CHECK(refused(lookup_request(Rig::everything(), false, stranger), Errc::not_found));
  BOOST_CHECK(refused(request(Attach{}, {}), Errc::invalid_argument));
  BOOST_CHECK(refused(request(Append{{}, Bytes(kMaxAppendBytes + 1, 'x')}), Errc::too_large));

  const Bytes whole = request(append);
  for (const Bytes& body :
       {Bytes("hello"), Bytes(64, '\xff'), whole.substr(0, 64), whole.substr(0, whole.size() - 8)}) {
    const Answer reply = served.call(body);
    BOOST_CHECK(reply.id == 0 && fails_with(reply.outcome, Errc::malformed));
  }
  BOOST_CHECK_EQUAL(served.machine.disk().operations(), operations);
  const Answer accepted = served.call(whole);
  BOOST_CHECK(accepted.id == 42 && accepted.durable_lsn == log.end());
}

// R11.
BOOST_AUTO_TEST_CASE(a_takeover_includes_what_was_acknowledged_and_refuses_the_appends_that_wait) {
  const ModelLog log(1, 900 * kKiB);
  const Lsn most = log.group_end(Lsn{880 * kKiB});
  const Identity next = Rig::in_epoch(2);
  const Append rest = log.append_of({most, log.end()});
  Served served;
  const std::vector<Answer> replies = served.call_all(
      {request(log.append_of({{}, most})), request(rest), request(TakeOver{5}, next), request(rest)});
  BOOST_CHECK(replies.at(0).durable_lsn == most);
  BOOST_CHECK((replies.at(1).handover.lsns == LsnRange{{}, most}));
  BOOST_CHECK(replies.at(1).handover.state == log.state_at(most));
  BOOST_CHECK(fails_with(replies.at(2).outcome, Errc::wrong_identity));
  BOOST_CHECK(fails_with(replies.at(3).outcome, Errc::wrong_identity));

  BOOST_CHECK(fails_with(served.call(lookup_request(Rig::everything(), true)).outcome, Errc::wrong_identity));
  BOOST_CHECK(served.check(log, Rig::everything(), true, next) == most);
  BOOST_CHECK(served.call(request(rest, next)).durable_lsn == log.end());
  BOOST_CHECK(served.check(log, Rig::everything(), false, next) == log.end());
}

BOOST_AUTO_TEST_CASE(a_run_that_is_damaged_or_vanishes_moves_the_advertised_start) {
  const ModelLog log(1, 100 * kKiB, {.image_one_in = 0});
  Served served;
  sim::MemoryDisk& disk = served.machine.disk();
  must(served.call(request(log.append_of({{}, log.end()}))).outcome);
  BOOST_REQUIRE(served.world.run_until(
      [&] { return served.tail_files() == 1 && disk.files_under("/archive").size() >= 8; }));
  const std::vector<std::string> runs = disk.files_under("/archive");
  const auto start_is_after = [&](const std::string& run) {
    const Lsn start = served.status().at(0).start_lsn;
    return run.ends_with(fmt::format("-{:016x}.run", start.value)) &&
           served.check(log, Rig::everything(start), true) == log.end();
  };

  const Bytes sound = disk.contents(runs[1]);
  disk.overwrite(runs[1], 500, "damage");
  BOOST_CHECK(fails_with(served.call(lookup_request(Rig::everything(), true)).outcome, Errc::corrupt));
  BOOST_CHECK(start_is_after(runs[1]));
  served.machine.lose_power();
  must(served.machine.start(start, served.settings));
  BOOST_CHECK(start_is_after(runs[1]));
  BOOST_CHECK(mentions(served.status().at(0).warnings.at(0), "is missing or damaged"));

  disk.overwrite(runs[1], 0, sound);
  served.machine.kill();
  must(served.machine.start(start, served.settings));
  BOOST_CHECK(served.status().at(0).start_lsn == Lsn{});
  BOOST_CHECK(served.check(log, Rig::everything(), true) == log.end());

  disk.destroy(runs[3]);
  served.world.run_for(2 * kUpkeepInterval);
  BOOST_CHECK(start_is_after(runs[3]));
}

BOOST_AUTO_TEST_CASE(an_idle_archiver_halts_when_its_folder_or_its_tail_is_wiped) {
  const ModelLog log(1, 4 * kKiB);
  for (const std::string& path : {std::string("/archive"), std::string("/archive/tail"),
                                  "/archive/tail/" + TailName{kIdentity.database, {}}.text()}) {
    Served served;
    must(served.call(request(log.append_of({{}, log.end()}))).outcome);
    served.machine.disk().destroy(path);
    BOOST_REQUIRE(served.world.run_until([&] { return !served.machine.is_running(); }, 2 * kUpkeepInterval));
    BOOST_CHECK(mentions(served.machine.halt_reason().value().message, "has vanished"));
    must(served.machine.start(start, served.settings));
    BOOST_CHECK(served.call(request(Attach{})).durable_lsn == Lsn{});
    BOOST_CHECK(served.call(request(log.append_of({{}, log.end()}))).durable_lsn == log.end());
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
