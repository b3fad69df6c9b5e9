#include <algorithm>
#include <boost/test/unit_test.hpp>

#include "common/io/file_store.hpp"
#include "common/io/lmdb_metadata.hpp"
#include "tests/unit/ports/sides.hpp"

namespace regrow::test {

using Names = std::vector<std::string>;

BOOST_AUTO_TEST_SUITE(disk_contract)

BOOST_AUTO_TEST_CASE_TEMPLATE(reads_give_what_was_written_and_stop_at_the_end, Side, Sides) {
  Side side;
  Disk& disk = side.ports().disk();
  const std::string path = side.folder() + "/file";
  const auto file = create_file(disk, path, "abc");
  must(file->write(5, "xyz"));
  must(file->sync());
  BOOST_TEST(read_file(disk, path) == Bytes("abc\0\0xyz", 8));

  Bytes buffer(10, '-');
  BOOST_TEST(must(file->read(6, buffer)) == 2U);
  BOOST_TEST(buffer == "yz--------");
  BOOST_TEST(must(file->read(100, buffer)) == 0U);

  must(file->truncate(2));
  must(file->truncate(4));
  BOOST_TEST(read_file(disk, path) == Bytes("ab\0\0", 4));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_read_scatters_over_more_buffers_than_one_system_call_takes, Side, Sides) {
  Side side;
  sim::Random random(1);
  Bytes contents(3 * 2500 - 1, '\0');
  for (char& byte : contents) byte = static_cast<char>(random.next());
  const auto file = create_file(side.ports().disk(), side.folder() + "/file", contents);

  Bytes copy(contents.size() + 1, '\0');
  std::vector<std::span<char>> buffers(1);
  for (std::size_t at = 0; at < copy.size(); at += 3) buffers.emplace_back(copy.data() + at, 3);
  BOOST_TEST(must(file->read_scattered(0, buffers)) == contents.size());
  BOOST_TEST(copy.starts_with(contents));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_direct_read_of_a_file_cut_anywhere_is_short, Side, Sides) {
  Side side;
  const auto file = must(side.ports().disk().open(side.folder() + "/file", {.create = true, .direct = true}));
  const AlignedBuffer written(2 * kIoAlignment);
  const AlignedBuffer read(2 * kIoAlignment);
  std::fill_n(written.data(), written.size(), 'd');
  must(file->write(0, written.view()));
  for (const std::size_t size : {2 * kIoAlignment, kIoAlignment + 512, kIoAlignment + 7, std::size_t{0}}) {
    must(file->truncate(size));
    BOOST_TEST(must(file->read(0, read.span())) == size);
    BOOST_TEST(read.view().substr(0, size) == written.view().substr(0, size));
  }
}

BOOST_AUTO_TEST_CASE_TEMPLATE(errors_have_a_code_and_name_the_path, Side, Sides) {
  Side side;
  Disk& disk = side.ports().disk();
  const std::string absent = side.folder() + "/absent";
  BOOST_TEST(fails_with(disk.open(absent, {}), Errc::not_found));
  BOOST_TEST(mentions(disk.open(absent, {}), absent));
  BOOST_TEST(fails_with(disk.open(absent + "/file", {.create = true}), Errc::not_found));
  BOOST_TEST(fails_with(disk.remove(absent), Errc::not_found));
  BOOST_TEST(fails_with(disk.rename(absent, absent + "2"), Errc::not_found));
  BOOST_TEST(fails_with(disk.list(absent), Errc::not_found));
  BOOST_TEST(fails_with(disk.sync_folder(absent), Errc::not_found));
  BOOST_TEST(fails_with(disk.lock(absent), Errc::not_found));

  const std::string path = side.folder() + "/file";
  create_file(disk, path, "kept");
  BOOST_TEST(fails_with(disk.open(path, {.create = true}), Errc::already_exists));
  BOOST_TEST(fails_with(disk.make_folder(path + "/below"), Errc::io));
  BOOST_TEST(read_file(disk, path) == "kept");
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_file_notices_that_its_path_is_gone_or_replaced, Side, Sides) {
  Side side;
  Disk& disk = side.ports().disk();
  const std::string path = side.folder() + "/file";
  const auto first = create_file(disk, path, "first");
  BOOST_TEST(first->check_path().has_value());

  must(publish(disk, *create_file(disk, path + ".new", "second"), path + ".new", path));
  BOOST_TEST(fails_with(first->check_path(), Errc::io));
  BOOST_TEST(read_file(disk, path) == "second");

  const auto second = must(disk.open(path, {}));
  must(disk.remove(path));
  BOOST_TEST(fails_with(second->check_path(), Errc::io));
  BOOST_TEST(must(second->size()) == 6U);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(folders_are_made_with_their_parents_and_listed_in_order, Side, Sides) {
  Side side;
  Disk& disk = side.ports().disk();
  must(disk.make_folder(side.folder() + "/b/deep/"));
  must(disk.make_folder(side.folder() + "/b"));
  create_file(disk, side.folder() + "/c", "");
  create_file(disk, side.folder() + "/a", "");
  BOOST_TEST(must(disk.list(side.folder())) == (Names{"a", "b", "c"}));
  BOOST_TEST(must(disk.list(side.folder() + "/b")) == Names{"deep"});
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_folder_has_one_lock_holder_at_a_time, Side, Sides) {
  Side side;
  Disk& disk = side.ports().disk();
  auto lock = must(disk.lock(side.folder()));
  BOOST_TEST(fails_with(disk.lock(side.folder()), Errc::busy));
  BOOST_TEST(must(disk.list(side.folder())).empty());
  lock.reset();
  BOOST_TEST(disk.lock(side.folder()).has_value());
}

BOOST_AUTO_TEST_SUITE_END()
BOOST_AUTO_TEST_SUITE(store_contract)

namespace {

void put(FileStore& store, const std::string& name, ByteView contents) {
  const auto draft = must(store.create(name));
  must(draft->append(contents));
  must(draft->publish());
}

}  // namespace

BOOST_AUTO_TEST_CASE_TEMPLATE(a_file_is_seen_only_once_published, Side, Sides) {
  Side side;
  const auto store = must(open_folder_store(side.ports().disk(), side.folder() + "/store"));
  const auto draft = must(store->create("a.run"));
  Bytes contents;
  for (const std::size_t size : {10 * kKiB, 250 * kKiB, 9 * kMiB, std::size_t{1}}) {
    const Bytes piece(size, static_cast<char>('a' + contents.size() % 23));
    must(draft->append(piece));
    contents += piece;
  }
  BOOST_TEST(must(store->list("")).empty());
  BOOST_TEST(fails_with(store->read("a.run", 0, 1), Errc::not_found));

  must(draft->publish());
  put(*store, "b.img", "other");
  const auto entries = must(store->list(".run"));
  BOOST_REQUIRE(entries.size() == 1U);
  BOOST_TEST(entries[0].name == "a.run");
  BOOST_TEST(entries[0].size == contents.size());
  BOOST_CHECK(must(store->read("a.run", 0, contents.size())) == contents);
  BOOST_TEST(fails_with(store->read("a.run", contents.size() - 1, 2), Errc::corrupt));
  BOOST_TEST(fails_with(store->read("a.run", 1, SIZE_MAX), Errc::corrupt));
  BOOST_TEST(fails_with(store->create("../a.run"), Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(reads_follow_replacement_and_removal, Side, Sides) {
  Side side;
  const auto store = must(open_folder_store(side.ports().disk(), side.folder()));
  put(*store, "a", "old");
  BOOST_TEST(must(store->read("a", 0, 3)) == "old");
  put(*store, "a", "new");
  BOOST_TEST(must(store->read("a", 0, 3)) == "new");
  must(store->remove("a"));
  BOOST_TEST(fails_with(store->read("a", 0, 3), Errc::not_found));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(an_abandoned_draft_leaves_nothing, Side, Sides) {
  Side side;
  const auto store = must(open_folder_store(side.ports().disk(), side.folder()));
  must(must(store->create("a"))->append("never published"));
  BOOST_TEST(must(side.ports().disk().list(side.folder())).empty());
}

BOOST_AUTO_TEST_CASE(a_draft_that_a_read_only_start_could_not_remove_is_in_nobodys_way) {
  sim::MemoryDisk disk;
  must(disk.make_folder("/store"));
  must(disk.open("/store/a.1.draft", {.create = true}));
  disk.make_read_only();
  const auto store = must(open_folder_store(disk, "/store"));
  disk.heal();
  const auto draft = must(store->create("a"));
  must(draft->append("new"));
  must(draft->publish());
  BOOST_TEST(must(store->read("a", 0, 3)) == "new");
}

BOOST_AUTO_TEST_CASE_TEMPLATE(more_files_are_read_than_are_kept_open, Side, Sides) {
  Side side;
  constexpr int kFirst = 100;
  constexpr int kFiles = 300;
  const auto store = must(open_folder_store(side.ports().disk(), side.folder()));
  for (int i = kFirst; i < kFirst + kFiles; ++i) {
    create_file(side.ports().disk(), fmt::format("{}/{}", side.folder(), i), std::to_string(i));
  }
  for (int i = 0; i < 2 * kFiles; ++i) {
    const std::string name = std::to_string(kFirst + i % kFiles);
    BOOST_TEST(must(store->read(name, 0, 3)) == name);
  }
}

BOOST_AUTO_TEST_SUITE_END()
BOOST_AUTO_TEST_SUITE(metadata_contract)

BOOST_AUTO_TEST_CASE_TEMPLATE(changes_are_ordered_and_survive_reopening, Side, Sides) {
  Side side;
  const std::string path = side.folder() + "/map";
  must(must(side.ports().open_metadata(path))
           ->commit(
               {{"b\xff", "3"}, {"b1", "2"}, {"a", "1"}, {"c", ""}, {"b2", "x"}, {"b2", {}}, {"none", {}}}));

  const auto map = must(side.ports().open_metadata(path));
  BOOST_CHECK(must(map->get("a")) == "1");
  BOOST_CHECK(must(map->get("c")) == "");
  BOOST_CHECK(must(map->get("b2")) == std::nullopt);
  const std::vector<std::pair<Bytes, Bytes>> expected{{"b1", "2"}, {"b\xff", "3"}};
  BOOST_CHECK(must(map->scan("b")) == expected);
  BOOST_TEST(must(map->scan("")).size() == 4U);
  BOOST_TEST(must(map->scan("d")).empty());
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_bad_key_refuses_the_whole_commit, Side, Sides) {
  Side side;
  const auto map = must(side.ports().open_metadata(side.folder() + "/map"));
  for (const Bytes& key : {Bytes(), Bytes(kMaxMetadataKeyBytes + 1, 'k')}) {
    BOOST_TEST(fails_with(map->commit({{"good", "1"}, {key, "2"}}), Errc::invalid_argument));
  }
  BOOST_TEST(must(map->scan("")).empty());
  BOOST_TEST(map->commit({{Bytes(kMaxMetadataKeyBytes, 'k'), "3"}}).has_value());
}

BOOST_AUTO_TEST_CASE_TEMPLATE(the_map_grows_as_needed, Side, Sides) {
  Side side;
  const std::string path = side.folder() + "/map";
  const Bytes large(3 * kMiB, 'v');
  for (const char* key : {"a", "b", "c"})
    must(must(side.ports().open_metadata(path))->commit({{key, large}}));
  const auto entries = must(must(side.ports().open_metadata(path))->scan(""));
  BOOST_TEST(entries.size() == 3U);
  for (const auto& entry : entries) BOOST_CHECK(entry.second == large);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_damaged_file_is_refused_and_a_removed_one_starts_empty, Side, Sides) {
  Side side;
  Disk& disk = side.ports().disk();
  const std::string path = side.folder() + "/map";
  const auto damage = [&](const std::function<Status(File&)>& harm) {
    must(must(side.ports().open_metadata(path))->commit({{"key", Bytes(600 * kKiB, 'v')}}));
    for (const std::string& name : must(disk.list(side.folder())))
      must(harm(*must(disk.open(side.folder() + "/" + name, {}))));
    BOOST_TEST(fails_with(side.ports().open_metadata(path), Errc::corrupt));
    must(remove_metadata(disk, path));
    BOOST_TEST(must(must(side.ports().open_metadata(path))->scan("")).empty());
  };
  damage([](File& file) { return file.truncate(must(file.size()) / 4); });
  damage([](File& file) { return file.truncate(10); });
  damage([](File& file) { return file.write(0, Bytes(16 * kKiB, 'x')); });
  BOOST_TEST(fails_with(side.ports().open_metadata(side.folder() + "/absent/map"), Errc::not_found));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
