#include <boost/test/unit_test.hpp>

#include "backupd/stand_in/stand_in_log.hpp"
#include "common/failover/lease_file.hpp"
#include "common/format/log_record.hpp"
#include "tests/unit/backupd/storage.hpp"

namespace regrow::backupd {
namespace {

// A stand-in log with small files, on a simulated disk, and a node's log of 40 batches.
struct StandInRig {
  explicit StandInRig(std::uint64_t seed = 1, const Cipher* key = nullptr) : disk(seed), cipher(key) {
    log::set_level(log::Level::off);
    for (char batch = 0; batch < 40; ++batch) {
      const Bytes body = "SECRET" + Bytes(3000, batch);
      for (const bool goes_on : {true, false})
        append_record(bytes, {.group_goes_on = goes_on, .lsn = Lsn{bytes.size()}, .body = body});
      ends.push_back(Lsn{bytes.size()});
    }
    must(write_lease_file(disk, kFolder, kFirst.database, {.is_on_probation = false}));
    start();
  }

  void start() {
    const auto save = [this](const LeaseRecord& record) {
      return write_lease_file(disk, kFolder, kFirst.database, record);
    };
    lease =
        std::make_unique<Lease>(must(recover_lease_file(disk, kFolder, kFirst.database)), save, Instant(), 1);
    folder = std::make_unique<StandInFolder>(StandInFolder{disk, kFolder, cipher, 100 * kKiB});
    held = std::make_unique<StandInLog>(*folder, kFirst.database, *lease);
    must(held->recover());
  }

  void lose_power() {
    disk.cut_power_at(0);
    disk.lose_power();
    start();
  }

  ByteView batches(std::size_t from, std::size_t to) const {
    return ByteView(bytes).substr(ends[from].value, ends[to] - ends[from]);
  }
  StandIn request(std::size_t from, std::size_t to) const {
    return {RawLog::sealed(kFirst.database, ends[from], batches(from, to)), ends[archived]};
  }
  // Sends the batches one by one.
  Status send(std::size_t from, std::size_t to) {
    for (; from < to; ++from) {
      REGROW_TRY(held->stage(epoch, request(from, from + 1)));
      REGROW_TRY(held->sync());
    }
    return {};
  }

  bool holds(std::size_t from, std::size_t to) const {
    Bytes read;
    while (ends[from] + read.size() < held->range().end)
      read += must(held->read(epoch, {ends[from] + read.size(), Lsn::max()}));
    return held->range() == LsnRange{ends[from], ends[to]} && read == batches(from, to);
  }
  bool is_on_probation() const { return lease->record().is_on_probation; }
  static std::string file(std::uint64_t serial) {
    return path_of(StandInName{kFirst.database, serial}.text());
  }

  sim::MemoryDisk disk;
  const Cipher* cipher;
  Bytes bytes;
  std::vector<Lsn> ends{Lsn{}};
  Epoch epoch{1};
  std::size_t archived = 2;
  std::unique_ptr<Lease> lease;
  std::unique_ptr<StandInFolder> folder;
  std::unique_ptr<StandInLog> held;
};

BOOST_FIXTURE_TEST_SUITE(stand_in_log, StandInRig)

BOOST_AUTO_TEST_CASE(it_begins_where_the_archive_ends_and_has_no_gap) {
  BOOST_TEST(fails_with(send(3, 4), Errc::gap));
  must(send(2, 4));
  BOOST_TEST(fails_with(send(5, 6), Errc::gap));
  must(send(0, 40));
  BOOST_TEST(holds(2, 40));
  for (std::size_t from = 2; from < 40; ++from)
    BOOST_CHECK(must(held->read(epoch, {ends[from], ends[from + 1]})) == batches(from, from + 1));
  BOOST_TEST(fails_with(held->read(epoch, {ends[1], ends[3]}), Errc::gap));
  BOOST_TEST(fails_with(held->read(Epoch{2}, {ends[2], ends[3]}), Errc::gap));
  BOOST_TEST(fails_with(held->read(epoch, {ends[2], ends[2] + 5}), Errc::invalid_argument));
  BOOST_TEST(must(held->read(epoch, {ends[40], Lsn::max()})).empty());
}

BOOST_AUTO_TEST_CASE(log_that_the_archiver_has_acknowledged_to_the_node_makes_way) {
  must(send(2, 4));
  archived = 3;
  BOOST_TEST((fails_with(send(6, 7), Errc::gap) && holds(2, 4)));
  archived = 6;
  must(send(6, 9));
  lose_power();
  BOOST_TEST((holds(6, 9) && !is_on_probation()));

  archived = 9;
  StandIn limited = request(9, 10);
  limited.limit_bytes = 10 * kKiB;
  must(held->stage(epoch, limited));
  must(held->sync());
  BOOST_TEST(holds(9, 10));
}

BOOST_AUTO_TEST_CASE(staged_batches_share_one_write_and_one_sync) {
  must(send(2, 3));
  const std::uint64_t before = disk.operations();
  for (std::size_t batch = 3; batch < 7; ++batch) must(held->stage(epoch, request(batch - 1, batch + 1)));
  BOOST_TEST(holds(2, 3));
  must(held->sync());
  BOOST_TEST(disk.operations() - before == 2U);
  BOOST_TEST(holds(2, 7));
}

BOOST_AUTO_TEST_CASE(bad_batches_and_repeats_that_differ_are_refused) {
  must(send(2, 30));
  must(held->stage(epoch, request(30, 31)));
  for (const std::size_t changed : {2U, 25U, 30U}) {
    Bytes other(batches(0, 32));
    other[ends[changed].value + 100] ^= 1;
    BOOST_TEST(
        fails_with(held->stage(epoch, {RawLog::sealed(kFirst.database, {}, other)}), Errc::condition_failed));
  }
  const ByteView next = batches(31, 32);
  BOOST_TEST(fails_with(held->stage(epoch, {RawLog::sealed(DatabaseId{99}, ends[31], next)}), Errc::corrupt));
  const RawLog half = RawLog::sealed(kFirst.database, ends[31], next.substr(0, next.size() / 2));
  BOOST_TEST(fails_with(held->stage(epoch, {half}), Errc::malformed));
  const StandIn last{RawLog::sealed(kFirst.database, Lsn::max(), next), Lsn::max()};
  BOOST_TEST(fails_with(held->stage(epoch, last), Errc::invalid_argument));
  StandIn limited = request(31, 32);
  limited.limit_bytes = 10 * kKiB;
  BOOST_TEST(fails_with(held->stage(epoch, limited), Errc::log_full));
  must(held->sync());
  BOOST_TEST(holds(2, 31));
}

BOOST_AUTO_TEST_CASE(log_goes_only_once_the_archiver_has_it_or_its_epoch_is_over) {
  must(send(2, 40));
  held->on_archived(Epoch{}, Lsn::max());
  held->on_archived(epoch, ends[18]);
  BOOST_TEST(holds(2, 40));
  held->on_archived(epoch, ends[25]);
  lose_power();
  BOOST_TEST(holds(19, 40));
  held->on_archived(Epoch{2}, {});
  BOOST_TEST(held->range().empty());

  // The node has not heard the archiver's acknowledgement, but backupd has.
  must(send(2, 5));
  held->on_archived(epoch, ends[5]);
  must(send(5, 6));
  BOOST_TEST(holds(5, 6));
  epoch = Epoch{2};
  must(send(2, 3));
  lose_power();
  BOOST_TEST((holds(2, 3) && held->epoch() == epoch && !is_on_probation()));
}

BOOST_AUTO_TEST_CASE(no_crash_loses_acknowledged_log_or_begins_a_probation) {
  for (std::uint64_t nth = 1;; ++nth) {
    StandInRig rig(nth);
    rig.disk.cut_power_at(nth);
    std::size_t acknowledged = 2;
    for (; acknowledged < 40 && rig.send(acknowledged, acknowledged + 1); ++acknowledged) {
      if (acknowledged == 5 || acknowledged == 30) {
        rig.archived = acknowledged == 5 ? 6 : 25;
        rig.held->on_archived(epoch, ends[rig.archived]);
      }
    }
    if (!rig.disk.power_is_cut()) break;
    // What the next start finds only in the OS cache must outlast a loss of power after that start.
    rig.disk.kill();
    rig.start();
    const LsnRange found = rig.held->range();
    rig.lose_power();
    BOOST_CHECK(rig.held->range() == found);
    BOOST_CHECK(found.begin <= ends[rig.archived] &&
                std::max(found.end, ends[rig.archived]) >= ends[acknowledged]);
    BOOST_TEST(!rig.is_on_probation());
    must(rig.send(acknowledged, 40));
  }
}

BOOST_AUTO_TEST_CASE(damage_begins_a_probation_and_keeps_the_log_before_it) {
  const std::vector<std::pair<std::function<void(sim::MemoryDisk&)>, std::size_t>> cases{
      {[](sim::MemoryDisk& on) { flip_bit(on, file(0), 7000); }, 3},
      {[](sim::MemoryDisk& on) { flip_bit(on, file(1), 10); }, 19},
      {[](sim::MemoryDisk& on) { flip_bit(on, file(2), 7000); }, 37},
      {[](sim::MemoryDisk& on) { on.destroy(file(2)); }, 36}};
  for (const auto& [damage, kept] : cases) {
    StandInRig rig;
    must(rig.send(2, 40));
    damage(rig.disk);
    for (int start = 0; start < 2; ++start) {
      rig.lose_power();
      BOOST_TEST((rig.is_on_probation() && rig.holds(2, kept)));
    }
    must(rig.send(kept, 40));
    rig.lose_power();
    BOOST_TEST(rig.holds(2, 40));
  }
}

BOOST_AUTO_TEST_CASE(a_file_that_vanishes_while_it_is_written_begins_a_probation) {
  must(send(2, 4));
  disk.destroy(file(0));
  BOOST_TEST(!send(4, 5));
  BOOST_TEST((is_on_probation() && held->range().empty()));
}

BOOST_AUTO_TEST_CASE(a_disk_that_is_full_or_failing_acknowledges_nothing_and_recovers) {
  for (const Errc fault : {Errc::no_space, Errc::io}) {
    StandInRig rig;
    must(rig.send(2, 4));
    rig.disk.fail_under(kFolder, fault);
    for (int again = 0; again < 3; ++again) BOOST_TEST(fails_with(rig.send(4, 5), fault));
    // The drop cannot be saved, and must not take later log with it.
    rig.held->on_archived(epoch, ends[4]);
    rig.disk.heal();
    must(rig.send(4, 8));
    rig.lose_power();
    BOOST_TEST((rig.holds(2, 8) && !rig.is_on_probation()));
  }
}

BOOST_AUTO_TEST_CASE(on_a_read_only_disk_the_log_can_be_read_but_is_not_called_durable) {
  must(send(2, 4));
  disk.kill();
  disk.make_read_only();
  start();
  BOOST_TEST((holds(2, 4) && !held->is_durable() && !send(3, 4)));
  disk.heal();
  must(send(4, 5));
  BOOST_TEST((holds(2, 5) && held->is_durable()));
}

BOOST_AUTO_TEST_CASE(an_encrypted_store_shows_no_log_and_another_key_is_damage) {
  const Cipher key(Cipher::random_key());
  StandInRig rig(1, &key);
  must(rig.send(2, 5));
  rig.lose_power();
  BOOST_TEST(rig.holds(2, 5));
  BOOST_TEST(rig.disk.contents(file(0)).find("SECRET") == Bytes::npos);
  const Cipher other(Cipher::random_key());
  rig.cipher = &other;
  rig.lose_power();
  BOOST_TEST((rig.is_on_probation() && rig.held->range().empty()));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::backupd
