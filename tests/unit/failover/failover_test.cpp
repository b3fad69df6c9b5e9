#include "tests/unit/failover/deployment.hpp"

namespace regrow::node {
namespace {

BOOST_FIXTURE_TEST_SUITE(failover, Deployment)

BOOST_AUTO_TEST_CASE(one_of_several_standbys_serves_within_two_seconds) {
  for (std::uint64_t seed = 1; seed <= 5; ++seed) {
    Deployment cluster(seed);
    for (const char* name : {"a", "b", "c"}) cluster.add_standby(name);
    cluster.write(cluster.first);
    cluster.first.process.lose_power();
    Host* const winner = cluster.find_server(1300ms);
    BOOST_REQUIRE(winner != nullptr);
    cluster.expect_all_rows(*winner);

    cluster.first.start();
    cluster.run_for(3s);
    for (Host& host : cluster.hosts) BOOST_TEST(cluster.stands_by(host) == (&host != winner));
    BOOST_TEST(!cluster.first.process.disk().files_under("/log/replaced-1").empty());
  }
}

BOOST_AUTO_TEST_CASE(a_taker_may_die_after_any_step) {
  bool was_cut = true;
  for (int replies = 0; was_cut; ++replies) {
    Deployment cluster;
    cluster.commit_at_the_stand_in();
    cluster.first.process.lose_power();
    cluster.start_archiver();
    cluster.run_for(2s);

    Takeover taker(cluster.settings, 7, cluster.world.now());
    for (int left = replies; left > 0 && !taker.is_done(); cluster.run_for(10ms)) {
      for (const Inquiry::Question& question : must(taker.take_questions(cluster.world.now()))) {
        const Settings& all = cluster.settings;
        const auto& address =
            question.daemon == DaemonRole::archiver ? all.archiver.address : all.backup.address;
        must(taker.on_reply(question.daemon, must(cluster.world.call(address, question.body)),
                            cluster.world.now()));
        --left;
      }
    }
    was_cut = !taker.is_done();
    Host& next = cluster.add_standby("next");
    cluster.await(next, was_cut ? 1500ms : 4500ms);  // A winner has four leases to start.
    cluster.expect_all_rows(next);
  }
}

BOOST_AUTO_TEST_CASE(an_operator_cannot_take_over_from_a_live_node) {
  Host& refused = order_takeover();
  run_for(6s);
  BOOST_TEST(refused.process.halt_reason().value().message.find("keeps renewing") != std::string::npos);
  write(first);

  world.partition(first.process, archiver);
  world.partition(first.process, backupd);
  Host& heir = order_takeover();
  run_for(1500ms);
  await(heir);
  expect_all_rows(heir);
  world.heal(first.process, archiver);
  run_for(3s);
  BOOST_TEST(stands_by(first));
}

BOOST_AUTO_TEST_CASE(a_standby_neither_creates_a_database_nor_takes_over_a_local_one) {
  Deployment local(1, Durability::local);
  Host& standby = local.add_standby("a");
  local.first.process.kill();
  BOOST_TEST(local.find_server(5s) == nullptr);
  for (sim::Process* daemon : {&local.archiver, &local.backupd}) daemon->kill();
  local.archiver.disk().destroy("/archive");
  local.backupd.disk().destroy("/backup");
  local.start_archiver();
  local.start_backupd();
  standby.process.kill();
  standby.start();
  BOOST_TEST((local.find_server(5s) == nullptr && local.stands_by(standby)));
}

BOOST_AUTO_TEST_CASE(no_standby_takes_over_from_an_archiver_that_the_node_has_left) {
  Deployment cluster;
  cluster.first.process.kill();
  cluster.archiver.kill();
  sim::Process& moved = cluster.world.add_process("moved");
  copy_files(cluster.archiver, moved);
  cluster.first.settings.archiver.address = "tcp://moved:1";
  must(moved.start(archiver::start, cluster.first.settings));
  cluster.first.start();
  cluster.await(cluster.first);
  cluster.run_for(1s);
  cluster.write(cluster.first);

  cluster.start_archiver();
  cluster.add_standby("stale");
  cluster.first.process.kill();
  BOOST_TEST(!cluster.find_server(5s));
  cluster.settings.archiver.address = "tcp://moved:1";
  Host& informed = cluster.add_standby("informed");
  cluster.await(informed);
  cluster.expect_all_rows(informed);
}

BOOST_AUTO_TEST_CASE(a_vanished_last_batch_comes_back_from_the_archiver) {
  write(first);
  first.process.kill();
  archiver.kill();
  wipe_last_batch();
  first.start();
  BOOST_TEST(find_server(5s) == nullptr);
  start_archiver();
  await(first);
  write(first);
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(a_vanished_last_batch_comes_back_from_the_stand_in_alone) {
  commit_at_the_stand_in();
  first.process.kill();
  wipe_last_batch();
  first.start();
  await(first);
  write(first);
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(the_node_comes_back_with_one_daemon_away) {
  backupd.kill();
  first.process.kill();
  first.start();
  await(first);
  write(first);

  start_backupd();
  run_for(2s);
  BOOST_REQUIRE(first.process.stop());
  archiver.kill();
  first.start();
  await(first);
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(a_switchover_keeps_even_local_commits) {
  BOOST_TEST((switch_over(first, "").value().code == Errc::unavailable));
  add_standby("a");
  Host& chosen = add_standby("b");
  BOOST_TEST((switch_over(first, "c").value().code == Errc::not_found));
  write(first, Durability::local);
  const Instant began = world.now();
  BOOST_REQUIRE(!switch_over(first, "b"));
  // The old node has not started anew yet, and must not pass for the one that serves.
  BOOST_TEST(stands_by(first));
  BOOST_REQUIRE(serves(chosen) && stands_by(first));
  BOOST_TEST((world.now() - began < 300ms));
  expect_all_rows(chosen);

  run_for(2s);
  BOOST_REQUIRE(stands_by(first));
  write(chosen);
  BOOST_REQUIRE(!switch_over(chosen, "node"));
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(the_node_goes_on_if_its_successor_has_just_died) {
  add_standby("a").process.kill();
  BOOST_TEST((switch_over(first, "a").value().code == Errc::timeout));
  await(first);
  write(first);
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(a_node_whose_log_disk_fails_gives_way) {
  Host& standby = add_standby("a");
  first.process.disk().fail_under("/log", Errc::io);
  run_for(400ms);
  await(standby, 1s);
  expect_all_rows(standby);
  BOOST_TEST(stands_by(first));
}

BOOST_AUTO_TEST_CASE(without_a_standby_it_takes_over_from_itself) {
  first.process.disk().fail_under("/log", Errc::io);
  run_for(400ms);
  await(first, 1s);
  expect_all_rows(first);
  write(first);
  for (const bool is_mended : {false, true}) {
    first.process.kill();
    if (is_mended) first.process.disk().heal();
    first.start();
    await(first);
    write(first);
    expect_all_rows(first);
  }
  BOOST_TEST(!first.process.disk().files_under("/log/replaced-1").empty());
}

BOOST_AUTO_TEST_CASE(a_node_that_nobody_could_replace_keeps_to_its_log) {
  backupd.kill();
  backupd.disk().destroy("/backup");
  archiver.kill();
  start_backupd();
  run_for(3s);
  first.process.disk().fail_under("/log", Errc::io);
  run_for(1s);
  BOOST_TEST(first.process.halt_reason().value().message.starts_with("the log disk has failed"));
  first.process.disk().heal();
  start_archiver();
  first.start();
  await(first);
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(a_node_goes_back_to_its_log_if_no_takeover_follows_a_passing_error) {
  for (const bool is_backupd_lost : {true, false}) {
    Deployment cluster;
    sim::Process& daemon = is_backupd_lost ? cluster.backupd : cluster.archiver;
    daemon.kill();
    daemon.disk().destroy("/");
    cluster.first.process.disk().fail_under("/log", Errc::io);
    cluster.run_for(1s);
    is_backupd_lost ? cluster.start_backupd() : cluster.start_archiver();
    cluster.run_for(5s);
    BOOST_REQUIRE(cluster.stands_by(cluster.first));
    cluster.first.process.disk().heal();
    cluster.await(cluster.first);
    cluster.write(cluster.first);
    cluster.expect_all_rows(cluster.first);
  }
}

BOOST_AUTO_TEST_CASE(a_node_does_not_go_back_to_a_log_that_it_can_only_read) {
  backupd.kill();
  first.process.disk().fail_under("/log", Errc::io);
  run_for(1s);
  first.process.disk().heal();
  first.process.disk().fail_under("/log", Errc::no_space);
  run_for(5s);
  BOOST_REQUIRE(stands_by(first));
  start_backupd();
  await(first);
  write(first);
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(a_node_that_has_taken_over_from_itself_keeps_to_that_epoch_when_the_daemons_forget_it) {
  first.process.disk().fail_under("/log", Errc::io);
  run_for(400ms);
  await(first);
  first.process.disk().heal();
  write(first);
  run_for(5s);
  for (sim::Process* each : {&first.process, &archiver, &backupd}) each->kill();
  for (sim::Process* daemon : {&archiver, &backupd}) daemon->disk().destroy("/");
  start_archiver();
  start_backupd();
  first.start();
  await(first);
  expect_all_rows(first);
}

BOOST_AUTO_TEST_CASE(takeovers_that_lose_nothing_leave_no_log_to_keep) {
  first.process.kill();
  for (const char* name : {"a", "b", "c"}) {
    hosts.back().process.kill();
    await(add_standby(name));
    run_for(1s);
  }
  first.start();
  run_for(1s);
  BOOST_TEST(first.process.disk().exists("/log/replaced-1/control.lmdb"));
}

BOOST_AUTO_TEST_CASE(backupd_stands_in_again_though_it_has_not_heard_that_its_last_log_may_go) {
  world.partition(backupd, archiver);
  commit_at_the_stand_in();
  start_archiver();
  run_for(1s);
  // Enough for the node to trim the log that would continue backupd's.
  for (int left = 40; left > 0; --left) {
    must(run(first, {put("filler", Bytes(60 * kKiB, static_cast<char>(left)))}));
    run_for(200ms);
  }
  must(run(first, {erase("filler")}));
  BOOST_REQUIRE(first.process.stop());
  first.start();
  await(first);
  run_for(2s);
  BOOST_REQUIRE((must(LogFolder{first.process.disk(), "/log"}.list()).front() > Lsn{kMiB}));

  archiver.kill();
  write(first);
  first.process.lose_power();
  start_archiver();
  Host& heir = add_standby("heir");
  await(heir);
  expect_all_rows(heir);
}

BOOST_AUTO_TEST_CASE(a_copy_of_a_running_node_neither_answers_nor_disturbs_it) {
  // The archiver sees the original's lease lapse, and the copy must not make use of that.
  world.partition(first.process, archiver);
  run_for(2s);
  Host& twin = add_twin();
  BOOST_TEST(!run(twin, {put("k", "the copy's")}));
  run_for(3s);
  BOOST_TEST((twin.process.is_running() && !serves(twin)));
  world.heal(first.process, archiver);
  run_for(1s);
  write(first);
  run_for(1s);
  expect_all_rows(first);
  BOOST_TEST(twin.process.halt_reason().has_value());
}

BOOST_AUTO_TEST_CASE(once_a_copy_has_the_lease_the_original_gets_none) {
  Host& twin = add_twin();
  for (sim::Process* daemon : {&archiver, &backupd}) world.partition(first.process, *daemon);
  run_for(1500ms);
  await(twin);
  expect_all_rows(twin);
  twin.process.kill();
  run_for(2s);
  world.heal(first.process, backupd);
  BOOST_TEST(find_server(3s) == nullptr);
  BOOST_TEST(first.process.halt_reason().value().message.find("on a copy") != std::string::npos);
}

BOOST_AUTO_TEST_CASE(a_restart_waits_out_its_own_lease_only_if_the_host_has_restarted) {
  first.process.kill();
  first.start();
  await(first, 100ms);
  first.process.lose_power();
  first.start();
  BOOST_TEST(find_server(800ms) == nullptr);
  await(first, 500ms);
  write(first);
}

BOOST_AUTO_TEST_CASE(the_node_leaves_no_two_armed_daemons_behind) {
  sim::Process& moved = world.add_process("moved");
  copy_files(archiver, moved);
  Settings elsewhere = settings;
  elsewhere.archiver.address = "tcp://moved:1";
  must(moved.start(archiver::start, elsewhere));
  for (sim::Process* daemon : {&archiver, &backupd}) world.partition(first.process, *daemon);
  BOOST_TEST((set(first, "archiver.address=tcp://moved:1").value().code == Errc::unavailable));
  BOOST_TEST(!serves(first));

  world.heal(first.process, backupd);
  BOOST_REQUIRE(!set(first, "archiver.address=tcp://moved:1"));
  world.partition(first.process, backupd);
  run_for(1s);
  Host& stale = add_standby("stale");
  run_for(3s);
  write(first);
  BOOST_TEST(stands_by(stale));
}

BOOST_AUTO_TEST_CASE(no_survival_is_promised_while_a_daemon_is_read_only) {
  add_standby("a");
  for (sim::Process* daemon : {&archiver, &backupd}) {
    run_for(3s);
    BOOST_TEST(promises_survival(first));
    daemon->disk().make_read_only();
    run_for(3s);
    BOOST_TEST(!promises_survival(first));
    daemon->disk().heal();
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
