// Faults that random seeds once met by luck, each brought about on purpose.

#include <boost/test/unit_test.hpp>

#include "cluster/client/codec.hpp"
#include "common/base/limits.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/wire.hpp"
#include "schemas/backup.capnp.h"
#include "tests/sim/faults/faults.hpp"
#include "tests/support/results.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using test::fails_with;
using test::must;

Settings without_roll_forward(const std::string& store_url = "") {
  log::set_level(log::Level::off);
  Settings settings = tiny_settings();
  settings.node.durability = Durability::local;
  settings.backup.roll_forward = false;
  settings.store.url = store_url;
  return settings;
}

bool says(const std::string& text, std::string_view part) { return text.find(part) != std::string::npos; }

bool warns_of(const NodeStatus& status, std::string_view part) {
  return std::ranges::any_of(status.warnings, [&](const std::string& each) { return says(each, part); });
}

// A protected cluster with the table "t", and no load but that of the test.
struct Scene : Cluster {
  explicit Scene(const Settings& settings = without_roll_forward(), bool begins_in_folders = false)
      : Cluster(1, settings) {
    if (begins_in_folders) archiver().settings.store.url = backupd().settings.store.url = "";
    must(call({.kind = Request::Kind::create_table, .text = "t"}));
    await_calm();
  }

  NodeStatus await_calm() {
    return await_status("calm", [](const NodeStatus& now) {
      return now.is_protected && now.archived == now.durable && now.dirty_pages == 0;
    });
  }

  Result<Reply> put(const Bytes& value, Duration timeout = 5s) {
    return call({.operations = {{Operation::Kind::put, "t", "k", value}}, .timeout = timeout});
  }
  Result<Bytes> get() {
    REGROW_LET(reply, call({.operations = {{Operation::Kind::get, "t", "k"}}, .timeout = 5s}));
    return reply.outcomes.front().value;
  }
  // Logs about 16 KiB, and needs few pages.
  Result<Reply> churn(Duration timeout = 5s) {
    return put(Bytes(8 * kKiB, static_cast<char>(++rounds)), timeout);
  }
  // Gives the error of the first write that fails.
  Error fill_log(Duration timeout) {
    for (int left = 200; left > 0; --left) {
      if (const Result<Reply> written = churn(timeout); !written) return written.error();
    }
    throw std::runtime_error("the log does not fill");
  }

  // The first call on the disk still takes effect, so only the second write is sure to wait.
  void hang_log_disk() {
    node().add_trap(hanging(node(), Mark::log_disk_hung, "/log"));
    static_cast<void>(put("first", 100ms));
    BOOST_REQUIRE(!put("second", 100ms));
  }

  static void take_down(Machine& machine) {
    machine.crash(Machine::Death::kill);
    machine.hold_down();
  }

  unsigned rounds = 0;
};

// A cluster under `remote` that would survive the next failure.
struct StandbyScene : Scene {
  StandbyScene() : Scene(with_leases()) {
    await_status("a standby", [](const NodeStatus& now) { return now.survives_next_failure; });
  }

  static Settings with_leases() {
    Settings settings = without_roll_forward();
    settings.node.durability = Durability::remote;
    return settings;
  }

  Machine& standby = add_standby();
};

// Whether the message is a range of a backup's pages. `look` sees them.
bool is_store(
    const Transit& packet, const std::function<void(ByteView)>& look = [](ByteView) {}) {
  const auto read = [&](wire::BackupRequest::Reader request) -> Result<bool> {
    if (request.isStore()) look(view_of(request.getStore().getPages()));
    return request.isStore();
  };
  return packet.to == "backupd" && must(decode_message<wire::BackupRequest>(packet.body, read));
}

BOOST_FIXTURE_TEST_SUITE(passing_trouble, Scene)

BOOST_AUTO_TEST_CASE(an_old_data_file_that_cannot_be_removed_is_told_of_until_it_is) {
  must(put("kept"));
  const std::string old_file = await_calm().data_file;
  const auto is_told = [](const NodeStatus& now) { return warns_of(now, "cannot remove an old data file"); };
  node().disk().fail_under(old_file, Errc::io);
  await_status("the warning", is_told);
  BOOST_TEST(must(get()) == "kept");

  node().disk().heal();
  await_status("its end", [&](const NodeStatus& now) { return !is_told(now); });
  BOOST_TEST(!node().disk().exists(old_file));
}

BOOST_AUTO_TEST_CASE(a_page_is_not_called_lost_when_the_log_that_has_it_cannot_be_read) {
  // The new archive begins where the trimmed log does, which is too late for the only backup.
  for (int left = 100; left > 0; --left) must(churn());
  await_calm();
  // The first change after a calm is written back at once.
  must(put("on the data disk"));
  run_for(10ms);
  must(put("only in the log"));
  take_down(node());
  take_down(archiver());
  archiver().disk().destroy("/");
  must(archiver().start());
  must(node().start());
  BOOST_REQUIRE(world().run_until([&] { return node().is_serving(); }));
  node().add_trap(failing(Mark::log_disk_eio, "/log", Errc::io, {DiskCall::Kind::read}));

  const Result<Bytes> unread = get();
  BOOST_REQUIRE(!unread);
  BOOST_TEST((fails_with(unread, Errc::io) && says(unread.error().message, "/log/") &&
              !says(unread.error().message, "is lost")),
             unread.error().message);

  node().lift_faults();
  BOOST_TEST(must(get()) == "only in the log");
  await_calm();
}

BOOST_AUTO_TEST_CASE(a_backup_serves_a_restore_though_its_manifest_could_not_be_read_at_the_start) {
  for (const bool has_catalog : {true, false}) {
    Scene scene;
    Machine& node = scene.node();
    Machine& backupd = scene.backupd();
    must(scene.put("v"));
    scene.await_calm();
    take_down(node);
    node.disk().destroy(node.settings.node.data_dir);
    take_down(backupd);
    if (!has_catalog) backupd.disk().destroy("/backup/catalog.lmdb");
    Trap bad_manifests = failing(Mark::daemon_disk_eio, "/backup", Errc::io);
    bad_manifests.catches = [](const DiskCall& call) {
      return call.kind == DiskCall::Kind::read && call.path.ends_with(".manifest");
    };
    // The store first looks at one file, to see whether it is encrypted.
    bad_manifests.skip = 1;
    backupd.add_trap(std::move(bad_manifests));
    must(backupd.start());
    BOOST_REQUIRE(scene.journal().count(Mark::daemon_disk_eio) > 0U);

    backupd.lift_faults();
    node.lift_faults();
    scene.await_calm();
    BOOST_TEST(must(scene.get()) == "v");
  }
}

BOOST_AUTO_TEST_CASE(a_node_that_starts_with_a_full_log_does_not_blame_an_archiver_that_answers) {
  take_down(archiver());
  BOOST_REQUIRE(fill_log(5s).code == Errc::log_full);
  take_down(node());
  must(archiver().start());
  // So the node has the write before it hears of the archiver.
  archiver().process().pause(true);
  must(node().start());
  WireClient client(world(), node().address(), [this] { wake(); });
  const std::uint64_t write = client.send({.operations = {{Operation::Kind::put, "t", "k", "v"}}});
  run_for(100ms);
  archiver().process().pause(false);

  BOOST_TEST(!warns_of(must(status()), "the archiver does not answer"));
  std::optional<Reply> reply;
  BOOST_REQUIRE(run_until([&] { return (reply = client.take(write)).has_value(); }));
  BOOST_TEST(!reply->error, reply->error.value_or(Error()).message);
}

BOOST_AUTO_TEST_CASE(writes_wait_at_a_full_log_while_the_archiver_has_brief_trouble) {
  archiver().add_trap(failing(Mark::daemon_disk_full, "/", Errc::no_space, {DiskCall::Kind::write}));
  const Error stopped = fill_log(100ms);
  BOOST_TEST((stopped.code == Errc::timeout), stopped.message);
  BOOST_TEST(warns_of(must(status()), "the archiver refuses the log"));
  // Trouble that lasts is the answer, so that clients need not wait out their deadlines.
  BOOST_TEST(fails_with(churn(), Errc::log_full));
}

BOOST_AUTO_TEST_CASE(writes_wait_at_a_full_log_while_the_spare_is_being_opened) {
  // The actor that opens spares stalls once it has touched this folder.
  node().add_trap(hanging(node(), Mark::data_disk_hung, "/extra"));
  must(call({.kind = Request::Kind::add_device, .text = "/extra"}));
  node().disk().destroy(must(status()).data_file);
  const Error stopped = fill_log(300ms);
  BOOST_TEST((stopped.code == Errc::timeout), stopped.message);
  const NodeStatus waiting = must(status());
  BOOST_TEST((waiting.data_file.empty() && warns_of(waiting, "node.log_limit")));
  node().lift_faults();
  must(churn());
}

BOOST_AUTO_TEST_CASE(writes_are_refused_at_a_full_log_if_there_is_no_spare) {
  for (const char* folder : {"/data", "/spare"})
    node().add_trap(failing(Mark::all_spares_dead, folder, Errc::io));
  const Error stopped = fill_log(5s);
  BOOST_TEST((stopped.code == Errc::log_full && says(stopped.message, "regrow device add")), stopped.message);
}

BOOST_AUTO_TEST_CASE(a_mark_outlasts_a_restart_of_the_archiver) {
  archiver().crash(Machine::Death::power_loss);
  const Bytes reply = must(exchange(node(), client::encode_request({1}, [](auto out) { out.setMark("m"); })));
  const auto read = [](wire::Reply::Reader in) -> Result<Lsn> {
    if (in.isError()) return Failure(read_error(in.getError()));
    return Lsn{in.getMarked().getLsn()};
  };
  BOOST_TEST(must(decode_message<wire::Reply>(reply, read)).value == must(status()).archived.value);
}

BOOST_AUTO_TEST_CASE(a_node_that_starts_waits_only_briefly_for_a_silent_archiver_or_data_disk) {
  must(put("v"));
  const auto time_to_answer = [&] {
    const Instant began = world().now();
    must(call({.kind = Request::Kind::status}));
    return world().now() - began;
  };
  take_down(archiver());
  node().crash(Machine::Death::kill);
  BOOST_TEST((time_to_answer() < 1s));

  archiver().lift_faults();
  take_down(node());
  must(node().start());
  node().add_trap(hanging(node(), Mark::data_disk_hung, "/data"));
  BOOST_TEST((time_to_answer() < 6s));
  BOOST_TEST(must(get()) == "v");
}

BOOST_AUTO_TEST_CASE(backupd_promises_nothing_from_an_old_status_of_the_archiver) {
  Scene scene;
  const auto coverage = [&, identity = scene.await_calm().identity] {
    const Bytes request = backupd::encode_request({1, identity, backupd::CoverageQuery{}});
    return backupd::decode_reply(must(scene.exchange(scene.backupd(), request, 10s)))
        .take<backupd::Coverage>();
  };
  must(scene.put("new"));
  const Lsn archived = scene.await_calm().archived;
  BOOST_TEST(must(coverage()).restorable.at(0).lsns.end.value == archived.value);
  Scene::take_down(scene.archiver());
  BOOST_TEST(fails_with(coverage(), Errc::unavailable));
}

BOOST_AUTO_TEST_CASE(a_node_that_is_replaced_while_it_stops_stops_without_an_error) {
  StandbyScene scene;
  Machine& old = scene.node();
  // With both daemons in reach, the node would halt over its disk before any takeover.
  scene.world().partition(old.process(), scene.backupd().process());
  scene.hang_log_disk();
  BOOST_TEST(old.process().stop());
  BOOST_TEST(scene.standby.is_serving());
}

BOOST_AUTO_TEST_CASE(a_node_whose_disk_works_again_does_not_give_way_to_a_new_standby) {
  // The hang ends at each place between two pulses.
  for (Duration hang = 6s; hang < 6250ms; hang += 60ms) {
    Scene scene(StandbyScene::with_leases());
    Machine& node = scene.node();
    scene.hang_log_disk();
    scene.run_for(hang);
    node.lift_faults();
    scene.add_standby();
    scene.run_for(1s);
    BOOST_TEST(&scene.node() == &node);
  }
}

BOOST_AUTO_TEST_CASE(a_node_goes_back_to_its_last_log_and_not_to_that_of_an_earlier_failure) {
  for (const bool is_backupd_lost : {true, false}) {
    Scene scene(StandbyScene::with_leases());
    Machine& node = scene.node();
    const auto fail_log_disk = [&] {
      node.add_trap(failing(Mark::log_disk_dead, node.log_folder(), Errc::io));
      BOOST_REQUIRE(!scene.put("unwritten", 100ms));
      scene.run_for(5s);
      node.lift_faults();
    };
    fail_log_disk();
    must(scene.put("v"));
    scene.await_calm();
    Machine& daemon = is_backupd_lost ? scene.backupd() : scene.archiver();
    daemon.crash(Machine::Death::kill);
    daemon.disk().destroy("/");
    fail_log_disk();
    BOOST_TEST(must(scene.get()) == "v");
    BOOST_TEST((node.epoch() == Epoch{2}));
  }
}

BOOST_AUTO_TEST_CASE(a_request_keeps_its_deadline_while_a_switchover_waits_for_the_archiver) {
  StandbyScene scene;
  scene.archiver().process().pause(true);
  must(scene.call({.operations = {{Operation::Kind::put, "t", "k", "v"}}, .durability = Durability::local}));
  WireClient admin(scene.world(), scene.node().address(), [&] { scene.wake(); });
  admin.send({.kind = Request::Kind::switchover});
  scene.run_for(10ms);
  BOOST_TEST(fails_with(scene.put("late", 100ms), Errc::timeout));
  scene.archiver().process().pause(false);
  scene.run_for(1s);
  BOOST_TEST(must(scene.get()) == "v");
}

// R11, with each of the three witnesses in turn.
BOOST_AUTO_TEST_CASE(a_blank_node_writes_nothing_where_its_cluster_has_had_a_database) {
  Scene scene;
  Machine& node = scene.node();
  node.settings.home_database = format_database_id(scene.await_calm().identity.database);
  node.may_refuse = true;
  const std::pair<Machine*, std::string_view> losses[] = {{&node, "the archiver holds database"},
                                                          {&scene.archiver(), "backupd holds database"},
                                                          {&scene.backupd(), "has served database"}};
  for (const auto& [machine, reason] : losses) {
    Scene::take_down(*machine);
    machine->disk().destroy("/");
    machine->lift_faults();
    const std::string_view wanted = reason;
    BOOST_TEST(scene.run_until([&] { return says(node.last_refusal(), wanted); }), node.last_refusal());
    BOOST_TEST(!node.disk().exists(node.settings.node.log_dir));
  }
  node.settings.home_database.clear();
  BOOST_TEST(scene.run_until([&] { return node.is_serving(); }));
}

BOOST_AUTO_TEST_SUITE_END()
BOOST_FIXTURE_TEST_SUITE(backups_from_the_node, Scene)

BOOST_AUTO_TEST_CASE(pages_that_are_lost_on_the_way_are_sent_again) {
  int stores = 0;
  spoil_packet = [&](Transit& packet) { packet.is_lost = is_store(packet) && ++stores == 1; };
  must(call({.kind = Request::Kind::create_backup, .timeout = 5s}));
  spoil_packet = nullptr;
  BOOST_TEST(stores == 2);
}

BOOST_AUTO_TEST_CASE(a_page_carries_nothing_of_what_its_frame_held_before) {
  must(churn());
  await_calm();
  // Pages that are read from the disk bring their checksums into the pool.
  BOOST_REQUIRE(node().process().stop());
  std::size_t blank = 0;
  std::size_t pages = 0;
  spoil_packet = [&](const Transit& packet) {
    is_store(packet, [&](ByteView range) {
      for (; !range.empty(); range.remove_prefix(kPageBytes), ++pages)
        blank += range.starts_with(Bytes(sizeof(std::uint64_t), '\0')) ? 1 : 0;
    });
  };
  must(call({.kind = Request::Kind::create_backup}));
  spoil_packet = nullptr;
  BOOST_TEST(pages > 0U);
  BOOST_TEST(blank == pages);
}

BOOST_AUTO_TEST_CASE(the_warning_about_a_failed_retirement_ends) {
  backupd().process().pause(true);
  must(call({.kind = Request::Kind::retire_device}));
  await_status("a warning", [](const NodeStatus& now) { return warns_of(now, "was not retired"); });
  backupd().process().pause(false);
  run_for(10min + 2s);
  BOOST_TEST(!warns_of(must(status()), "retired"));
}

BOOST_AUTO_TEST_SUITE_END()

struct BucketScene : Scene {
  explicit BucketScene(bool begins_in_folders) : Scene(without_roll_forward(kUrl), begins_in_folders) {}

  void refuse_log() {
    bucket().add_trap({&archiver(), Mark::uploads_refused,
                       [](const BucketRequest& request) { return request.is_write(); },
                       [] { return MemoryBucket::Fate::refused; }});
  }
  // Gives an LSN that only this backup reaches.
  Lsn back_up_new_log() {
    must(churn());
    must(call({.kind = Request::Kind::create_backup}));
    return must(status()).durable;
  }
  bool bucket_gets_backup_at(Lsn end) {
    run_for(10s);
    return std::ranges::any_of(backups_in(bucket()), [&](const auto& each) { return each.end_lsn >= end; });
  }

  static constexpr const char* kUrl = "s3://bucket/prefix";
};

// R13.
BOOST_AUTO_TEST_SUITE(log_before_backups)

BOOST_AUTO_TEST_CASE(a_backup_whose_log_was_lost_with_the_archivers_disk_waits_for_that_log) {
  BucketScene scene(false);
  BOOST_REQUIRE(scene.bucket_gets_backup_at(Lsn{}));
  scene.refuse_log();
  const Lsn end = scene.back_up_new_log();
  Scene::take_down(scene.node());
  Scene::take_down(scene.archiver());
  scene.archiver().disk().destroy("/");
  scene.archiver().settings.store.takeover = true;
  scene.bucket().lift_faults();
  must(scene.archiver().start());
  BOOST_TEST(!scene.bucket_gets_backup_at(end));

  scene.node().lift_faults();
  BOOST_TEST(scene.bucket_gets_backup_at(end));
}

BOOST_AUTO_TEST_CASE(backups_that_move_from_a_folder_wait_until_the_archive_has_moved) {
  BucketScene scene(true);
  const Lsn end = scene.back_up_new_log();
  const auto move = [](Machine& daemon) {
    daemon.crash(Machine::Death::kill);
    daemon.settings.store.url = BucketScene::kUrl;
    must(daemon.start());
  };
  move(scene.backupd());
  BOOST_TEST(!scene.bucket_gets_backup_at(end));
  move(scene.archiver());
  scene.refuse_log();
  BOOST_TEST(!scene.bucket_gets_backup_at(end));

  scene.bucket().lift_faults();
  BOOST_TEST(scene.bucket_gets_backup_at(end));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::sim
