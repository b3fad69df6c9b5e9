#include <boost/test/unit_test.hpp>

#include "common/format/file_header.hpp"
#include "tests/unit/backupd/storage.hpp"

namespace regrow::backupd {
namespace {

class CountingStore final : public FileStore {
 public:
  explicit CountingStore(FileStore& files) : files_(files) {}

  Result<std::unique_ptr<Draft>> create(const std::string& name) override { return files_.create(name); }
  Result<std::vector<Entry>> list(std::string_view suffix) override { return files_.list(suffix); }
  Result<std::uint64_t> size(const std::string& name) override { return files_.size(name); }
  Status remove(const std::string& name) override { return files_.remove(name); }
  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override {
    ++reads;
    bytes += size;
    return files_.read(name, offset, size);
  }

  std::size_t reads = 0;
  std::size_t bytes = 0;

 private:
  FileStore& files_;
};

bool blames(const Result<Images>& images, const std::string& path) {
  return fails_with(images, Errc::corrupt) && error_names(images, path.substr(kFolder.size() + 1));
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(reading, Storage)

BOOST_AUTO_TEST_CASE(random_fetches_match_the_model_through_a_small_cache) {
  must(catalog->attach(kSecond, {}, 0));
  std::vector<std::pair<Model, std::shared_ptr<const Backup>>> backups;
  for (const std::uint32_t page_count : {1U, 2U, 127U, 128U, 129U, 256U, 701U, 1100U}) {
    Model model(backups.size() % 2 == 0 ? kFirst : kSecond, page_count, page_count);
    auto backup = must(upload(model));
    backups.emplace_back(std::move(model), std::move(backup));
  }
  ImageReader reader(*files, 5);
  sim::Random random(7);
  for (int i = 0; i < 1500; ++i) {
    const auto& [model, backup] = backups[random.below(backups.size())];
    const PageRange asked = model.random_pages(random);
    BOOST_REQUIRE(model.matches(must(reader.read(*backup, asked)), asked));
  }
  BOOST_TEST(reader.cached_ranges() == 5U);
}

BOOST_AUTO_TEST_CASE(a_page_takes_one_small_read_once_its_range_is_cached) {
  const auto backup = must(upload(Model(kFirst, 1, 512)));
  CountingStore counted(*files);
  ImageReader reader(counted, 4);
  must(reader.read(*backup, pages(0, 512)));
  for (std::uint32_t page = 0; page < 512; page += 17) {
    counted.reads = counted.bytes = 0;
    must(reader.read(*backup, pages(page, page + 1)));
    BOOST_TEST(counted.reads == 1U);
    BOOST_TEST(counted.bytes <= kBlockHeaderBytes + kPageBytes);
  }
}

BOOST_AUTO_TEST_CASE(a_flipped_bit_in_an_image_names_the_file_and_spares_the_other_files) {
  const Model model(kFirst, 1, 300);
  must(upload(model));
  const std::size_t size = disk.contents(image_path(2)).size();
  sim::Random random(3);
  for (int i = 0; i < 100; ++i) {
    const std::size_t at =
        kFileHeaderBytes + random.below(i % 2 == 0 ? kRangeIndexBytes : size - kFileHeaderBytes);
    flip_bit(disk, image_path(2), at);
    BOOST_TEST(blames(fetch(2, pages(256, 300)), image_path(2)));
    BOOST_TEST(model.matches(must(fetch(2, pages(255, 256))), pages(255, 256)));
    flip_bit(disk, image_path(2), at);
  }
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(a_missing_or_short_image_is_named) {
  must(upload(Model(kFirst, 1, 300)));
  disk.destroy(image_path(1));
  disk.truncate(image_path(2), 1000);
  BOOST_TEST(blames(fetch(2, pages(0, 1)), image_path(1)));
  BOOST_TEST(blames(fetch(2, pages(299, 300)), image_path(2)));
}

BOOST_AUTO_TEST_CASE(the_same_pages_of_another_backup_are_not_served_in_their_place) {
  must(upload(Model(kFirst, 1, 100)));
  must(upload(Model(kFirst, 2, 100)));
  disk.overwrite(image_path(2), 0, disk.contents(image_path(1)));
  BOOST_TEST(blames(fetch(3, pages(0, 1)), image_path(2)));
}

BOOST_AUTO_TEST_CASE(a_damaged_manifest_entry_is_named) {
  must(upload(Model(kFirst, 1, 200)));
  const std::size_t min_lsn_of_last_range = disk.contents(manifest_path(2)).size() - 24;
  flip_bit(disk, manifest_path(2), min_lsn_of_last_range);
  BOOST_TEST(blames(fetch(2, pages(199, 200)), manifest_path(2)));
}

BOOST_AUTO_TEST_CASE(a_manifest_may_share_the_images_of_another) {
  const Model model(kFirst, 1, 100);
  const auto first = must(upload(model));
  RangeEntry entry = must(read_range_entry(*files, *first, 0));
  entry.min_lsn = Lsn{99999};
  must(catalog->add(*first, {entry}));
  disk.destroy(manifest_path(2));
  disk.destroy(kCatalogPath);
  must(restart());

  BOOST_TEST(usable() == "1 3");
  const Images images = must(fetch(3, pages(0, 100)));
  BOOST_TEST(images.min_lsn.value == 99999U);
  BOOST_TEST(images.extents.size() == 1U);
}

BOOST_AUTO_TEST_CASE(the_manifest_of_a_large_database_is_read_by_the_entry) {
  constexpr std::uint32_t kRanges = 60000;
  RangeEntries entries;
  for (std::uint64_t i = 0; i < kRanges; ++i) entries.push_back({ImageId{i / 256}, i << 20, Lsn{i}, ~i});
  const Backup backup = must(write_manifest(
      *files, {.identity = kFirst, .id = BackupId{9}, .page_count = kRanges * kBackupRangePages}, entries));
  for (std::uint32_t range = kRanges - 1; range > 1000; range -= 997) {
    BOOST_TEST((must(read_range_entry(*files, backup, range)) == entries[range]));
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
