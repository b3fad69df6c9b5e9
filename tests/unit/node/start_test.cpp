#include <boost/test/unit_test.hpp>

#include "common/sim/world.hpp"
#include "common/telemetry/log.hpp"
#include "node/restart/creation.hpp"
#include "node/restart/end_check.hpp"
#include "node/restart/log_folder.hpp"
#include "node/wal/log_reader.hpp"
#include "node/wal/succession.hpp"
#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

using namespace std::chrono_literals;

constexpr Identity kStarting{DatabaseId{0xabc}, Epoch{2}};
constexpr std::uint64_t kStartFileBytes = 64 * kKiB;

// A log folder with a control state and two batches, the last of which fills two blocks.
struct StoppedNode {
  explicit StoppedNode(std::uint64_t seed = 1) : world(seed) {
    log::set_level(log::Level::off);
    settings.node.standby = true;
    serve(kStarting.epoch);
    settings.node.standby = false;
  }

  void serve(Epoch epoch, const std::optional<RelaunchNote>& note = {}) {
    const LogHome opened = must(home(note));
    ControlState state = new_database_state(kStarting.database);
    state.header.identity.epoch = epoch;
    must(opened.locked.value().control.create(state));
    LogWriter writer(log_of(state, disk, opened.settings.node.log_dir), {}, kStartFileBytes);
    must(writer.append(first));
    must(writer.append(last));
  }

  Result<LogHome> home(const std::optional<RelaunchNote>& note = {}) {
    return find_log_home(settings, machine.ports(), note);
  }
  LogFolder folder() { return {disk, "/log", kStarting}; }
  LogEnd end() { return must(find_log_end(folder(), {})); }
  std::string file() { return folder().file_path({}); }
  void flip(std::size_t at, int bit = 0) {
    disk.overwrite(file(), at, Bytes(1, static_cast<char>(disk.contents(file())[at] ^ (1 << bit))));
  }

  const Bytes first = Bytes(100, 'a');
  const Bytes last = Bytes(5000, 'b');
  Settings settings = small_settings();
  sim::World world;
  sim::Process& machine = world.add_process("node");
  sim::MemoryDisk& disk = machine.disk();
};

// An EndCheck of a log that ends at LSN 100, with scripted daemons.
struct CheckedEnd {
  CheckedEnd() {
    state.header.identity = kStarting;
    state.is_armed = true;
  }

  // Gives whether the check is done after a minute.
  Result<bool> run(bool is_torn = false, bool seems_replaced = false) {
    Instant now;
    check.emplace(state, LogEnd{Lsn{100}, is_torn}, seems_replaced, now);
    for (; !check->is_done() && now < Instant(1min); now += Inquiry::kInterval) {
      REGROW_LET(questions, check->take_questions(now));
      for (const Inquiry::Question& question : questions) {
        const bool is_archiver = question.daemon == DaemonRole::archiver;
        if (is_archiver ? !archive : !stand_in) continue;
        const Bytes reply = is_archiver ? as_archiver(question.body) : as_backupd(question.body);
        REGROW_TRY(check->on_reply(question.daemon, reply, now));
      }
    }
    return check->is_done();
  }

  RawLog read(LsnRange lsns) const {
    const ByteView part = ByteView(log).substr(lsns.begin.value, std::min<std::uint64_t>(lsns.size(), 30));
    return RawLog::sealed(kStarting.database, lsns.begin, part);
  }

  Bytes as_archiver(const Bytes& body) const {
    const archiver::Request request = archiver::decode_request(body);
    const auto* query = std::get_if<LogQuery>(&request.body);
    if (query == nullptr) return archiver::encode_reply(request.id, archiver::Archives{archive.value()});
    BOOST_REQUIRE(query->lsns.end <= archive.value().durable_lsn);
    return archiver::encode_reply(request.id, read(query->lsns));
  }

  Bytes as_backupd(const Bytes& body) const {
    const backupd::Request request = backupd::decode_request(body);
    const auto* query = std::get_if<LogQuery>(&request.body);
    if (query == nullptr) return backupd::encode_reply(request.id, backupd::Done{}, stand_in);
    if (query->lsns.begin < stand_in.value().log.begin)
      return backupd::encode_reply(request.id, Error{Errc::gap});
    return backupd::encode_reply(request.id, read(query->lsns));
  }

  void archive_to(std::uint64_t end) { archive = {.identity = kStarting, .durable_lsn = Lsn{end}}; }
  void stand_in_for(std::uint64_t begin, std::uint64_t end) {
    stand_in = {.epoch = kStarting.epoch, .log = {Lsn{begin}, Lsn{end}}, .log_epoch = kStarting.epoch};
  }
  Bytes fetched() const { return fmt::format("{}", fmt::join(check.value().fetched(), "")); }

  const Bytes log = Bytes(100, 'a') + Bytes(50, 'b') + Bytes(50, 'c');
  ControlState state;
  std::optional<archiver::ArchiveStatus> archive;  // None while the archiver is away.
  std::optional<Standing> stand_in;                // None while backupd is away.
  std::optional<EndCheck> check;
};

BOOST_AUTO_TEST_SUITE(node_start)

BOOST_FIXTURE_TEST_CASE(any_flipped_bit_in_the_last_batch_shows_as_a_tear, StoppedNode) {
  BOOST_TEST((end().lsn.value == 5100U && !end().is_torn));
  const Bytes before = disk.contents(file());
  for (const std::size_t block : {2, 3}) {
    for (std::size_t bit = 0; bit < 8 * (kLogBlockHeaderBytes + 4); ++bit) {
      flip(block * kLogBlockBytes + bit / 8, static_cast<int>(bit % 8));
      const Result<LogEnd> found = find_log_end(folder(), {});
      BOOST_REQUIRE(found && found->lsn.value == 100U && found->is_torn);
      flip(block * kLogBlockBytes + bit / 8, static_cast<int>(bit % 8));
    }
  }
  BOOST_TEST(disk.contents(file()) == before, "looking changes nothing");
}

BOOST_AUTO_TEST_CASE(a_crash_while_log_is_taken_back_leaves_it_torn_or_whole) {
  bool was_cut = true;
  for (std::uint64_t nth = 1; was_cut; ++nth) {
    for (std::uint64_t seed = 1; seed <= 8; ++seed) {
      StoppedNode node(seed);
      const auto take_back = [&] {
        const ByteView rest = ByteView(node.last).substr(node.end().lsn.value - node.first.size());
        std::vector<Bytes> batches;
        for (std::size_t at = 0; at < rest.size(); at += 2500) batches.emplace_back(rest.substr(at, 2500));
        return take_back_log(node.folder(), batches, kStartFileBytes);
      };
      node.flip(3 * kLogBlockBytes + 40);
      node.disk.cut_power_at(nth);
      was_cut = !take_back();
      node.disk.cut_power_at(0);
      node.machine.lose_power();
      BOOST_REQUIRE(node.end().is_torn || node.end().lsn.value == 5100U);
      must(take_back());
      BOOST_REQUIRE(!node.end().is_torn);
      BOOST_REQUIRE(must(LogReader(node.folder()).read({Lsn{}, node.end().lsn})) == node.first + node.last);
    }
  }
}

BOOST_FIXTURE_TEST_CASE(an_armed_node_waits_for_the_archiver_even_without_a_trace_of_a_tear, CheckedEnd) {
  stand_in_for(0, 0);
  BOOST_TEST(!must(run()));
  BOOST_TEST(check->delay().find("waits for the archiver") != std::string::npos);
  stand_in.reset();
  archive_to(150);
  BOOST_TEST(must(run()), "backupd has not stood in, so it may be away");
  BOOST_TEST(fetched() == log.substr(100, 50));
}

BOOST_FIXTURE_TEST_CASE(a_disarmed_node_waits_only_if_it_sees_a_tear, CheckedEnd) {
  state.is_armed = false;
  BOOST_TEST(must(run()));
  BOOST_TEST(!must(run(true)));
  archive_to(150);
  BOOST_TEST((must(run()) && fetched() == log.substr(100, 50)));
}

BOOST_FIXTURE_TEST_CASE(a_clean_stop_counts_only_at_its_own_end, CheckedEnd) {
  state.may_stand_in = true;
  state.stopped_at = Lsn{100};
  BOOST_TEST(must(run()));
  for (const std::uint64_t elsewhere : {50, 150}) {
    state.stopped_at = Lsn{elsewhere};
    BOOST_TEST(!must(run()));
  }
}

BOOST_FIXTURE_TEST_CASE(the_stand_in_speaks_for_an_archiver_that_was_away, CheckedEnd) {
  state.may_stand_in = true;
  state.unshipped_from = Lsn{80};
  archive_to(80);
  BOOST_TEST(!must(run()), "backupd is needed");
  archive.reset();
  stand_in_for(80, 200);
  BOOST_TEST((must(run()) && fetched() == log.substr(100)));

  stand_in->probation = 7;
  BOOST_TEST(!must(run()), "a backupd that has forgotten speaks for nobody");
  stand_in_for(150, 200);
  BOOST_TEST(!must(run()), "the first part is only in the archive");
  archive_to(150);
  BOOST_TEST((must(run()) && fetched() == log.substr(100)));
}

BOOST_FIXTURE_TEST_CASE(an_old_copy_of_a_log_is_not_continued, CheckedEnd) {
  archive_to(100 * kMiB);
  BOOST_TEST(fails_with(run(), Errc::corrupt));
  state.unshipped_from = Lsn{120};
  archive_to(150);
  BOOST_TEST(fails_with(run(), Errc::corrupt));
}

BOOST_FIXTURE_TEST_CASE(a_node_counts_as_replaced_only_on_evidence, CheckedEnd) {
  archive_to(100);
  stand_in_for(0, 0);
  BOOST_TEST(fails_with(run(false, true), Errc::wrong_identity));
  archive->is_fenced = true;
  BOOST_TEST((fails_with(run(), Errc::wrong_identity) && !check->is_replaced()));
  archive->is_fenced = false;
  archive->durable_lsn = Lsn{200};
  state.takeover_id = archive->takeover_id = 0x123456789;
  std::uint64_t random = 0;
  const auto take_over = [&](bool may_lose_commits) {
    archive->takeover_id = next_takeover_id(*archive, may_lose_commits, random += 0x9e3779b97f4a7c15);
    ++archive->identity.epoch;
    BOOST_REQUIRE(must(run()) && check->is_replaced() && fetched().empty());
  };
  for (int left = 3; left > 0; --left) {
    take_over(false);
    BOOST_TEST(!check->may_be_only_copy());
  }
  for (const bool may_lose_commits : {true, false}) {
    take_over(may_lose_commits);
    BOOST_TEST(check->may_be_only_copy());
  }
  state.takeover_id = archive->takeover_id = 0;
  take_over(false);
  BOOST_TEST(check->may_be_only_copy(), "the archiver had forgotten the takeovers before");
  archive.reset();
  stand_in->epoch = Epoch{3};
  BOOST_TEST((must(run()) && check->is_replaced() && check->may_be_only_copy()));
}

BOOST_FIXTURE_TEST_CASE(a_copy_of_a_running_node_takes_no_log_back, CheckedEnd) {
  archive_to(150);
  archive->standing.wait_ms = 900;
  BOOST_TEST((!run().value_or(false) && fetched().empty()));
  archive->durable_lsn = Lsn{100};
  BOOST_TEST(must(run()), "a node that lacks nothing need not outwait its own lease");
}

BOOST_AUTO_TEST_CASE(a_crash_while_a_log_is_set_aside_loses_none_of_it) {
  bool was_cut = true;
  for (std::uint64_t nth = 1; was_cut; ++nth) {
    for (std::uint64_t seed = 1; seed <= 8; ++seed) {
      StoppedNode node(seed);
      const Bytes before = node.disk.contents(node.file());
      LogHome home = must(node.home());
      node.disk.cut_power_at(nth);
      was_cut = !set_log_aside(std::move(home), node.disk, false);
      node.disk.cut_power_at(0);
      node.machine.lose_power();
      if (must(node.home()).has_log()) must(set_log_aside(must(node.home()), node.disk, false));

      const LogHome after = must(node.home());
      BOOST_REQUIRE(!after.has_log() && after.settings.node.standby);
      BOOST_REQUIRE(after.settings.home_database == format_database_id(kStarting.database));
      node.settings.node.log_dir = "/log/replaced-2";
      BOOST_REQUIRE(must(node.home()).end.lsn.value == 5100U);
      BOOST_REQUIRE(node.disk.contents("/log/replaced-2" + node.file().substr(4)) == before);
    }
  }
}

BOOST_FIXTURE_TEST_CASE(old_logs_are_bounded_but_an_only_copy_stays, StoppedNode) {
  must(set_log_aside(must(home()), disk, true));
  for (std::uint32_t epoch = 8; epoch <= 11; ++epoch) {
    serve(Epoch{epoch});
    must(set_log_aside(must(home()), disk, false));
  }
  const std::vector<std::string> left{"replaced-10", "replaced-11", "replaced-2-keep",
                                      "standby-0000000000000abc"};
  BOOST_TEST(must(disk.list("/log")) == left, boost::test_tools::per_element());
}

BOOST_FIXTURE_TEST_CASE(the_log_moves_off_a_failed_disk_and_is_found_again, StoppedNode) {
  const RelaunchNote failed{RelaunchNote::Cause::log_failed, kStarting.database, "/log"};
  disk.fail_under("/log", Errc::io);
  BOOST_TEST(fails_with(home(failed), Errc::io), "without its data file, the cluster may be being deleted");
  must(disk.make_folder("/data"));
  must(disk.open("/data/regrow-1.db", {.create = true}));
  const std::string fallback = must(home(RelaunchNote::decode(failed.encode()))).settings.node.log_dir;
  BOOST_TEST(fallback.starts_with("/spare/log-"));
  BOOST_TEST(must(home()).settings.node.standby);

  serve(Epoch{3}, failed);
  BOOST_TEST(must(home()).settings.node.log_dir == fallback);
  // The old disk comes back. Its log is found to be replaced, and is set aside.
  disk.heal();
  must(set_log_aside(must(home()), disk, false));
  BOOST_TEST(must(home()).locked.value().state.value().header.identity.epoch.value == 3U);

  const RelaunchNote again{RelaunchNote::Cause::log_failed, kStarting.database, fallback};
  BOOST_TEST(must(home(again)).settings.node.log_dir.starts_with("/data/log-"));
}

BOOST_FIXTURE_TEST_CASE(the_log_moves_to_an_empty_spare_if_the_data_disk_has_failed_too, StoppedNode) {
  for (const char* folder : {"/log", "/data"}) disk.fail_under(folder, Errc::io);
  const RelaunchNote failed{RelaunchNote::Cause::log_failed, kStarting.database, "/log"};
  BOOST_TEST(must(home(failed)).settings.node.log_dir.starts_with("/spare/log-"));
}

BOOST_FIXTURE_TEST_CASE(no_database_is_created_where_one_has_been, StoppedNode) {
  const auto create = [&] {
    Creation creation(settings, 1, {});
    must(creation.on_reply(DaemonRole::archiver, archiver::encode_reply(1, archiver::Archives{}), {}));
    return creation.on_reply(DaemonRole::backupd, backupd::encode_reply(2, backupd::Listing{}), {});
  };
  settings.node.database = "00000000000000aa";
  BOOST_TEST(create().has_value());
  settings.home_database = "00000000000000bb";
  BOOST_TEST(fails_with(create(), Errc::wrong_identity));

  disk.destroy("/log/control.lmdb");
  BOOST_TEST(home().error().message.starts_with("no database was created"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
