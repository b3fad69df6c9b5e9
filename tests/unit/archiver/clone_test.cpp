#include <boost/test/unit_test.hpp>

#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

constexpr Identity kGrandchild{DatabaseId{0xc2}, Epoch{1}};

struct Family : Rig {
  explicit Family(std::uint64_t seed = 1) : Rig(seed) { archive(parent); }

  Origin origin_at(Lsn lsn) {
    const Handover point = must(locate({lsn}));
    return {identity.database, point.lsns.end, point.state.page_count};
  }

  // The rig is the clone's node from then on.
  Result<Handover> fork(Identity clone, const Origin& from) {
    views = set->family_views(clone.database);
    views.merge(set->family_views(from.parent));
    REGROW_LET(handover, history_reader->locate_fork(views, clone.database, from));
    REGROW_TRY(set->fork(clone, from, handover.state));
    become(clone, from);
    return handover;
  }

  void become(Identity node, const Origin& from = {}) {
    identity = node;
    origin = from;
  }

  void lose_control(Identity of) { disk.destroy("/archive/" + control_name(of.database)); }

  void lose_tail(Identity of) {
    for (const std::string& path : tail_files()) {
      if (mentions(path, database_name(of.database))) disk.destroy(path);
    }
  }

  void check_log(const ModelLog& log) {
    BOOST_REQUIRE(status().start_lsn == Lsn{} && status().origin == origin && status().warnings.empty());
    for (int count = 0; count < 25; ++count) {
      const Lookup lookup = log.random_lookup(world.random());
      BOOST_REQUIRE(check(log, lookup) == std::min(lookup.lsns.end, log.end()));
      const Handover point = must(locate({lookup.lsns.begin}));
      BOOST_REQUIRE(point.state == log.state_at(point.lsns.end));
    }
    std::vector<Event> events = must(history_reader->history(lineage(), {})).events;
    std::reverse(events.begin(), events.end());
    BOOST_REQUIRE(events == log.events());
  }

  const ModelLog parent{1, 120 * kKiB};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(clones, Family)

BOOST_AUTO_TEST_CASE(each_generation_sees_its_own_history_and_none_of_the_others) {
  for (std::uint64_t seed = 1; seed <= 8; ++seed) {
    Family rig(seed);
    sim::Random& random = rig.world.random();
    const Origin first = rig.origin_at(seed == 1 ? parent.end() : Lsn{5000 + random.below(115 * kKiB)});
    rig.merge_some();
    BOOST_REQUIRE(must(rig.fork(kClone, first)).state == parent.state_at(first.fork_lsn));
    const ModelLog clone(1, 160 * kKiB, {.forks = {first.fork_lsn}});
    rig.archive(clone);
    rig.merge_some();

    const Origin second = rig.origin_at(Lsn{5000 + random.below(150 * kKiB)});
    must(rig.fork(kGrandchild, second));
    const ModelLog grandchild(1, 190 * kKiB,
                              {.forks = {std::min(first.fork_lsn, second.fork_lsn), second.fork_lsn}});
    rig.archive(grandchild);
    if (seed % 2 == 0) rig.lose_power();

    rig.check_log(grandchild);
    BOOST_CHECK(must(rig.read(everything())).owner == kIdentity.database);
    BOOST_CHECK(must(rig.read(everything(second.fork_lsn))).owner == kGrandchild.database);
    rig.become(kClone, first);
    rig.check_log(clone);
    rig.become(kIdentity);
    rig.check_log(parent);
  }
}

BOOST_AUTO_TEST_CASE(a_fork_is_repeatable_and_must_name_a_point) {
  const Origin at = origin_at(Lsn{50 * kKiB});
  BOOST_CHECK(fails_with(fork(kClone, {at.parent, at.fork_lsn + 1, at.page_count}), Errc::invalid_argument));
  BOOST_CHECK(fails_with(fork(kClone, {at.parent, at.fork_lsn, 1}), Errc::invalid_argument));
  BOOST_CHECK(fails_with(fork(kClone, {at.parent, {}, 1}), Errc::invalid_argument));
  BOOST_CHECK(fails_with(fork(kClone, {DatabaseId{9}, at.fork_lsn, at.page_count}), Errc::not_found));
  BOOST_CHECK(fails_with(fork({kClone.database, Epoch{2}}, at), Errc::invalid_argument));
  BOOST_CHECK(fails_with(fork(kIdentity, at), Errc::wrong_identity));
  const Origin other = origin_at(Lsn{70 * kKiB});
  for (std::uint64_t nth = 1;; ++nth) {
    Family rig(nth);
    rig.disk.cut_power_at(nth);
    const bool answered = rig.fork(kClone, at).has_value();
    rig.disk.cut_power_at(0);
    rig.lose_power();
    BOOST_REQUIRE(!answered || rig.set->find(kClone));
    BOOST_REQUIRE(must(rig.fork(kClone, at)).state == parent.state_at(at.fork_lsn));
    BOOST_REQUIRE(rig.end() == at.fork_lsn && rig.status().warnings.empty());
    BOOST_REQUIRE(fails_with(rig.fork(kClone, other), Errc::wrong_identity));
    if (answered) break;
  }
}

BOOST_AUTO_TEST_CASE(a_clone_is_taken_over_with_inherited_transactions_while_their_log_is_kept) {
  const Origin at = origin_at(view().runs->at(3).lsns.begin);
  const LogState inherited = must(fork(kClone, at)).state;
  BOOST_REQUIRE(!inherited.open_transactions.empty());
  lose_power();
  const Handover handover = must(take_over(2));
  BOOST_CHECK((handover.lsns == LsnRange{{}, at.fork_lsn}) && handover.state == inherited);

  must(set->trim(kIdentity, at.fork_lsn));
  BOOST_CHECK(status().start_lsn == at.fork_lsn);
  BOOST_CHECK(fails_with(take_over(3), Errc::gap));
  BOOST_CHECK(fails_with(fork(kGrandchild, at), Errc::gap));
  const ModelLog clone(1, 160 * kKiB, {.forks = {at.fork_lsn}});
  archive(clone);
  BOOST_CHECK(must(take_over(3)).state == clone.state_at(clone.end()));
}

BOOST_AUTO_TEST_CASE(a_trim_of_one_never_takes_log_of_the_other) {
  const Origin at = origin_at(Lsn{50 * kKiB});
  must(fork(kClone, at));
  const ModelLog clone(1, 160 * kKiB, {.forks = {at.fork_lsn}});
  archive(clone);
  must(trim(Lsn{100 * kKiB}));
  const Lsn start = status().start_lsn;
  BOOST_CHECK(start > at.fork_lsn && status().stretches.size() == 1);
  become(kIdentity);
  check_log(parent);
  must(trim(Lsn::max()));
  become(kClone, at);
  BOOST_CHECK(check(clone, everything(start)) == clone.end() && status().warnings.empty());
  BOOST_CHECK(fails_with(read(everything()), Errc::gap));
}

BOOST_AUTO_TEST_CASE(naming_a_parent_in_attach_gives_no_hold_on_it_whatever_files_are_lost) {
  const Origin at = origin_at(Lsn{50 * kKiB});
  const ModelLog clone(1, 90 * kKiB, {.forks = {at.fork_lsn}});
  for (const int losses : {0, 1, 2}) {
    Family rig;
    must(rig.set->attach(kGrandchild, {{at.parent, parent.end() + 1}, parent.end() + 1}));
    rig.become(kClone, at);
    rig.archive(clone);
    for (const Identity claimant : {kClone, kGrandchild}) {
      if (losses > 0) rig.lose_control(claimant);
    }
    if (losses > 1) rig.lose_tail(kClone);
    must(rig.open());
    BOOST_CHECK(rig.status().start_lsn == at.fork_lsn);
    BOOST_CHECK(fails_with(rig.read(everything()), Errc::gap));
    BOOST_CHECK(must(rig.history_reader->history(rig.lineage(), {.before = at.fork_lsn})).events.empty());
    rig.become(kIdentity);
    must(rig.take_over(2));
  }
}

BOOST_AUTO_TEST_CASE(a_real_clone_keeps_its_parent_without_its_control_file) {
  must(fork(kClone, origin_at(Lsn{50 * kKiB})));
  const ModelLog clone(1, 90 * kKiB, {.forks = {origin.fork_lsn}});
  archive(clone);
  lose_control(kClone);
  for (int starts = 0; starts < 2; ++starts) {
    must(open());
    check_log(clone);
  }
}

BOOST_AUTO_TEST_CASE(a_parent_never_gets_another_history_below_a_fork) {
  must(fork(kClone, origin_at(parent.end())));
  lose_tail(kIdentity);
  lose_control(kIdentity);
  lose_power();
  BOOST_CHECK(fails_with(read(everything()), Errc::gap));
  become(kIdentity);
  end();
  BOOST_CHECK(mentions(take_over(2).error().message, "drop the clone"));
  must(set->drop(kClone.database));
  must(take_over(2));
}

BOOST_AUTO_TEST_CASE(only_a_clone_without_clones_is_dropped) {
  must(fork(kClone, origin_at(Lsn{50 * kKiB})));
  must(fork(kGrandchild, origin_at(Lsn{20 * kKiB})));
  BOOST_CHECK(fails_with(set->drop(kIdentity.database), Errc::invalid_argument));
  BOOST_CHECK(fails_with(set->drop(kClone.database), Errc::invalid_argument));
  for (const Identity clone : {kGrandchild, kGrandchild, kClone}) must(set->drop(clone.database));
  BOOST_CHECK_EQUAL(set->status().size(), 1U);
  BOOST_CHECK_EQUAL(set->release_garbage({kClone.database}).databases.size(), 1U);
  BOOST_CHECK_EQUAL(set->release_garbage().databases.size(), 1U);
}

BOOST_AUTO_TEST_CASE(a_drop_takes_effect_whole_or_not_at_all_and_for_good) {
  const Origin at = origin_at(Lsn{50 * kKiB});
  const ModelLog clone(1, 90 * kKiB, {.forks = {at.fork_lsn}});
  for (std::uint64_t nth = 1;; ++nth) {
    Family rig(nth);
    must(rig.fork(kClone, at));
    rig.archive(clone);
    rig.disk.cut_power_at(nth);
    const bool answered = rig.set->drop(kClone.database).has_value();
    const bool finished = answered && rig.sweep();
    rig.disk.cut_power_at(0);
    rig.lose_power();
    if (rig.set->find(kClone)) {
      BOOST_REQUIRE(!answered);
      rig.check_log(clone);
      continue;
    }
    BOOST_REQUIRE(rig.run_files().size() == run_files().size() && rig.set->status().size() == 1);
    for (const std::string& path : rig.disk.files_under("/archive"))
      BOOST_REQUIRE(!mentions(path, database_name(kClone.database)));
    BOOST_REQUIRE(fails_with(rig.set->attach(kClone, {at, at.fork_lsn}), Errc::wrong_identity));
    BOOST_REQUIRE(fails_with(rig.fork(kClone, at), Errc::wrong_identity));
    if (finished) break;
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
