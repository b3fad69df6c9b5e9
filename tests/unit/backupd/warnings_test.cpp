#include <boost/test/unit_test.hpp>

#include "tests/unit/backupd/archived.hpp"

namespace regrow::backupd {
namespace {

// It has the empty backup 1, and backups 2 and 3 with an image each.
struct Warning : Archived {
  Warning() {
    for (int round = 0; round < 2; ++round) {
      change(db, pages(0, 100));
      must(roll(db));
    }
  }

  std::string first_file(std::string_view suffix) {
    const std::vector<std::string> paths = process.disk().files_under(settings.backup.dir);
    return *std::ranges::find_if(paths, [&](const std::string& path) { return path.ends_with(suffix); });
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(warnings, Warning)

BOOST_AUTO_TEST_CASE(a_file_that_the_scrub_cannot_read_is_told_of_until_it_can) {
  configure([](Settings::Backup& backup) { backup.scrub_rate = 4 * kMiB; });
  process.disk().fail_under(first_file(kImageSuffix), Errc::io);
  await([&] { return warns("scrub cannot read a file"); });
  process.disk().heal();
  await([&] { return !warns("scrub cannot read a file"); });
  BOOST_TEST(ids() == "1 2 3");
}

BOOST_AUTO_TEST_CASE(a_retired_backup_that_cannot_be_deleted_is_told_of_until_it_is) {
  configure([](Settings::Backup& backup) { backup.retention = std::chrono::seconds(10); });
  const std::string image = first_file(kImageSuffix);
  process.disk().fail_under(image, Errc::io);
  await([&] { return warns("cannot delete retired backups"); });
  process.disk().heal();
  await([&] { return !warns("cannot delete retired backups"); });
  BOOST_TEST(!process.disk().exists(image));
}

BOOST_AUTO_TEST_CASE(a_catalog_that_cannot_be_updated_is_told_of_until_it_can) {
  process.disk().fail_under(kCatalogPath, Errc::no_space);
  change(db, pages(0, 100));
  must(roll(db));
  await([&] { return warns("cannot update its catalog"); });
  process.disk().heal();
  await([&] { return !warns("cannot update its catalog"); });
  BOOST_TEST(ids() == "1 2 3 4");
}

BOOST_AUTO_TEST_CASE(a_lost_oldest_backup_is_told_of) {
  BOOST_TEST(!warns("the oldest backup"));
  process.disk().destroy(first_file(kManifestSuffix));
  await([&] { return warns("the oldest backup is not usable, so clones reach back only to backup 2"); });
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
