#include <boost/test/unit_test.hpp>
#include <set>

#include "common/io/file_store.hpp"
#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

constexpr std::uint64_t kSeeds = 200;
constexpr std::size_t kSector = 512;

std::shared_ptr<File> create_durably(Disk& disk, const std::string& name, ByteView contents) {
  auto file = create_file(disk, "/" + name, contents);
  must(file->sync());
  must(disk.sync_folder("/"));
  return file;
}

Status publish_then_register(sim::MemoryDisk& disk, ByteView contents) {
  REGROW_LET(store, open_folder_store(disk, "/store"));
  REGROW_LET(index, disk.open_metadata("/index"));
  REGROW_LET(draft, store->create("a.run"));
  REGROW_TRY(draft->append(contents));
  REGROW_TRY(draft->publish());
  return index->commit({{"a.run", "registered"}, {"runs", "1"}});
}

}  // namespace

BOOST_AUTO_TEST_SUITE(simulated_crashes)

BOOST_AUTO_TEST_CASE(a_kill_keeps_the_cache_and_ends_files_and_locks) {
  sim::MemoryDisk disk;
  const auto file = create_file(disk, "/file", "unsynced");
  const auto lock = must(disk.lock("/"));
  disk.kill();
  BOOST_TEST(read_file(disk, "/file") == "unsynced");
  BOOST_TEST(fails_with(file->write(0, "late"), Errc::io));
  BOOST_TEST(disk.lock("/").has_value());
}

BOOST_AUTO_TEST_CASE(power_loss_drops_tears_and_reorders_whole_sectors) {
  std::set<Bytes> outcomes;
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    sim::MemoryDisk disk(seed);
    const auto file = create_durably(disk, "file", Bytes(4 * kSector, '-'));
    must(file->write(0, Bytes(2 * kSector, 'a')));
    must(file->write(2 * kSector, Bytes(kSector, 'b')));
    disk.kill();
    disk.lose_power();

    const Bytes contents = disk.contents("/file");
    Bytes outcome;
    for (std::size_t at = 0; at < contents.size(); at += kSector) {
      BOOST_CHECK(contents.substr(at, kSector) == Bytes(kSector, contents[at]));
      outcome += contents[at];
    }
    outcomes.insert(outcome);
  }
  const std::set<Bytes> all{"----", "a---", "-a--", "aa--", "--b-", "a-b-", "-ab-", "aab-"};
  BOOST_CHECK(outcomes == all);
}

BOOST_AUTO_TEST_CASE(a_name_is_safe_only_once_its_own_folder_is_synced) {
  std::set<std::vector<std::string>> outcomes;
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    sim::MemoryDisk disk(seed);
    must(disk.make_folder("/other"));
    create_durably(disk, "old", "");
    must(disk.rename("/old", "/new"));
    must(create_file(disk, "/synced", "contents")->sync());
    must(disk.sync_folder("/other"));
    disk.lose_power();
    outcomes.insert(disk.files_under("/"));
  }
  const std::set<std::vector<std::string>> all{{"/old"}, {"/new"}, {"/new", "/synced"}};
  BOOST_CHECK(outcomes == all);
}

BOOST_AUTO_TEST_CASE(a_failed_sync_is_final_and_its_data_is_only_in_the_cache) {
  sim::MemoryDisk disk;
  const auto file = create_durably(disk, "file", "old");
  must(file->write(0, "new"));
  disk.fail_under("/file", Errc::io);
  BOOST_TEST(fails_with(file->sync(), Errc::io));
  disk.heal();
  BOOST_TEST(fails_with(file->sync(), Errc::io));

  must(must(disk.open("/file", {}))->sync());
  BOOST_TEST(read_file(disk, "/file") == "new");
  disk.lose_power();
  BOOST_TEST(read_file(disk, "/file") == "old");
}

BOOST_AUTO_TEST_CASE(a_full_disk_is_still_read_and_tidied) {
  sim::MemoryDisk disk;
  const auto store = must(open_folder_store(disk, "/full"));
  const auto file = create_file(disk, "/full/file", "kept");
  const auto map = must(disk.open_metadata("/full/map"));
  const auto draft = must(store->create("draft"));
  disk.fail_under("/full/", Errc::no_space);

  BOOST_TEST(fails_with(file->write(4, "more"), Errc::no_space));
  BOOST_TEST(fails_with(map->commit({{"key", "value"}}), Errc::no_space));
  BOOST_TEST(fails_with(draft->append(Bytes(kMiB, 'x')), Errc::no_space));
  BOOST_TEST(read_file(disk, "/full/file") == "kept");
  BOOST_TEST(disk.remove("/full/file").has_value());
  BOOST_TEST(disk.open("/fuller", {.create = true}).has_value());

  disk.heal();
  BOOST_TEST(fails_with(draft->publish(), Errc::no_space));
}

BOOST_AUTO_TEST_CASE(damage_from_outside_is_seen_by_open_files_and_is_durable) {
  sim::MemoryDisk disk;
  const auto file = create_durably(disk, "file", "abcdef");
  must(disk.make_folder("/folder"));
  must(must(disk.open_metadata("/folder/map"))->commit({{"key", "value"}}));
  const auto inside = create_file(disk, "/folder/file", "");

  disk.overwrite("/file", 1, "XY");
  disk.truncate("/file", 4);
  disk.destroy("/folder");
  BOOST_TEST(must(file->size()) == 4U);
  BOOST_TEST(fails_with(inside->check_path(), Errc::io));

  disk.lose_power();
  BOOST_TEST(disk.contents("/file") == "aXYd");
  BOOST_TEST(must(disk.list("/")) == std::vector<std::string>{"file"});
}

BOOST_AUTO_TEST_CASE(wherever_the_power_goes_a_published_file_is_whole_or_absent) {
  const Bytes contents(5 * kSector, 'r');
  std::set<std::pair<std::size_t, std::size_t>> outcomes;
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    for (std::uint64_t nth = 1;; ++nth) {
      sim::MemoryDisk disk(seed);
      disk.cut_power_at(nth);
      const bool finished = publish_then_register(disk, contents).has_value();
      BOOST_REQUIRE(finished != disk.power_is_cut());
      if (finished) break;
      disk.lose_power();

      const auto store = must(open_folder_store(disk, "/store"));
      const std::vector<std::string> files = disk.files_under("/store");
      for (const std::string& file : files)
        BOOST_CHECK(file == "/store/a.run" && disk.contents(file) == contents);
      outcomes.emplace(files.size(), must(must(disk.open_metadata("/index"))->scan("")).size());
    }
  }
  const std::set<std::pair<std::size_t, std::size_t>> all{{0, 0}, {1, 0}, {1, 2}};
  BOOST_CHECK(outcomes == all);
}

BOOST_AUTO_TEST_CASE(a_map_works_without_a_disk_in_sight) {
  const auto map = sim::make_memory_metadata();
  must(map->commit({{"key", "value"}}));
  BOOST_CHECK(must(map->get("key")) == "value");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
