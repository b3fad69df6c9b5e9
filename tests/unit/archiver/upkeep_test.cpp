#include "tests/unit/archiver/served.hpp"

namespace regrow::archiver {
namespace {

using namespace std::chrono_literals;

// The daemon, with merging on.
struct Kept : Served {
  explicit Kept(std::uint64_t seed = 1, std::uint64_t merge_rate = 256 * kKiB) : Served(seed) {
    settings.archiver.merge = true;
    settings.archiver.merge_rate = merge_rate;
    restart();
  }

  Answer ask(Identity identity, Request::Body body) {
    Answer reply = call(request(std::move(body), identity));
    must(reply.outcome);
    return reply;
  }

  void send(const ModelLog& log, LsnRange lsns, Identity identity = kIdentity) {
    must(call(request(log.append_of(lsns, identity.database), identity)).outcome);
  }
  void trim(Lsn lsn) { ask(kIdentity, Trim{lsn}); }

  Origin fork_at(Lsn lsn) {
    const Handover point = ask(kIdentity, Locate{lsn}).handover;
    const Origin origin{kIdentity.database, point.lsns.end, point.state.page_count};
    BOOST_REQUIRE(ask(kClone, Fork{origin}).handover.state == point.state);
    return origin;
  }

  std::vector<std::string> files_with(std::string_view part) {
    std::vector<std::string> paths = machine.disk().files_under("/archive");
    std::erase_if(paths, [&](const std::string& path) { return !mentions(path, part); });
    return paths;
  }

  void check_ends_tidy() {
    world.run_for(30s);
    const ArchiveStatus archive = status().at(0);
    BOOST_REQUIRE(archive.warnings.empty() && archive.stretches.size() == 1);
    BOOST_REQUIRE_EQUAL(files_with(kRunSuffix).size(), archive.runs);
  }
};

}  // namespace

BOOST_AUTO_TEST_SUITE(upkeep)

BOOST_AUTO_TEST_CASE(lookups_never_notice_merges_trims_or_crashes) {
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    const ModelLog log(seed, 1500 * kKiB, {.image_one_in = 0, .max_redo_bytes = 1000});
    Kept kept(seed, seed % 2 == 0 ? 256 * kKiB : kGiB);
    sim::Random random(seed);
    Lsn floor;
    for (Lsn end; end < log.end();) {
      const Lsn from = std::exchange(end, log.group_end(end + random.below(40 * kKiB)));
      kept.send(log, {from, end});
      if (random.one_in(4)) kept.trim(floor = Lsn{std::max(floor.value, random.below(end.value / 2 + 1))});
      std::vector<Bytes> lookups;
      lookups.reserve(20);
      for (int count = 0; count < 20; ++count)
        lookups.push_back(lookup_request({{PageId{1}, PageId{2}}, {floor, end}}, count % 2 == 0));
      for (const Answer& reply : kept.call_all(lookups)) must(reply.outcome);
      BOOST_REQUIRE(kept.check(log, {{PageId{}, PageId{40}}, {floor, end}}, false) == end);
      kept.world.run_for(random.between(0ms, 300ms));
      if (random.one_in(10)) kept.restart();
    }
    kept.check_ends_tidy();
    BOOST_CHECK_LE(kept.status().at(0).runs, 22U);
    BOOST_CHECK(kept.check(log, Rig::everything(floor), true) == log.end());
  }
}

BOOST_AUTO_TEST_CASE(merging_keeps_to_its_rate_and_can_be_turned_off) {
  constexpr std::uint64_t kRate = 64 * kKiB;
  const ModelLog log(1, 1000 * kKiB);
  Kept kept(1, kRate);
  kept.settings.archiver.merge = false;
  kept.restart();
  kept.send(log, {{}, log.end()});
  kept.check_ends_tidy();
  const ArchiveStatus unmerged = kept.status().at(0);
  BOOST_REQUIRE_GE(unmerged.runs, 60U);

  kept.settings.archiver.merge = true;
  kept.restart();
  kept.world.run_for(4s);
  const std::uint32_t fewer = unmerged.runs - kept.status().at(0).runs;
  BOOST_CHECK(fewer > 0 && fewer <= 4 * kRate / (unmerged.run_bytes / unmerged.runs));
  kept.check_ends_tidy();
  BOOST_CHECK_LE(kept.status().at(0).runs, 20U);
}

BOOST_AUTO_TEST_CASE(a_failing_merge_is_in_the_status_until_one_succeeds) {
  const ModelLog log(1, 600 * kKiB);
  Kept kept;
  kept.settings.archiver.merge = false;
  kept.restart();
  kept.send(log, {{}, log.end()});
  kept.check_ends_tidy();
  kept.settings.archiver.merge = true;
  kept.restart();
  kept.machine.disk().fail_under("/archive/" + database_name(kIdentity.database) + "-", Errc::no_space);
  kept.world.run_for(3 * kMergeRetryDelay);
  const std::vector<std::string> warnings = kept.status().at(0).warnings;
  BOOST_REQUIRE_EQUAL(warnings.size(), 1U);
  BOOST_CHECK(warnings[0].starts_with("since 20") &&
              mentions(warnings[0], " UTC, the archiver cannot merge runs"));

  kept.machine.disk().heal();
  kept.check_ends_tidy();
}

BOOST_AUTO_TEST_CASE(a_list_of_runs_that_cannot_take_a_merge_is_in_the_status_until_it_can) {
  const ModelLog log(1, 600 * kKiB);
  Kept kept;
  kept.settings.archiver.merge = false;
  kept.restart();
  kept.send(log, {{}, log.end()});
  kept.check_ends_tidy();
  kept.settings.archiver.merge = true;
  kept.restart();
  kept.machine.disk().fail_under("/archive/runs.lmdb", Errc::no_space);
  kept.world.run_for(3 * kMergeRetryDelay);
  const std::vector<std::string> warnings = kept.status().at(0).warnings;
  BOOST_REQUIRE_EQUAL(warnings.size(), 1U);
  BOOST_TEST(mentions(warnings[0], "/archive/runs.lmdb"), warnings[0]);

  kept.machine.disk().heal();
  kept.world.run_for(2 * kUpkeepInterval);
  BOOST_TEST(kept.status().at(0).warnings.empty());
}

BOOST_AUTO_TEST_CASE(a_merge_goes_around_damage_and_the_scrub_finds_the_rest) {
  const ModelLog log(1, 600 * kKiB);
  Kept kept;
  kept.settings.archiver.merge = false;
  kept.restart();
  kept.send(log, {{}, log.end()});
  kept.check_ends_tidy();
  for (const std::string& path : kept.files_with(kRunSuffix)) {
    if (mentions(path, "-0000000000000000-")) kept.machine.disk().overwrite(path, 500, "damage");
  }
  const std::string second = kept.files_with(kRunSuffix).at(20);
  kept.machine.disk().overwrite(second, kept.machine.disk().contents(second).size() - 3, "bad");
  kept.settings.archiver.scrub_rate = kMiB;
  kept.restart();
  kept.world.run_for(2 * kScrubRest);
  kept.settings.archiver.merge = true;
  kept.restart();
  kept.world.run_for(30s);

  const ArchiveStatus archive = kept.status().at(0);
  BOOST_CHECK(archive.warnings.size() == 2 && archive.stretches.size() == 2 && archive.runs < 25);
  BOOST_CHECK(second.ends_with(fmt::format("-{:016x}.run", archive.start_lsn.value)));
  const Verified verified = kept.ask(kIdentity, Verify{}).verified;
  BOOST_CHECK(verified.problems.size() == 2 && verified.files == archive.runs && verified.cursor.empty());
  kept.trim(archive.start_lsn);
  kept.check_ends_tidy();
}

BOOST_AUTO_TEST_CASE(a_clone_is_made_asked_about_and_dropped_over_the_wire_while_it_is_busy) {
  const ModelLog log(1, 100 * kKiB);
  for (std::uint64_t seed = 1; seed <= 6; ++seed) {
    Kept kept(seed);
    kept.send(log, {{}, log.end()});
    const Origin origin = kept.fork_at(Lsn{40 * kKiB});
    const ModelLog clone(1, 500 * kKiB, {.forks = {origin.fork_lsn}});
    kept.send(clone, {origin.fork_lsn, clone.end()}, kClone);
    if (seed % 2 == 0) {
      BOOST_CHECK(kept.check(clone, Rig::everything(), true, kClone) == clone.end());
      BOOST_CHECK(kept.status().at(0).origin == origin && kept.status().at(0).start_lsn == Lsn{});
      const HistoryQuery history{.limit = kMaxHistoryEvents};
      std::vector<Event> events = kept.ask(kClone, history).history.events;
      std::reverse(events.begin(), events.end());
      BOOST_CHECK(events == clone.events());
      const ChangedPages changes{{{}, clone.end()}};
      BOOST_CHECK((kept.ask(kClone, changes).page_ranges == std::vector<std::uint32_t>{0, 1, 2}));
    }
    kept.ask(kClone, Drop{});
    BOOST_CHECK(
        fails_with(kept.call(lookup_request(Rig::everything(), true, kClone)).outcome, Errc::not_found));
    kept.check_ends_tidy();
    BOOST_CHECK(kept.files_with(database_name(kClone.database)).empty() && kept.status().size() == 1);
  }
}

BOOST_AUTO_TEST_CASE(each_request_needs_its_right) {
  const auto key = [](KeyRole role, std::vector<DatabaseId> databases) {
    return Caller(std::make_shared<const Grant>(Grant{"key", role, std::move(databases)}), "host");
  };
  const Fork fork{{kIdentity.database}};
  const auto may = [](const Caller& caller, auto body) {
    return authorize(caller, {0, kClone, body}).has_value();
  };
  BOOST_CHECK(!may(key(KeyRole::node, {kClone.database}), fork));
  BOOST_CHECK(!may(key(KeyRole::node, {kIdentity.database}), fork));
  BOOST_CHECK(may(key(KeyRole::node, {kClone.database, kIdentity.database}), fork));
  const Caller admin = key(KeyRole::admin, {});
  BOOST_CHECK(may(admin, Locate{}) && may(admin, HistoryQuery{}) && may(admin, ChangedPages{}) &&
              may(admin, Verify{}));
  BOOST_CHECK(!may(admin, Trim{}) && !may(admin, Drop{}));
  BOOST_CHECK(may(key(KeyRole::admin, {kIdentity.database}), fork));
  BOOST_CHECK(!may(key(KeyRole::admin, {kClone.database}), fork) && !may(key(KeyRole::write, {}), fork));
  BOOST_CHECK(!may(key(KeyRole::write, {}), Locate{}) && !may(key(KeyRole::write, {}), HistoryQuery{}));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
