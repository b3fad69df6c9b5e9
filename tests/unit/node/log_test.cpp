#include <boost/test/unit_test.hpp>

#include "common/sim/disk_monitor.hpp"
#include "common/sim/inode.hpp"
#include "common/sim/memory_disk.hpp"
#include "node/wal/log_reader.hpp"
#include "node/wal/log_trimmer.hpp"
#include "node/wal/log_writer.hpp"
#include "tests/support/results.hpp"

namespace regrow::node {
namespace {

using test::fails_with;
using test::must;

constexpr std::uint64_t kFileBytes = 8 * kLogBlockBytes;
constexpr std::size_t kThreeBlocks = 2 * kLogBlockPayloadBytes + 100;

// A disk on which, once it is armed, the next sync alone fails.
struct FlakyFile final : File {
  Result<std::size_t> read_scattered(std::uint64_t at, std::span<const std::span<char>> into) override {
    return file->read_scattered(at, into);
  }
  Status write(std::uint64_t at, ByteView bytes) override { return file->write(at, bytes); }
  Status sync() override {
    return std::exchange(*armed, false) ? fail(Errc::no_space, "full") : file->sync();
  }
  Result<std::uint64_t> size() override { return file->size(); }
  Status truncate(std::uint64_t size) override { return file->truncate(size); }
  Status check_path() override { return file->check_path(); }
  bool is_direct() const override { return file->is_direct(); }
  std::shared_ptr<File> file;
  bool* armed = nullptr;
};

struct FlakyDisk final : Disk {
  explicit FlakyDisk(Disk& real) : disk(real) {}
  Result<std::shared_ptr<File>> open(const std::string& path, OpenOptions options) override {
    REGROW_LET(file, disk.open(path, options));
    auto flaky = std::make_shared<FlakyFile>();
    flaky->file = file;
    flaky->armed = &armed;
    return flaky;
  }
  Status rename(const std::string& from, const std::string& to) override { return disk.rename(from, to); }
  Status remove(const std::string& path) override { return disk.remove(path); }
  Result<std::vector<std::string>> list(const std::string& path) override { return disk.list(path); }
  Status make_folder(const std::string& path) override { return disk.make_folder(path); }
  Status sync_folder(const std::string& path) override { return disk.sync_folder(path); }
  Result<std::unique_ptr<FolderLock>> lock(const std::string& path) override { return disk.lock(path); }
  Disk& disk;
  bool armed = false;
};

// A log of random bytes, and all that was ever offered to it.
struct Log {
  explicit Log(std::uint64_t seed = 1) : disk(seed), random(seed) {
    must(disk.make_folder(folder.path));
    must(open());
  }

  Status open() {
    REGROW_LET(end, recover_log_end(folder, {}));
    BOOST_REQUIRE(end == acknowledged || end.value == offered.size());
    acknowledged = end;
    offered.resize(end.value);
    REGROW_LET(opened, LogTrimmer::open(folder, kFileBytes));
    trimmer.emplace(std::move(opened));
    writer.emplace(folder, end, kFileBytes);
    return {};
  }

  Status append(std::size_t size) {
    while (offered.size() < acknowledged.value + size) append_fixed(offered, random.next());
    offered.resize(acknowledged.value + size);
    return append_offered();
  }

  Status append_offered() {
    REGROW_TRY(writer->append(ByteView(offered).substr(acknowledged.value)));
    acknowledged = writer->end();
    return {};
  }

  // Some batches are larger than a file.
  Status work(int batches) {
    for (int count = 1; count <= batches; ++count) {
      REGROW_TRY(append(1 + random.below(random.one_in(6) ? 40000 : 9000)));
      if (count % 4 != 0) continue;
      keep_from = std::max(keep_from, Lsn{acknowledged.value * 3 / 4});
      REGROW_TRY(trimmer->trim(keep_from));
    }
    return {};
  }

  void require_intact() const {
    LogReader reader(folder);
    const Lsn oldest = must(reader.oldest());
    BOOST_REQUIRE(oldest <= keep_from);
    BOOST_REQUIRE(must(reader.read({oldest, acknowledged})) == offered.substr(oldest.value));
  }

  std::string last_path() const { return folder.file_path(must(folder.list()).back()); }
  void spoil_block(std::size_t number) {
    disk.overwrite(last_path(), number * kLogBlockBytes + kLogBlockHeaderBytes, "spoilt");
  }

  sim::MemoryDisk disk;
  sim::Random random;
  FlakyDisk flaky{disk};
  LogFolder folder{flaky, "/log", {DatabaseId{7}, Epoch{1}}};
  std::optional<LogWriter> writer;
  std::optional<LogTrimmer> trimmer;
  Bytes offered;
  Lsn acknowledged;
  Lsn keep_from;
};

BOOST_FIXTURE_TEST_SUITE(node_log, Log)

BOOST_AUTO_TEST_CASE(power_loss_at_every_call_keeps_what_was_acknowledged_and_only_whole_batches) {
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    for (std::uint64_t nth = 1;; ++nth) {
      BOOST_TEST_INFO_SCOPE("seed " << seed << ", call " << nth);
      Log log(seed);
      log.disk.cut_power_at(nth);
      if (log.work(20)) {
        BOOST_TEST(nth > 60U);
        break;
      }
      log.disk.lose_power();
      // Recovery is cut short too, at each of its calls in turn.
      for (std::uint64_t again = 1; log.disk.cut_power_at(again), !log.open(); ++again) {
        BOOST_REQUIRE(log.disk.power_is_cut());
        log.disk.lose_power();
      }
      log.disk.cut_power_at(0);
      log.require_intact();
      must(log.work(5));
      log.disk.lose_power();
      must(log.open());
      log.require_intact();
    }
  }
}

BOOST_AUTO_TEST_CASE(a_tail_found_in_the_os_cache_is_made_durable_before_it_is_used) {
  for (std::uint64_t seed = 1; seed <= 10; ++seed) {
    Log log(seed);
    must(log.append(100));
    log.flaky.armed = true;
    BOOST_REQUIRE(!log.append(kThreeBlocks));
    log.disk.kill();
    must(log.open());
    BOOST_REQUIRE(log.acknowledged == Lsn{100 + kThreeBlocks});
    log.disk.lose_power();
    must(log.open());
    log.require_intact();
  }
}

BOOST_AUTO_TEST_CASE(a_bad_block_in_the_last_batch_is_a_torn_tail_and_all_beyond_is_erased) {
  must(append(100));
  must(append(kThreeBlocks));
  spoil_block(3);
  BOOST_TEST(must(recover_log_end(folder, Lsn{100})).value == 100U);
  BOOST_TEST(disk.contents(last_path()).size() == 2 * kLogBlockBytes);
}

BOOST_AUTO_TEST_CASE(a_bad_block_that_a_later_one_shows_was_durable_is_damage_and_is_left_alone) {
  must(append(kThreeBlocks));
  must(append(100));
  spoil_block(2);
  const Bytes before = disk.contents(last_path());
  BOOST_TEST(fails_with(recover_log_end(folder, {}), Errc::corrupt));
  BOOST_CHECK(disk.contents(last_path()) == before);
  BOOST_TEST(fails_with(LogReader(folder).read({{}, acknowledged}), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(a_log_that_ends_before_its_checkpoint_is_damaged) {
  must(append(100));
  must(append(100));
  spoil_block(2);
  BOOST_TEST(fails_with(recover_log_end(folder, Lsn{101}), Errc::corrupt));
  disk.destroy(last_path());
  BOOST_TEST(fails_with(recover_log_end(folder, Lsn{1}), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(the_log_of_another_database_or_epoch_is_refused_untouched) {
  must(append(100));
  const std::uint64_t operations = disk.operations();
  for (const Identity other : {Identity{DatabaseId{8}, Epoch{1}}, Identity{DatabaseId{7}, Epoch{2}}}) {
    BOOST_TEST(fails_with(recover_log_end({disk, folder.path, other}, {}), Errc::wrong_identity));
  }
  BOOST_TEST(disk.operations() == operations);
}

BOOST_AUTO_TEST_CASE(a_failed_sync_is_fatal_and_its_batch_is_not_acknowledged) {
  must(append(100));
  flaky.armed = true;
  // As no_space, it would invite the caller to try again (R9).
  BOOST_TEST(fails_with(append(kThreeBlocks), Errc::io));
  BOOST_TEST(writer->end().value == 100U);
  disk.lose_power();
  must(open());
  require_intact();
}

BOOST_AUTO_TEST_CASE(a_full_disk_takes_the_same_batch_later) {
  for (int count = 0; count < 12; ++count) {
    disk.fail_under(folder.path, Errc::no_space);
    BOOST_REQUIRE(fails_with(append(kThreeBlocks), Errc::no_space));
    disk.heal();
    must(append_offered());
  }
  disk.lose_power();
  must(open());
  require_intact();
}

// The log's disk is full, and has only the room that deleted files give back.
struct FullDisk final : sim::DiskMonitor {
  explicit FullDisk(bool on_write) : copies(on_write) {}
  void before(sim::DiskCall& call) override {
    using Call = sim::DiskCall::Kind;
    if (call.kind == Call::truncate && call.offset == 0) room += call.file->contents().size();
    if (call.kind != Call::write) return;
    const bool needs_room = copies || call.offset + call.bytes.size() > call.file->contents().size();
    if (needs_room && call.bytes.size() > room) call.error = Errc::no_space;
    if (needs_room && !call.error) room -= call.bytes.size();
  }
  void after(const sim::DiskCall&, bool) override {}
  bool copies;
  std::size_t room = 0;
};

BOOST_AUTO_TEST_CASE(on_a_full_disk_the_ready_files_take_the_batches_under_way_whenever_the_power_goes) {
  for (const bool copies_on_write : {false, true}) {
    for (std::uint64_t nth = 1;; ++nth) {
      BOOST_TEST_INFO_SCOPE("copies " << copies_on_write << ", call " << nth);
      FullDisk full(copies_on_write);
      Log log(nth);
      must(log.append(100));
      for (int count = 0; count < 3; ++count) must(log.trimmer->trim({}));
      log.disk.set_monitor(&full);
      log.disk.cut_power_at(nth);
      int batches = 0;
      Status last;
      while ((last = log.append(kThreeBlocks))) ++batches;
      const bool was_short = log.writer->take_shortage().has_value();
      const bool was_cut = log.disk.power_is_cut();
      log.disk.set_monitor(nullptr);
      log.disk.cut_power_at(0);
      log.disk.lose_power();
      must(log.open());
      must(log.work(2));
      log.require_intact();
      if (was_cut) continue;
      BOOST_TEST((fails_with(last, Errc::no_space) && was_short));
      BOOST_TEST(batches >= (copies_on_write ? 2 : 6));  // Two fill a file.
      break;
    }
  }
}

BOOST_AUTO_TEST_CASE(the_log_is_recovered_on_a_full_disk_that_copies_on_write) {
  must(append(100));
  must(trimmer->trim({}));
  FullDisk full(true);
  disk.set_monitor(&full);
  disk.kill();
  BOOST_TEST(open().has_value());
  // No ready file is left now, but a checkpoint shows that nothing needs writing.
  full.room = 0;
  BOOST_TEST(recover_log_end(folder, acknowledged).has_value());
  disk.set_monitor(nullptr);
}

BOOST_AUTO_TEST_CASE(a_disk_that_was_full_counts_as_full_until_the_reserve_is_whole) {
  disk.fail_under(folder.path, Errc::no_space);
  BOOST_TEST(fails_with(trimmer->trim({}), Errc::no_space));
  disk.heal();
  for (int count = 0; count < 2; ++count) BOOST_TEST(fails_with(trimmer->trim({}), Errc::no_space));
  BOOST_TEST(trimmer->trim({}).has_value());
}

BOOST_AUTO_TEST_CASE(one_reader_follows_appends_trims_and_reused_files) {
  LogReader reader(folder);
  for (int round = 0; round < 40; ++round) {
    must(work(4));
    for (int count = 0; count < 20; ++count) {
      const Lsn from = keep_from + random.below(acknowledged - keep_from);
      const LsnRange range{from, std::min(acknowledged, from + random.below(50000))};
      BOOST_REQUIRE(must(reader.read(range)) == offered.substr(from.value, range.size()));
    }
  }
  BOOST_TEST(fails_with(reader.read({Lsn{1}, Lsn{2}}), Errc::gap));
}

BOOST_AUTO_TEST_CASE(the_space_of_trimmed_files_is_given_back_exactly_across_restarts) {
  for (int round = 0; round < 10; ++round) {
    must(work(6));
    keep_from = acknowledged;
    must(trimmer->trim(keep_from));
    BOOST_TEST(must(folder.list()).size() == 1U);
    const std::uint64_t used = trimmer->found_bytes() + writer->disk_bytes() - trimmer->trimmed_bytes();
    disk.kill();
    must(open());
    BOOST_TEST(used == disk.contents(last_path()).size());
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
