#include <boost/test/unit_test.hpp>

#include "common/format/checksum.hpp"
#include "common/sim/disk_monitor.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

Append append_of(Lsn lsn, ByteView records) {
  return {lsn, records, checksum(records, kIdentity.database.value ^ lsn.value)};
}

// Archives the log until the disk fails, and gives the last LSN that was acknowledged.
Lsn archive_until_failure(Rig& rig, const ModelLog& log) {
  Lsn acknowledged;
  if (!rig.set->attach(kIdentity, {})) return acknowledged;
  while (acknowledged < log.end()) {
    const Result<Lsn> end =
        rig.set->append(kIdentity, log.append_of({acknowledged, log.group_end(acknowledged + 5000)}));
    if (!end) break;
    acknowledged = *end;
    if (!rig.write_runs()) break;
  }
  return acknowledged;
}

// Counts the writes that make a file grow, and fails those that would take it past `limit`.
struct Growth final : sim::DiskMonitor {
  void before(sim::DiskCall& call) override {
    const std::uint64_t end = call.offset + call.bytes.size();
    if (call.kind != sim::DiskCall::Kind::write || end <= call.file->contents().size()) return;
    ++count;
    if (end > limit) call.error = Errc::no_space;
  }
  void after(const sim::DiskCall& /*call*/, bool /*succeeded*/) override {}

  std::uint64_t limit = UINT64_MAX;
  int count = 0;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(tail)

BOOST_AUTO_TEST_CASE(a_repeat_must_match_a_batch_that_completed_a_run) {
  Rig rig;
  const ModelLog log(1, 200 * kKiB);
  rig.feed(log, Lsn{3000});
  const LsnRange last{rig.end(), log.group_end(rig.end() + 3000)};
  rig.feed(log, last.end, last.size());
  rig.set->find(kIdentity).value()->seal();
  must(rig.write_runs());
  BOOST_REQUIRE(rig.view().runs->back().lsns.end == last.end);

  BOOST_CHECK(must(rig.set->append(kIdentity, log.append_of(last))) == last.end);
  const ModelLog other(1, 200 * kKiB, {.forks = {last.begin}});
  const LsnRange differing{last.begin, other.group_end(last.begin + 1)};
  BOOST_REQUIRE(differing.end <= last.end);
  BOOST_CHECK(fails_with(rig.set->append(kIdentity, other.append_of(differing)), Errc::condition_failed));
}

BOOST_AUTO_TEST_CASE(a_crash_at_any_point_loses_nothing_that_was_acknowledged) {
  const ModelLog log(1, 60 * kKiB);
  for (std::uint64_t seed = 1; seed <= 6; ++seed) {
    for (std::uint64_t nth = 1;; ++nth) {
      BOOST_TEST_INFO_SCOPE("seed " << seed << ", call " << nth);
      Rig rig(seed * 1000 + nth);
      rig.disk.cut_power_at(nth);
      const Lsn acknowledged = archive_until_failure(rig, log);
      if (!rig.disk.power_is_cut()) {
        BOOST_REQUIRE(acknowledged == log.end() && nth > 40);
        break;
      }
      rig.machine.lose_power();
      if (seed > 4) {
        rig.disk.cut_power_at(1 + nth % 12);
        static_cast<void>(rig.open());
        rig.machine.lose_power();
        rig.disk.cut_power_at(0);
      }
      must(rig.open());
      const Lsn found = rig.end();
      BOOST_REQUIRE(found >= acknowledged);

      rig.lose_power();
      BOOST_REQUIRE(rig.check_all(log) == found);
      rig.archive(log);
      rig.lose_power();
      BOOST_REQUIRE(rig.check_all(log) == log.end());
      BOOST_REQUIRE(rig.status().warnings.empty());
    }
  }
}

// R1.
BOOST_AUTO_TEST_CASE(log_that_start_up_finds_only_in_the_os_cache_is_made_durable) {
  const ModelLog log(1, 10 * kKiB);
  for (std::uint64_t seed = 1; seed <= 20; ++seed) {
    Rig rig(seed);
    rig.feed(log, Lsn{2000});
    const std::string path = rig.tail_files().at(0);
    const auto file = must(rig.disk.open(path, {}));
    const std::uint64_t offset = rig.frames_end(path);
    must(file->write(
        offset, encode_tail_frame(kIdentity.database, offset, rig.end(), log.bytes({rig.end(), log.end()}))));
    if (seed % 2 == 0) {
      rig.disk.fail_under(path, Errc::io);
      BOOST_REQUIRE(!file->sync());
      rig.disk.heal();
    }
    rig.machine.kill();
    must(rig.open());
    BOOST_REQUIRE(rig.end() == log.end());
    rig.lose_power();
    BOOST_REQUIRE(rig.check_all(log) == log.end());
  }
}

BOOST_AUTO_TEST_CASE(a_tail_file_whose_name_is_only_in_the_os_cache_is_made_durable) {
  const ModelLog log(1, 10 * kKiB);
  for (std::uint64_t seed = 1; seed <= 20; ++seed) {
    Rig rig(seed);
    const auto file =
        must(rig.disk.open("/archive/tail/" + TailName{kIdentity.database, {}}.text(), {.create = true}));
    must(file->write(0, encode_tail_start({FileKind::tail, kIdentity}, {}, false)));
    must(file->sync());
    rig.machine.kill();
    must(rig.open());
    rig.feed(log, log.end());
    rig.lose_power();
    BOOST_REQUIRE(rig.end() == log.end());
  }
}

BOOST_AUTO_TEST_CASE(a_batch_costs_one_write_and_one_sync) {
  const ModelLog log(1, 10 * kKiB);
  Rig rig;
  rig.feed(log, Lsn{1000});
  const std::uint64_t before = rig.disk.operations();
  must(rig.set->append(kIdentity, log.append_of({rig.end(), log.end()})));
  BOOST_CHECK_EQUAL(rig.disk.operations() - before, 2U);
}

BOOST_AUTO_TEST_CASE(small_batches_seldom_make_the_file_grow_and_its_zeroes_are_no_damage) {
  const ModelLog log(1, 200 * kKiB);
  Growth growth;
  Rig rig(1, kMiB);
  rig.feed(log, Lsn{1000});
  rig.disk.set_monitor(&growth);
  rig.feed(log, log.end(), 1000);
  BOOST_CHECK_LE(growth.count, 8);
  const std::string path = rig.tail_files().at(0);
  BOOST_REQUIRE_GT(rig.disk.contents(path).size(), rig.frames_end(path));
  rig.lose_power();
  BOOST_CHECK(rig.check_all(log) == log.end());
  BOOST_CHECK(rig.status().warnings.empty());
}

BOOST_AUTO_TEST_CASE(a_disk_with_no_room_for_zeroes_takes_log_to_its_last_block) {
  const ModelLog log(1, 60 * kKiB);
  Growth growth;
  growth.limit = 40 * kKiB;
  Rig rig(1, kMiB);
  rig.feed(log, Lsn{1000});
  rig.disk.set_monitor(&growth);
  Append last;
  Result<Lsn> end = rig.end();
  for (; end; end = rig.set->append(kIdentity, last)) last = log.append_of({*end, log.group_end(*end + 500)});
  BOOST_CHECK(fails_with(end, Errc::no_space));
  const Bytes refused = encode_tail_frame(kIdentity.database, 0, last.lsn, last.records);
  BOOST_CHECK_GT(rig.frames_end(rig.tail_files().at(0)) + refused.size(), growth.limit);

  growth.limit = UINT64_MAX;
  rig.feed(log, log.end());
  rig.lose_power();
  BOOST_CHECK(rig.check_all(log) == log.end());
}

BOOST_AUTO_TEST_CASE(tail_files_go_once_runs_have_their_log) {
  const ModelLog log(1, 200 * kKiB);
  Rig rig;
  rig.feed(log, log.end());
  BOOST_CHECK(rig.set->release_tail_files().empty());
  BOOST_CHECK_GT(rig.tail_files().size(), 10U);
  must(rig.write_runs());
  BOOST_CHECK_EQUAL(rig.tail_files().size(), 1U);
}

BOOST_AUTO_TEST_CASE(a_torn_end_is_cut) {
  const ModelLog log(1, 10 * kKiB);
  Rig rig;
  rig.feed(log, Lsn{6000});
  const Lsn sound = rig.end();
  const std::string path = rig.tail_files().at(0);
  const std::size_t sound_bytes = rig.frames_end(path);
  rig.feed(log, log.end(), 10 * kKiB);
  rig.flip_byte(path, sound_bytes + 100);

  must(rig.open());
  BOOST_CHECK(rig.end() == sound);
  BOOST_CHECK_EQUAL(rig.disk.contents(path).size(), sound_bytes);
}

BOOST_AUTO_TEST_CASE(a_vanished_tail_is_reported_and_a_restart_goes_on_from_the_last_run) {
  const ModelLog log(1, 80 * kKiB);
  Rig rig;
  rig.feed(log, Lsn{40 * kKiB});
  must(rig.write_runs());
  const Lsn sorted = rig.status().sorted_lsn;
  rig.disk.destroy(rig.tail_files().at(0));
  for (int tries = 0; tries < 2; ++tries) {
    BOOST_CHECK(fails_with(
        rig.set->append(kIdentity, log.append_of({rig.end(), log.group_end(rig.end() + 1)})), Errc::io));
  }
  must(rig.open());
  BOOST_CHECK(rig.end() == sorted);
  rig.feed(log, log.end());
  BOOST_CHECK(must(rig.locate({sorted})).state == log.state_at(sorted));
  BOOST_CHECK(rig.check_all(log) == log.end());
}

BOOST_AUTO_TEST_CASE(after_a_failure_the_log_goes_on_in_a_new_file) {
  const ModelLog log(1, 12 * kKiB);
  for (const Errc fault : {Errc::no_space, Errc::io}) {
    Rig rig;
    rig.feed(log, Lsn{5000});
    const Lsn before = rig.end();
    const std::string failed_file = rig.tail_files().at(0);
    rig.disk.fail_under("/archive", fault);
    for (int tries = 0; tries < 2; ++tries) {
      BOOST_CHECK(fails_with(rig.set->append(kIdentity, log.append_of({before, log.end()})), fault));
    }
    BOOST_CHECK(rig.check_all(log) == before);
    BOOST_CHECK_EQUAL(rig.status().warnings.size(), 1U);

    // The file that failed goes on failing, so any further write or sync of it would show.
    rig.disk.heal();
    rig.disk.fail_under(failed_file, fault);
    rig.feed(log, log.end());
    BOOST_CHECK(rig.status().warnings.empty());
    rig.disk.heal();
    rig.lose_power();
    BOOST_CHECK(rig.check_all(log) == log.end());
  }
}

BOOST_AUTO_TEST_CASE(batches_that_do_not_fit_the_log_are_refused_and_store_nothing) {
  const ModelLog log(1, 40 * kKiB);
  Rig rig;
  rig.feed(log, Lsn{20 * kKiB});
  const Lsn end = rig.end();
  const std::uint64_t operations = rig.disk.operations();
  const auto refused = [&](const Append& append, Errc code) {
    return fails_with(rig.set->append(kIdentity, append), code);
  };

  BOOST_CHECK(must(rig.set->append(kIdentity, log.append_of({{}, log.group_end(Lsn{900})}))) == end);
  BOOST_CHECK(must(rig.set->append(kIdentity, log.append_of({end, end}))) == end);
  BOOST_CHECK(refused(log.append_of({log.group_end(end + 1), log.end()}), Errc::gap));

  Append garbled = log.append_of({end, log.end()});
  ++garbled.checksum;
  BOOST_CHECK(refused(garbled, Errc::corrupt));
  BOOST_CHECK(refused(append_of(end, "\x05junk!"), Errc::malformed));
  BOOST_CHECK(refused(log.append_of({end, Lsn{log.end().value - 1}}), Errc::malformed));

  for (const LogRecord& record : log.records()) {
    if (record.lsn > end && record.group_goes_on)
      BOOST_REQUIRE(refused(log.append_of({end, record.end()}), Errc::malformed));
    if (record.lsn >= end || record.redo.size() < 115) continue;
    Bytes other(log.bytes({{}, log.end()}));
    other[record.end().value - record.body.size() - 1] = '!';
    BOOST_REQUIRE(refused(append_of({}, other), Errc::condition_failed));
  }
  BOOST_CHECK_EQUAL(rig.disk.operations(), operations);
  BOOST_CHECK(rig.check_all(log) == end);
}

BOOST_AUTO_TEST_CASE(on_a_full_disk_an_old_control_file_is_raised_by_the_first_append_and_not_at_the_start) {
  const ModelLog log(1, 8 * kKiB);
  Rig rig;
  rig.feed(log, Lsn{4 * kKiB});
  const Lsn end = rig.end();
  const std::string control = "/archive/" + control_name(kIdentity.database);
  const auto make_old = [&] {
    Bytes header = rig.disk.contents(control).substr(0, kFileHeaderBytes - 8);
    header[8] = 1;
    append_fixed(header, checksum(header, 0));
    rig.disk.overwrite(control, 0, header);
  };
  make_old();
  rig.disk.fail_under(control, Errc::no_space);
  must(rig.open());
  BOOST_CHECK(rig.check_all(log) == end);
  const Bytes tail = rig.disk.contents(rig.tail_files().back());
  BOOST_CHECK(fails_with(rig.set->append(kIdentity, log.append_of({end, log.end()})), Errc::no_space));
  BOOST_CHECK(rig.disk.contents(rig.tail_files().back()) == tail);

  rig.disk.heal();
  must(rig.set->append(kIdentity, log.append_of({end, log.end()})));
  BOOST_CHECK_EQUAL(format_version_of(rig.disk.contents(control)), kFormatVersion);
  make_old();
  must(rig.open());
  BOOST_CHECK_EQUAL(format_version_of(rig.disk.contents(control)), kFormatVersion);
}

// R1.
BOOST_AUTO_TEST_CASE(a_last_batch_that_a_read_only_disk_cannot_sync_is_not_reported_as_durable) {
  const ModelLog log(1, 8 * kKiB);
  Rig rig;
  rig.feed(log, Lsn{2 * kKiB});
  const Lsn before_last = rig.end();
  const Lsn end = must(rig.set->append(kIdentity, log.append_of({before_last, log.end()})));
  // The file has a write in the OS cache that the disk will not take, so its sync fails.
  const std::string tail = rig.tail_files().back();
  must(must(rig.disk.open(tail, {}))->write(rig.frames_end(tail), "torn"));
  rig.disk.make_read_only();
  must(rig.open());
  BOOST_CHECK(rig.check_all(log) == end);
  BOOST_CHECK(rig.status().durable_lsn == before_last);
  BOOST_CHECK(rig.status().stretches.back().end == before_last);

  rig.disk.heal();
  must(rig.open());
  BOOST_CHECK(rig.status().durable_lsn == end);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
