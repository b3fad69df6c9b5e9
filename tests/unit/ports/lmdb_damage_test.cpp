#include <fcntl.h>
#include <unistd.h>

#include <boost/test/unit_test.hpp>
#include <filesystem>
#include <fstream>
#include <map>

#include "common/io/lmdb_file.hpp"
#include "common/io/lmdb_metadata.hpp"
#include "common/telemetry/log.hpp"
#include "tests/unit/ports/sides.hpp"

namespace {
bool unlink_lacks_space = false;
}

// Takes the C library's place in this program. On a full copy-on-write file system, even this call can fail.
extern "C" int unlink(const char* name) noexcept {
  if (!unlink_lacks_space) return ::unlinkat(AT_FDCWD, name, 0);
  errno = ENOSPC;
  return -1;
}

namespace regrow::test {
namespace {

// A map with branches, large values and free pages, and what it should hold.
struct UsedMap {
  using Entries = std::vector<std::pair<Bytes, Bytes>>;
  enum class Harm : std::uint8_t { zeroed, garbage, flipped };
  static constexpr std::size_t kPage = 4096;

  UsedMap() {
    log::set_level(log::Level::off);
    const auto map = must(open_lmdb_metadata(path));
    for (int round = 0; round < 6; ++round) change(*map, 12);
    for (const std::string& file : {path, copy}) sound[file] = read_file(side.ports().disk(), file);
  }

  Bytes noise(std::size_t size) {
    Bytes bytes;
    while (bytes.size() < size) append_fixed(bytes, random.next());
    return bytes.substr(0, size);
  }

  std::vector<Metadata::Change> next_changes(int count, std::uint64_t keys = 60) {
    std::vector<Metadata::Change> changes;
    while (count-- > 0) {
      const Bytes key = fmt::format("key {}", random.below(keys));
      if (random.one_in(4)) {
        changes.push_back({key, std::nullopt});
        expected.erase(key);
      } else {
        changes.push_back({key, expected[key] = noise(random.below(random.one_in(12) ? 9000 : 300))});
      }
    }
    return changes;
  }

  void change(Metadata& map, int count = 3) { must(map.commit(next_changes(count))); }
  bool is_right(Metadata& map) const {
    return must(map.scan("")) == Entries(expected.begin(), expected.end());
  }

  static void overwrite(const std::string& file, std::size_t offset, ByteView bytes) {
    std::fstream(file, std::ios::in | std::ios::out | std::ios::binary)
        .seekp(static_cast<std::streamoff>(offset))
        .write(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  }

  std::size_t pages_of(const std::string& file) const {
    return sound.at(file).find_last_not_of('\0') / kPage + 1;
  }

  void put_back(const std::string& file) const {
    std::ofstream(file, std::ios::binary) << sound.at(file).substr(0, pages_of(file) * kPage);
    std::filesystem::resize_file(file, sound.at(file).size());
  }

  void damage(const std::string& file, std::size_t page, Harm harm) {
    Bytes bytes = harm == Harm::zeroed    ? Bytes(kPage, '\0')
                  : harm == Harm::garbage ? noise(kPage)
                                          : sound.at(file).substr(page * kPage, kPage);
    // Nodes lie at a page's end, and a meta page has only a start.
    if (harm == Harm::flipped) bytes[page < 2 ? 16 + random.below(136) : kPage - 1 - random.below(200)] ^= 2;
    overwrite(file, page * kPage, bytes);
  }

  // Calls `attempt` with sound files, for each page of each and each harm.
  void for_each_harm(const std::function<void(const std::function<void()>& do_harm)>& attempt) {
    const std::map<Bytes, Bytes> at_first = expected;
    for (const std::string& file : {path, copy}) {
      BOOST_REQUIRE(pages_of(file) > 10U);
      for (std::size_t page = 0; page < pages_of(file); ++page) {
        for (const Harm harm : {Harm::zeroed, Harm::garbage, Harm::flipped}) {
          BOOST_TEST_INFO_SCOPE(file << ", page " << page << ", harm " << static_cast<int>(harm));
          put_back(path);
          put_back(copy);
          expected = at_first;
          attempt([&] { damage(file, page, harm); });
        }
      }
    }
  }

  RealSide side;
  const std::string path = side.folder() + "/map";
  const std::string copy = path + "-copy";
  sim::Random random{1};
  std::map<Bytes, Bytes> expected;
  std::map<std::string, Bytes> sound;
};

BOOST_FIXTURE_TEST_SUITE(lmdb_damage, UsedMap)

BOOST_AUTO_TEST_CASE(any_page_that_is_damaged_at_the_start_or_later_loses_nothing) {
  for (const bool is_later : {false, true}) {
    const std::map<Bytes, Bytes> at_first = expected;
    for_each_harm([&](const auto& do_harm) {
      if (!is_later) do_harm();
      auto map = must(open_lmdb_metadata(path));
      // The first scan reads no file.
      BOOST_REQUIRE(is_right(*map));
      if (is_later) do_harm();
      if (random.one_in(2)) BOOST_REQUIRE(is_right(*map));
      change(*map);
      BOOST_REQUIRE(is_right(*map));
      map.reset();
      BOOST_REQUIRE(is_right(*must(open_lmdb_metadata(path))));
    });
    expected = at_first;
  }
}

BOOST_AUTO_TEST_CASE(either_file_is_enough_once_the_other_was_mended) {
  for (const std::string& file : {path, copy, path}) {
    std::filesystem::resize_file(file, file == copy ? 0 : 3 * kPage);
    BOOST_TEST(is_right(*must(open_lmdb_metadata(path))));
  }
}

BOOST_AUTO_TEST_CASE(a_missing_file_is_written_again_from_the_other) {
  for (const std::string& file : {path, copy, path}) {
    std::filesystem::remove(file);
    const auto map = must(open_lmdb_metadata(path));
    BOOST_TEST(std::filesystem::exists(file));
    BOOST_TEST(is_right(*map));
    change(*map);
  }
}

BOOST_AUTO_TEST_CASE(a_damaged_copy_alone_is_refused_and_kept_and_a_removed_map_stays_away) {
  std::filesystem::remove(path);
  damage(copy, 0, Harm::garbage);
  BOOST_TEST(fails_with(open_lmdb_metadata(path), Errc::corrupt));
  put_back(copy);
  BOOST_TEST(is_right(*must(open_lmdb_metadata(path))));
  must(remove_metadata(side.ports().disk(), path));
  BOOST_TEST(must(must(open_lmdb_metadata(path))->scan("")).empty());
}

BOOST_AUTO_TEST_CASE(a_copy_that_missed_a_commit_goes_even_if_it_cannot_be_written_again) {
  change(*must(open_lmdb_metadata(path)), 12);
  put_back(copy);
  std::filesystem::create_directory(copy + "-new");
  BOOST_TEST(is_right(*must(open_lmdb_metadata(path))));
  BOOST_TEST(!std::filesystem::exists(copy));
}

BOOST_AUTO_TEST_CASE(a_commit_that_the_original_took_never_gives_no_space) {
  auto map = must(open_lmdb_metadata(path));
  std::filesystem::resize_file(copy, 0);
  std::filesystem::create_directory(copy + "-new");
  const std::vector<Metadata::Change> changes = next_changes(12);
  unlink_lacks_space = true;
  const Status committed = map->commit(changes);
  unlink_lacks_space = false;
  BOOST_TEST(fails_with(committed, Errc::io));
  map.reset();
  BOOST_TEST(is_right(*must(open_lmdb_metadata(path))));
}

BOOST_AUTO_TEST_CASE(the_first_scan_and_gets_of_small_or_absent_values_read_no_file) {
  const Bytes large = expected["large"] = noise(9000);
  must(must(open_lmdb_metadata(path))->commit({{"small", expected["small"] = "1"}, {"large", large}}));
  const auto map = must(open_lmdb_metadata(path));
  BOOST_CHECK(must(map->get("large")) == large);
  for (const std::string& file : {path, copy}) std::filesystem::resize_file(file, 0);
  BOOST_TEST(is_right(*map));
  BOOST_CHECK(must(map->get("small")) == "1");
  BOOST_CHECK(must(map->get("smal")) == std::nullopt);
  BOOST_TEST(fails_with(map->scan(""), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(a_commit_checks_only_the_large_values_that_it_changes) {
  const std::string name = side.folder() + "/large";
  LmdbFile file = must(LmdbFile::create(name, {{"a", Bytes(9000, 'a')}, {"b", Bytes(9000, 'b')}}));
  const std::size_t value_at = read_file(side.ports().disk(), name).find(Bytes(9000, 'a'));
  overwrite(name, value_at / kPage * kPage, Bytes(16, 'x'));
  BOOST_TEST(!file.can_commit({{"a", std::nullopt}}));
  BOOST_TEST(file.can_commit({{"b", std::nullopt}}));
  must(file.commit({{"b", std::nullopt}}));
}

BOOST_AUTO_TEST_CASE(a_file_without_a_copy_is_read_whole_or_refused) {
  std::size_t refused = 0;
  const std::map<Bytes, Bytes> at_first = expected;
  for (std::size_t page = 0; page < pages_of(path); ++page) {
    put_back(path);
    std::filesystem::remove(copy);
    expected = at_first;
    damage(path, page, Harm::garbage);
    const auto map = open_lmdb_metadata(path);
    refused += fails_with(map, Errc::corrupt) ? 1 : 0;
    if (fails_with(map, Errc::corrupt)) continue;
    change(*must(map));
    BOOST_TEST(must(must(map)->scan("")).size() == expected.size());
  }
  BOOST_TEST((refused > 2 && refused < pages_of(path)));
}

BOOST_AUTO_TEST_CASE(a_file_that_missed_a_commit_is_not_believed) {
  for (const std::string& file : {path, copy}) {
    for (const std::string& each : {path, copy}) sound[each] = read_file(side.ports().disk(), each);
    change(*must(open_lmdb_metadata(path)));
    put_back(file);
    BOOST_TEST(is_right(*must(open_lmdb_metadata(path))));
  }
}

BOOST_AUTO_TEST_CASE(the_older_meta_page_does_not_pass_for_the_newer) {
  constexpr std::size_t kCommitAt = 144;
  const auto commit_in = [&](std::size_t page) {
    return load<std::uint64_t>(sound.at(path).data() + page * kPage + kCommitAt);
  };
  const std::size_t older = commit_in(0) < commit_in(1) ? 0 : 1;
  Bytes raised;
  append_fixed(raised, commit_in(older) + 2);
  overwrite(path, older * kPage + kCommitAt, raised);
  BOOST_TEST(is_right(*must(open_lmdb_metadata(path))));
}

BOOST_AUTO_TEST_CASE(whatever_lmdb_writes_passes_the_check) {
  expected.clear();
  LmdbFile file = must(LmdbFile::create(side.folder() + "/grown", {}));
  for (int round = 0; round < 60; ++round) {
    std::vector<Metadata::Change> changes = next_changes(static_cast<int>(random.below(900)), 8000);
    if (round % 25 == 24) {
      for (const auto& entry : std::exchange(expected, {})) changes.push_back({entry.first, std::nullopt});
    }
    must(file.commit(changes));
    BOOST_REQUIRE(file.can_commit(changes));
  }
  std::map<Bytes, Bytes> found;
  must(file.read([&](ByteView key, ByteView value) { found.emplace(key, value); }));
  BOOST_CHECK(found == expected);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
