#include <boost/test/unit_test.hpp>

#include "backupd/heat/heat_book.hpp"
#include "backupd/heat/image_prefetch.hpp"
#include "tests/unit/backupd/served.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

const std::string kHeatPath = path_of(HeatBook::kHintName);

struct WithHeat : Attached {
  Bytes levels_of(Identity identity) {
    const Bytes reply = must(world.call(settings.backup.address, encode_request({1, identity, HeatQuery{}})));
    return must(decode_reply(reply).take<HeatSummary>()).levels;
  }
  void leave(Identity identity, const Bytes& levels) { must(call(identity, HeatSummary{1, levels})); }
  void restart_process() {
    process.kill();
    must(start());
  }
};

// Notes which ranges of a backup it is told to prefetch.
struct PrefetchSpy final : FileStore {
  PrefetchSpy(FileStore& real, RangeEntries all) : files(real), entries(std::move(all)) {}

  Result<std::unique_ptr<Draft>> create(const std::string& name) override { return files.create(name); }
  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override {
    return files.read(name, offset, size);
  }
  Result<std::uint64_t> size(const std::string& name) override { return files.size(name); }
  Result<std::vector<Entry>> list(std::string_view suffix) override { return files.list(suffix); }
  Status remove(const std::string& name) override { return files.remove(name); }
  void prefetch(const std::string& name, std::uint64_t offset, std::size_t size) override {
    const auto is_it = [&](const RangeEntry& entry) {
      return image_name(kFirst.database, entry.image) == name && entry.offset == offset &&
             entry.bytes == size;
    };
    ranges.push_back(static_cast<int>(std::ranges::find_if(entries, is_it) - entries.begin()));
  }

  FileStore& files;
  RangeEntries entries;
  std::vector<int> ranges;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(heat, WithHeat)

// R10, R11.
BOOST_AUTO_TEST_CASE(a_summary_goes_to_the_next_epoch_and_to_a_clone_but_to_no_other_database) {
  constexpr Identity kHeir{kFirst.database, Epoch{2}};
  constexpr Identity kCloneOfFirst{DatabaseId{0x11}, Epoch{1}};
  leave(kFirst, "abc");
  must(call(kSecond, Attach{}));
  must(call(kCloneOfFirst, Fork{kForkOfFirst}));
  BOOST_TEST((levels_of(kHeir) == "abc" && levels_of(kCloneOfFirst) == "abc" && levels_of(kSecond).empty()));

  leave(kCloneOfFirst, "own");
  must(call(kHeir, Attach{}));
  BOOST_TEST(fails_with(call(kFirst, HeatSummary{1, "late"}), Errc::wrong_identity));
  BOOST_TEST(fails_with(call(kHeir, HeatSummary{0, "bad"}), Errc::invalid_argument));
  BOOST_TEST(fails_with(call(kHeir, HeatSummary{1, Bytes(33 * kKiB, 'x')}), Errc::invalid_argument));
  BOOST_TEST((levels_of(kHeir) == "abc" && levels_of(kCloneOfFirst) == "own"));
}

BOOST_AUTO_TEST_CASE(a_summary_outlasts_a_restart_and_any_damage_to_it_only_loses_it) {
  leave(kFirst, "abc");
  restart_process();
  BOOST_TEST(levels_of(kFirst) == "abc");
  for (std::size_t offset = 0; offset < process.disk().contents(kHeatPath).size(); ++offset) {
    flip_bit(process.disk(), kHeatPath, offset);
    restart_process();
    BOOST_TEST(levels_of(kFirst).empty());
    flip_bit(process.disk(), kHeatPath, offset);
  }
  process.disk().fail_under(kHeatPath, Errc::io);
  restart_process();
  leave(kFirst, "new");
  BOOST_TEST(levels_of(kFirst) == "new");
}

BOOST_AUTO_TEST_CASE(only_heat_that_has_moved_is_saved_soon) {
  const auto is_saved_after = [&](Duration pause, const Bytes& levels) {
    const Bytes before = process.disk().contents(kHeatPath);
    world.run_for(pause);
    leave(kFirst, levels);
    levels_of(kFirst);
    return process.disk().contents(kHeatPath) != before;
  };
  leave(kFirst, "aA");
  levels_of(kFirst);
  BOOST_TEST(!is_saved_after(5s, "Aa"));
  BOOST_TEST(is_saved_after(6s, "Aa"));
  BOOST_TEST(!is_saved_after(11s, "Kk"));
  BOOST_TEST(is_saved_after(10min, "Kk"));
}

BOOST_AUTO_TEST_CASE(a_prefetch_takes_the_hottest_ranges_first_and_cold_ranges_only_if_all_fit) {
  must(upload(Model(kFirst, 1, 4 * kBackupRangePages)));
  const std::shared_ptr<FileStore> files = must(open_folder_store(process.disk(), kFolder));
  const auto backup =
      std::make_shared<const Backup>(must(read_summary(*files, must(files->list(kManifestSuffix)).back())));
  const RangeEntries entries = must(read_range_entries(*files, *backup));
  const auto prefetched = [&](std::uint64_t room) {
    PrefetchSpy spy(*files, entries);
    for (ImagePrefetch prefetch(backup, HeatSummary::of(std::vector<float>{0, 5, 9}), room);
         prefetch.step(spy);)
      continue;
    return spy.ranges;
  };
  BOOST_TEST(prefetched(backup->image_bytes()) == (std::vector{2, 1, 0, 3}));
  BOOST_TEST(prefetched(backup->image_bytes() - 1) == (std::vector{2, 1}));
  BOOST_TEST(prefetched(entries[2].bytes) == std::vector{2});
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
