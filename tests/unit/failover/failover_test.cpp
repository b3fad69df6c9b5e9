#include <fmt/format.h>

#include <boost/test/unit_test.hpp>
#include <list>

#include "archiver/actors/archiver.hpp"
#include "backupd/actors/backupd.hpp"
#include "common/sim/world.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/wire.hpp"
#include "node/actors/node.hpp"
#include "node/restart/takeover.hpp"
#include "node/wal/log_file.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/node/messages.hpp"

// A node, its standbys and both daemons, with their real actors, on simulated ports.
namespace regrow::node {
namespace {

using namespace std::chrono_literals;
using test::must;

Settings deployed_settings(Durability durability) {
  Settings settings;
  settings.node.data_dir = "/data";
  settings.node.spare_dirs = {"/spare"};
  settings.node.log_dir = "/log";
  settings.node.buffer_pool = 512 * kKiB;
  settings.node.log_limit = 16 * kMiB;
  settings.node.durability = durability;
  settings.archiver.address = "tcp://archiver:1";
  settings.archiver.dir = "/archive";
  settings.backup.address = "tcp://backupd:1";
  settings.backup.dir = "/backup";
  return settings;
}

// All but the LMDB files.
void copy_files(sim::Process& from, sim::Process& to) {
  for (const std::string& path : from.disk().files_under("/")) {
    if (path.find(".lmdb") != path.npos) continue;
    must(to.disk().make_folder(path.substr(0, path.rfind('/'))));
    must(must(to.disk().open(path, {.create = true}))->write(0, from.disk().contents(path)));
  }
}

struct Host {
  sim::Process& process;
  Settings settings;
  std::optional<std::string> note;  // Set while it waits to be relaunched.

  void start(const std::string& last_note = "") {
    const Relaunch relaunch{last_note, [this](std::string next) {
                              note = std::move(next);
                              process.doom();
                            }};
    must(process.start([&](auto&... arguments) { return launch(arguments..., relaunch); }, settings));
  }
};

struct Deployment {
  explicit Deployment(std::uint64_t seed = 1, Durability durability = Durability::remote)
      : world(seed), settings(deployed_settings(durability)) {
    log::set_level(log::Level::off);
    start_archiver();
    start_backupd();
    first.start();
    await(first);
    BOOST_REQUIRE(
        !decode_reply(must(call(first, encode_command(1, wire::Request::CREATE_TABLE, "t")))).error);
    write(first);
    run_for(1s);
  }
  ~Deployment() {
    for (Host& host : hosts) host.process.kill();
  }

  void start_archiver() { must(archiver.start(archiver::start, settings)); }
  void start_backupd() { must(backupd.start(backupd::start, settings)); }

  Host& add_host(const std::string& name) {
    Host& host = hosts.emplace_back(Host{world.add_process(name), settings});
    host.settings.node.name = name;
    host.settings.node.address = fmt::format("tcp://{}:1", name);
    return host;
  }
  Host& add_standby(const std::string& name) {
    Host& host = add_host(name);
    host.settings.node.standby = true;
    host.start();
    run_for(300ms);
    return host;
  }
  // Starts a node with the first node's name and address, on a copy of its folders.
  Host& add_twin() {
    Host& twin = add_host("twin");
    twin.settings.node.listen = std::exchange(twin.settings.node.address, first.settings.node.address);
    twin.settings.node.name = first.settings.node.name;
    copy_files(first.process, twin.process);
    const char* const control = "/log/control.lmdb";
    std::vector<Metadata::Change> entries;
    for (auto& [key, value] : must(must(first.process.disk().open_metadata(control))->scan("")))
      entries.push_back({key, value});
    must(must(twin.process.disk().open_metadata(control))->commit(entries));
    twin.start();
    return twin;
  }
  Host& order_takeover() {
    Host& host = add_host(fmt::format("heir{}", hosts.size()));
    host.settings.node.takeover = true;
    host.start();
    return host;
  }

  void run_for(Duration time) {
    for (const Instant end = world.now() + time; world.now() < end; world.run_for(5ms)) {
      for (Host& host : hosts) {
        if (const auto note = std::exchange(host.note, std::nullopt)) host.start(*note);
      }
    }
  }

  Result<Bytes> call(Host& host, Bytes request, Duration limit = 500ms) {
    return world.call(host.settings.node.listen_address(), std::move(request), limit);
  }
  Result<Reply> run(Host& host, const Ops& ops, std::optional<Durability> durability = {}) {
    REGROW_LET(bytes, call(host, encode_batch(1, {.id = 1, .durability = durability}, ops, Ending::commit)));
    Reply reply = decode_reply(bytes);
    if (reply.error) return Failure(*reply.error);
    return reply;
  }
  void write(Host& host, std::optional<Durability> durability = {}) {
    const Bytes key = key_of(written.size());
    must(run(host, {put(key, "NEEDLE" + key)}, durability));
    written.emplace_back(key, "NEEDLE" + key);
  }

  bool serves(Host& host) {
    const Result<Bytes> reply = call(host, encode_command(1, wire::Request::HEARTBEAT, ""), 20ms);
    return reply && !decode_reply(*reply).error;
  }
  bool promises_survival(Host& host) {
    const auto promises = [](wire::Reply::Reader in) -> Result<bool> {
      return in.getStatus().getSurvivesNextFailure();
    };
    return must(decode_message<wire::Reply>(must(call(host, encode_command(1, wire::Request::STATUS, ""))),
                                            promises));
  }
  bool stands_by(Host& host) {
    const auto is_standby = [](wire::Reply::Reader in) -> Result<bool> {
      return in.getNotServing() && in.isStatus() && in.getStatus().getIsStandby();
    };
    const Result<Bytes> reply = call(host, encode_command(1, wire::Request::STATUS, ""));
    return reply && must(decode_message<wire::Reply>(*reply, is_standby));
  }
  Host* find_server(Duration limit) {
    for (const Instant end = world.now() + limit; world.now() < end; run_for(10ms)) {
      for (Host& host : hosts) {
        if (serves(host)) return &host;
      }
    }
    return nullptr;
  }
  void await(Host& host, Duration limit = 10s) {
    BOOST_REQUIRE_MESSAGE(find_server(limit) == &host, host.process.halt_reason().value_or(Error()).message);
  }
  void expect_all_rows(Host& host) {
    BOOST_REQUIRE(must(run(host, {scan()})).outcomes.at(0).rows == written);
  }

  std::optional<Error> switch_over(Host& host, const std::string& standby) {
    const auto fill = [&](wire::Request::Builder request) {
      request.setId(1);
      request.setSwitchover(standby);
    };
    return decode_reply(must(call(host, encode_message<wire::Request>(fill), 30s))).error;
  }

  std::optional<Error> set(Host& host, const std::string& assignment) {
    return decode_reply(must(call(host, encode_command(1, wire::Request::CHANGE_SETTING, assignment), 10s)))
        .error;
  }

  // Leaves the last commits with backupd alone.
  void commit_at_the_stand_in() {
    archiver.kill();
    run_for(3s);
    write(first);
    write(first);
  }

  // Makes the last batch look as if it had never been written.
  void wipe_last_batch() {
    sim::MemoryDisk& disk = first.process.disk();
    for (const std::string& path : disk.files_under("/log")) {
      const std::size_t at =
          path.ends_with(".wal") ? disk.contents(path).rfind(written.back().second) : Bytes::npos;
      if (at != Bytes::npos)
        return disk.overwrite(path, at / kIoAlignment * kIoAlignment, Bytes(kIoAlignment, '\0'));
    }
    BOOST_FAIL("the last commit is not in the log");
  }

  sim::World world;
  Settings settings;
  sim::Process& archiver = world.add_process("archiver");
  sim::Process& backupd = world.add_process("backupd");
  std::list<Host> hosts;
  Host& first = add_host("node");
  std::vector<std::pair<Bytes, Bytes>> written;
};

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
