#include <boost/test/unit_test.hpp>

#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"
#include "tests/unit/backupd/storage.hpp"

namespace regrow::backupd {
namespace {

class DistantManifests final : public FileStore {
 public:
  explicit DistantManifests(FileStore& files) : files_(files) {}

  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override {
    if (name.ends_with(kManifestSuffix)) return fail(Errc::unavailable, "the bucket is away");
    return files_.read(name, offset, size);
  }
  Result<std::unique_ptr<Draft>> create(const std::string& name) override { return files_.create(name); }
  Result<std::uint64_t> size(const std::string& name) override { return files_.size(name); }
  Result<std::vector<Entry>> list(std::string_view suffix) override { return files_.list(suffix); }
  Status remove(const std::string& name) override { return files_.remove(name); }

 private:
  FileStore& files_;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(recovery, Storage)

BOOST_AUTO_TEST_CASE(power_loss_at_any_write_leaves_a_whole_backup_or_no_trace) {
  const Model older(kFirst, 1, 20);
  const Model newer(kFirst, 2, 300);
  int whole = 0;
  int absent = 0;
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    for (std::uint64_t nth = 1;; ++nth) {
      Storage storage(seed * 1000 + nth);
      must(storage.upload(older));
      storage.disk.cut_power_at(nth);
      const bool acknowledged = storage.upload(newer).has_value();
      if (!storage.disk.power_is_cut()) break;
      must(storage.restart());

      BOOST_TEST(storage.holds(2, older));
      BOOST_TEST(must(storage.catalog->view()->find(kFirst))->unusable.empty());
      if (storage.usable() == "1 2") {
        ++absent;
        BOOST_TEST(!acknowledged);
        BOOST_TEST(count_images(storage.disk) == 1U);
      } else {
        ++whole;
      }
      must(storage.upload(newer));
      BOOST_TEST(storage.usable() == "1 2 3");
      BOOST_TEST(storage.holds(3, newer));
      BOOST_TEST(count_images(storage.disk) == 3U);
    }
  }
  BOOST_TEST(whole > 0);
  BOOST_TEST(absent > 0);
}

BOOST_AUTO_TEST_CASE(a_lost_catalog_is_rebuilt_with_its_registrations) {
  const auto backup = must(upload(Model(kFirst, 1, 300)));
  must(catalog->attach(kSecond, kForkOfFirst, 0));
  const auto before = must(records->scan(""));
  disk.destroy(kCatalogPath);
  must(restart());
  BOOST_TEST((must(records->scan("")) == before));
  BOOST_TEST((*must(catalog->view()->list(kFirst)).at(1) == *backup));
  BOOST_TEST((must(catalog->view()->find(kSecond))->origin == kForkOfFirst));
}

BOOST_AUTO_TEST_CASE(a_backup_that_the_catalog_could_not_record_is_kept) {
  const Model model(kFirst, 1, 10);
  disk.fail_under(kCatalogPath, Errc::no_space);
  must(upload(model));
  disk.heal();
  must(restart());
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(a_manifest_that_is_out_of_reach_is_known_from_the_catalog_or_not_at_all) {
  const Model model(kFirst, 1, 10);
  must(upload(model));
  DistantManifests distant(*files);
  BOOST_TEST(must(must(Catalog::open(distant, *records)).view()->list(kFirst)).size() == 2U);
  must(records->commit({{manifest_name(kFirst.database, BackupId{2}), std::nullopt}}));
  BOOST_TEST(fails_with(Catalog::open(distant, *records), Errc::unavailable));
  must(restart());
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(a_lost_registration_is_written_again) {
  must(catalog->attach(kSecond, kForkOfFirst, 0));
  const std::string fork = path_of(registration_name(kSecond.database));
  const Bytes fork_bytes = disk.contents(fork);
  flip_bit(disk, fork, 20);
  must(restart());
  BOOST_TEST((disk.contents(fork) == fork_bytes));

  const std::string first = path_of(registration_name(kFirst.database));
  const Bytes first_bytes = disk.contents(first);
  disk.destroy(first);
  disk.destroy(kCatalogPath);
  must(restart());
  BOOST_TEST((disk.contents(first) == first_bytes));
}

BOOST_AUTO_TEST_CASE(a_backup_with_a_missing_or_short_image_is_not_usable_until_the_file_is_back) {
  const Model older(kFirst, 1, 10);
  const Model newer(kFirst, 2, 300);
  must(upload(older));
  must(upload(newer));
  const Bytes image = disk.contents(image_path(3));
  disk.truncate(image_path(3), image.size() - 1);
  must(restart());
  BOOST_TEST(usable() == "1 2");
  BOOST_TEST(holds(0, older));
  BOOST_TEST(error_names(fetch(3, pages(0, 1)), image_name(kFirst.database, ImageId{3})));

  disk.overwrite(image_path(3), 0, image);
  must(restart());
  BOOST_TEST(holds(0, newer));

  disk.destroy(image_path(3));
  must(restart());
  BOOST_TEST(usable() == "1 2");
  const auto next = must(upload(Model(kFirst, 3, 10)));
  BOOST_TEST(next->id.value == 4U);
  BOOST_TEST(next->images.at(0).id.value == 4U);
}

BOOST_AUTO_TEST_CASE(an_unreadable_manifest_keeps_its_images_and_its_id) {
  const Model model(kFirst, 1, 10);
  const std::size_t summary_bytes = encode_summary(*must(upload(model))).size();
  for (std::size_t at = 0; at < summary_bytes; ++at) {
    flip_bit(disk, manifest_path(2), at);
    if (at % 2 == 0) disk.destroy(kCatalogPath);
    must(restart());
    BOOST_TEST(usable() == "1");
    BOOST_REQUIRE(disk.exists(image_path(1)));
    flip_bit(disk, manifest_path(2), at);
  }
  const Bytes manifest = disk.contents(manifest_path(2));
  disk.truncate(manifest_path(2), manifest.size() - 1);
  disk.destroy(kCatalogPath);
  must(restart());
  BOOST_TEST(error_names(fetch(2, pages(0, 1)), manifest_name(kFirst.database, BackupId{2})));
  must(upload(Model(kFirst, 2, 10)));
  BOOST_TEST(usable() == "1 3");

  disk.overwrite(manifest_path(2), 0, manifest);
  must(restart());
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(a_vanished_manifest_is_noticed_and_keeps_its_images) {
  must(upload(Model(kFirst, 1, 10)));
  disk.destroy(manifest_path(2));
  must(restart());
  BOOST_TEST(usable() == "1");
  BOOST_TEST(error_names(fetch(2, pages(0, 1)), "is missing"));
  BOOST_TEST(disk.exists(image_path(1)));
}

BOOST_AUTO_TEST_CASE(a_manifest_under_another_name_is_not_used) {
  must(upload(Model(kFirst, 1, 10)));
  must(upload(Model(kFirst, 2, 10)));
  disk.overwrite(manifest_path(3), 0, disk.contents(manifest_path(2)));
  must(restart());
  BOOST_TEST(usable() == "1 2");
  BOOST_TEST(disk.exists(image_path(2)));
}

BOOST_AUTO_TEST_CASE(files_of_others_are_left_alone) {
  const std::vector<std::string> names = {"holiday.img", "a1-7.img", "00000000000000a1-00000007 (copy).img"};
  for (const std::string& name : names) must(must(files->create(name))->publish());
  must(restart());
  for (const std::string& name : names) BOOST_TEST(disk.exists(path_of(name)));
}

BOOST_AUTO_TEST_CASE(a_file_of_a_later_release_stops_the_start_and_nothing_is_swept) {
  must(upload(Model(kFirst, 1, 10)));
  Bytes header = disk.contents(manifest_path(2)).substr(0, kFileHeaderBytes - 8);
  regrow::store(header.data() + 8, kFormatVersion + 1);
  append_fixed(header, checksum(header, 0));
  disk.overwrite(manifest_path(2), 0, header);
  disk.destroy(kCatalogPath);
  BOOST_TEST(error_names(restart(), "upgrade"));
  BOOST_TEST(disk.exists(image_path(1)));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
