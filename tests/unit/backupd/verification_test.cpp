#include "backupd/catalog/verification.hpp"

#include <boost/test/unit_test.hpp>

#include "tests/unit/backupd/archived.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

bool mentions(const std::string& text, std::string_view part) { return text.find(part) != std::string::npos; }

// Backups 2 and 3 share all of image 1 but its first range.
struct Shared : Archived {
  Shared() {
    change(db, pages(0, 4 * kBackupRangePages));
    must(roll(db));
    change(db, pages(0, 1));
    must(roll(db));
  }

  std::size_t late_in(const std::string& path) { return process.disk().contents(path).size() - 50; }
};

}  // namespace

BOOST_FIXTURE_TEST_CASE(a_flipped_bit_anywhere_in_any_file_is_named_whatever_the_size_of_a_step, Storage) {
  must(upload(Model(kFirst, 1, 300)));
  const auto verify = [&](std::uint64_t budget) {
    VerifyStep all;
    do {
      const VerifyStep step =
          must(verify_step(*files, *must(catalog->view()->find(kFirst)), all.cursor, budget));
      all = {{all.files + step.files, all.bytes + step.bytes, step.total_bytes, all.problems, step.cursor}};
      all.problems.insert(all.problems.end(), step.problems.begin(), step.problems.end());
    } while (!all.cursor.empty());
    BOOST_TEST((all.files == 5U && all.bytes == all.total_bytes));
    return all.problems;
  };
  BOOST_TEST(verify(1).empty());

  sim::Random random(5);
  for (const std::string& path : disk.files_under(kFolder)) {
    if (path == kCatalogPath) continue;
    const std::size_t size = disk.contents(path).size();
    for (int i = 0; i < 40; ++i) {
      const std::size_t at =
          i == 0 ? size - 1 : random.below(i % 2 == 0 ? size : std::min<std::size_t>(size, 300));
      flip_bit(disk, path, at);
      const std::vector<std::string> problems = verify(i % 3 == 0 ? 1 : kVerifyStepBytes);
      BOOST_REQUIRE(problems.size() == 1U);
      BOOST_TEST(path_of(problems[0]).starts_with(path + " "));
      flip_bit(disk, path, at);
    }
  }
  BOOST_TEST(fails_with(verify_step(*files, {kFirst}, "nonsense!", 1), Errc::invalid_argument));
}

BOOST_FIXTURE_TEST_SUITE(verifying, Shared)

BOOST_AUTO_TEST_CASE(damage_costs_exactly_the_backups_that_use_the_damaged_range) {
  flip_bit(process.disk(), image_path(1), 1000);
  BOOST_TEST(mentions(verify().at(0), "backup 2 is not usable"));
  BOOST_TEST(!attach().is_newest_unusable);
  BOOST_TEST(ids() == "1 3");

  flip_bit(process.disk(), image_path(1), late_in(image_path(1)));
  BOOST_TEST(mentions(verify().at(0), "backups 2, 3 are not usable"));
  BOOST_TEST(attach().is_newest_unusable);
  restart();
  BOOST_TEST(ids() == "1");
  BOOST_TEST(restores(db));
}

BOOST_AUTO_TEST_CASE(a_file_that_is_missing_or_short_is_named_although_it_was_open) {
  BOOST_TEST(restores(db));
  process.disk().destroy(image_path(2));
  process.disk().truncate(manifest_path(2), 200);
  const std::vector<std::string> problems = verify();
  BOOST_REQUIRE(problems.size() == 2U);
  BOOST_TEST(mentions(problems[0], "00000002.img is missing"));
  BOOST_TEST(mentions(problems[1], "00000002.manifest is damaged"));
}

BOOST_AUTO_TEST_CASE(the_scrub_finds_rot_and_a_fresh_backup_takes_the_place_of_the_damaged_ones) {
  configure([](Settings::Backup& backup) { backup.scrub_rate = 16 * kKiB; });
  flip_bit(process.disk(), image_path(1), late_in(image_path(1)));
  pass(4s);
  BOOST_TEST(ids() == "1 2 3");
  await([&] { return attach().is_newest_unusable; });
  must(upload_pages(db, 1));
  BOOST_TEST(!attach().is_newest_unusable);
  await([&] { return verify().empty(); });
  BOOST_TEST(ids() == "1 4");
}

BOOST_AUTO_TEST_CASE(without_an_older_backup_only_the_pages_of_a_missing_file_fail) {
  configure([](Settings::Backup& backup) { backup.retention = 1s; });
  await([&] { return ids() == "3"; });
  process.disk().destroy(image_path(2));
  restart();
  BOOST_TEST(mentions(verify().at(0), "no point is restorable"));
  BOOST_TEST(error_names(rebuild(db, pages(0, 1)), "00000002.img"));
  BOOST_TEST((must(rebuild(db, pages(200, 201))) == db.pages.substr(200 * kPageBytes, kPageBytes)));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
