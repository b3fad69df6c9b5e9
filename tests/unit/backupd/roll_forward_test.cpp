#include <boost/test/unit_test.hpp>

#include "archiver/actors/archiver.hpp"
#include "tests/unit/backupd/archived.hpp"

namespace regrow::backupd {

using namespace std::chrono_literals;

BOOST_FIXTURE_TEST_SUITE(rolling_forward, Archived)

BOOST_AUTO_TEST_CASE(each_backup_holds_the_pages_as_of_its_end_while_the_database_changes_and_grows) {
  sim::Random& random = world.random();
  change(db, pages(0, 1100));
  for (int round = 0; round < 12; ++round) {
    const BackupInfo backup = must(roll(db));
    BOOST_TEST((backup.min_lsn == db.end() && backup.end_lsn == db.end()));
    BOOST_TEST(backup.page_count == db.page_count());
    // So the restore takes nothing from the archive.
    BOOST_REQUIRE(restores(db));
    for (std::uint64_t left = random.below(4); left > 0; --left) {
      const auto first = static_cast<std::uint32_t>(random.below(db.page_count() + 20));
      change(db, {PageId{first}, PageId{first} + 1 + random.below(random.one_in(3) ? 200 : 3)});
    }
    if (round % 5 == 4) restart();
  }
  BOOST_TEST(verify().empty());
}

BOOST_AUTO_TEST_CASE(one_changed_page_adds_one_range_and_no_change_adds_no_image) {
  change(db, pages(0, 10 * kBackupRangePages));
  must(upload_pages(db, 1));
  const std::uint64_t first = folder_bytes();
  change(db, pages(700, 701));
  must(roll(db));
  BOOST_TEST(folder_bytes() - first < first / 9);
  BOOST_TEST(count_images(process.disk()) == 2U);
  BOOST_TEST(must(roll(db)).id.value == 4U);
  BOOST_TEST(count_images(process.disk()) == 2U);
  BOOST_TEST(restores(db));
}

BOOST_AUTO_TEST_CASE(a_mostly_dead_image_is_left_behind) {
  change(db, pages(0, 8 * kBackupRangePages));
  const std::uint64_t whole = must(roll(db)).stored_bytes;
  change(db, pages(0, 3 * kBackupRangePages));
  BOOST_TEST(must(roll(db)).stored_bytes > whole * 5 / 4);
  change(db, pages(3 * kBackupRangePages, 5 * kBackupRangePages));
  BOOST_TEST(must(roll(db)).stored_bytes < whole * 21 / 20);
  process.disk().destroy(image_path(1));
  restart();
  BOOST_TEST(ids() == "1 4");
  BOOST_TEST(restores(db));
}

BOOST_AUTO_TEST_CASE(a_backup_uses_few_small_images) {
  configure([](Settings::Backup& backup) { backup.retention = 1s; });
  for (std::uint32_t range = 0; range < kMaxSmallImages + 4; ++range) {
    change(db, pages(range * kBackupRangePages, (range + 1) * kBackupRangePages));
    must(roll(db));
  }
  await([&] { return list(kFirst).size() == 1; });
  pass(1s);
  BOOST_TEST(count_images(process.disk()) < kMaxSmallImages);
  BOOST_TEST(restores(db));
}

BOOST_AUTO_TEST_CASE(it_begins_by_itself_after_enough_log_or_time_unless_it_is_off) {
  configure([](Settings::Backup& backup) {
    backup.roll_forward_log = 16 * kKiB;
    backup.roll_forward_interval = 20s;
  });
  change(db, pages(0, 200));
  pass(30s);
  BOOST_TEST(ids() == "1");

  configure([](Settings::Backup& backup) { backup.roll_forward = true; });
  await([&] { return ids() == "1 2"; });
  change(db, pages(0, 200));
  pass(2s);
  BOOST_TEST(ids() == "1 2 3");
  change(db, pages(0, 1));
  pass(10s);
  BOOST_TEST(ids() == "1 2 3");
  pass(60s);
  BOOST_TEST(ids() == "1 2 3 4");
}

BOOST_AUTO_TEST_CASE(background_work_keeps_to_its_rate_until_somebody_asks) {
  change(db, pages(0, 3 * kMaxFetchPages));
  configure([](Settings::Backup& backup) {
    backup.roll_forward = true;
    backup.roll_forward_log = 16 * kKiB;
    backup.roll_forward_rate = 1 * kMiB;
  });
  pass(20s);
  BOOST_TEST(ids() == "1");
  pass(6s);
  BOOST_TEST(ids() == "1 2");

  change(db, pages(0, 3 * kMaxFetchPages));
  pass(1s);
  const Instant asked = world.now();
  BOOST_TEST(must(roll(db)).id.value == 3U);
  BOOST_TEST((world.now() - asked < 4s));
}

BOOST_AUTO_TEST_CASE(an_announced_upload_goes_first_and_one_that_was_overtaken_is_refused) {
  configure([](Settings::Backup& backup) {
    backup.roll_forward = true;
    backup.roll_forward_log = 16 * kKiB;
  });
  must(call(kFirst, Announce{}));
  change(db, pages(0, 200));
  const Source announced = db;
  change(db, pages(0, 200));
  pass(1s);
  BOOST_TEST(must(upload_pages(announced, 1)).backups.at(0).id.value == 2U);

  await([&] { return ids() == "1 2 3"; });
  BOOST_TEST(fails_with(upload_pages(announced, 2), Errc::gap));
  BOOST_TEST((list(kFirst).back().min_lsn == db.end()));
  BOOST_TEST(count_images(process.disk()) == 2U);
}

BOOST_AUTO_TEST_CASE(an_upload_that_ends_during_a_roll_forward_stays_the_newest) {
  change(db, pages(0, 2 * kMaxFetchPages));
  configure([](Settings::Backup& backup) {
    backup.roll_forward = true;
    backup.roll_forward_log = 16 * kKiB;
    backup.roll_forward_rate = 1 * kMiB;
  });
  await([&] { return count_images(process.disk()) == 1; });
  change(db, pages(0, 1));
  must(upload_pages(db, 1));
  pass(30s);
  BOOST_TEST(ids() == "1 2");
  BOOST_TEST(count_images(process.disk()) == 1U);
}

// R11.
BOOST_AUTO_TEST_CASE(an_archive_of_an_ended_epoch_is_not_used) {
  change(db, pages(0, 10));
  db.identity.epoch = Epoch{2};
  must(call(db.identity, Attach{}));
  BOOST_TEST(fails_with(roll(db), Errc::gap));
}

BOOST_AUTO_TEST_CASE(a_broken_chain_or_a_damaged_base_fails_it_and_leaves_nothing) {
  change(db, pages(0, 200));
  must(roll(db));
  change(db, pages(0, 200));
  flip_bit(process.disk(), image_path(1), 1000);
  BOOST_TEST(fails_with(roll(db), Errc::corrupt));
  BOOST_TEST(attach().is_newest_unusable);

  change(db, pages(0, 200));
  pass(1s);
  for (const std::string& path : archiver.disk().files_under("/archive")) {
    if (path.ends_with(".run")) archiver.disk().destroy(path);
  }
  pass(2s);
  BOOST_TEST(fails_with(roll(db), Errc::gap));
  BOOST_TEST(count_images(process.disk()) == 1U);
}

BOOST_AUTO_TEST_CASE(power_loss_at_any_write_leaves_a_whole_backup_or_no_trace) {
  change(db, pages(0, 300));
  must(roll(db));
  std::uint64_t nth = 1;
  for (bool was_cut = true; was_cut; ++nth) {
    change(db, pages(130, 131));
    process.disk().cut_power_at(nth);
    static_cast<void>(roll(db));
    was_cut = !process.is_running();
    process.disk().cut_power_at(0);
    restart();
    BOOST_TEST(count_images(process.disk()) == list(kFirst).size() - 1);
    BOOST_TEST(verify().empty());
    BOOST_TEST(restores(db));
  }
  BOOST_TEST(nth > 8U);
}

BOOST_AUTO_TEST_CASE(a_full_disk_is_a_warning_until_a_later_attempt_succeeds) {
  configure([](Settings::Backup& backup) {
    backup.roll_forward = true;
    backup.roll_forward_log = 16 * kKiB;
  });
  process.disk().fail_under(kFolder, Errc::no_space);
  change(db, pages(0, 200));
  await([&] { return warns(); });
  process.disk().heal();
  await([&] { return ids() == "1 2"; });
  BOOST_TEST(!warns());
}

BOOST_AUTO_TEST_CASE(it_warns_of_an_archiver_that_it_cannot_reach_and_follows_a_new_address) {
  change(db, pages(0, 10));
  archiver.kill();
  settings.archiver.address = "tcp://archiver:2";
  must(archiver.start(archiver::start, settings));
  BOOST_TEST(fails_with(roll(db), Errc::unavailable));
  BOOST_TEST(attach().warnings.at(0).find("archiver:1") != std::string::npos);

  BOOST_TEST(fails_with(call({}, SetArchiver{"nonsense"}), Errc::invalid_argument));
  must(call({}, SetArchiver{settings.archiver.address}));
  must(roll(db));
  BOOST_TEST(!warns());
}

BOOST_AUTO_TEST_CASE(it_warns_when_the_node_ships_its_log_to_another_archiver) {
  change(db, pages(0, 10));
  for (const bool has_moved : {false, true}) {
    const Attach attach{{}, {}, db.end() + (has_moved ? 1 : 0)};
    for (int i = 0; i < 14; ++i, world.run_for(500ms)) must(call(kFirst, attach));
    BOOST_TEST(must(call(kFirst, attach)).warnings.size() == (has_moved ? 1U : 0U));
  }
}

BOOST_AUTO_TEST_CASE(the_first_own_backup_of_a_clone_shares_nothing_with_its_parent) {
  change(db, pages(0, 300));
  must(roll(db));
  change(db, pages(10, 20));
  Source copy = must(clone(db, 0x77));
  change(db, pages(0, 300));
  change(copy, pages(15, 16));
  BOOST_TEST(restores(copy));
  must(roll(copy));
  process.disk().destroy(image_path(1));
  restart();
  BOOST_TEST(ids(copy.identity) == "2");
  BOOST_TEST(restores(copy));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
