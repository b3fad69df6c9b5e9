#include "backupd/retention/retention.hpp"

#include <boost/test/unit_test.hpp>

#include "tests/unit/backupd/archived.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

struct Windowed : Archived {
  Windowed() {
    configure([](Settings::Backup& backup) { backup.retention = 10s; });
    change(db, pages(0, 200));
  }

  // Each time makes several runs.
  void churn(int times = 1) {
    for (int i = 0; i < times; ++i) {
      change(db, pages(0, 100));
      change(db, pages(100, 200));
      must(roll(db));
    }
  }
};

// Backup n ends at LSN 100 n, and was made at time n.
Database database_of(std::uint64_t count) {
  Database database{kFirst};
  for (std::uint64_t n = 1; n <= count; ++n) {
    const Lsn end{100 * n};
    database.usable.push_back(std::make_shared<const Backup>(Backup{.id = BackupId{n},
                                                                    .unix_ms = static_cast<std::int64_t>(n),
                                                                    .min_lsn = end,
                                                                    .end_lsn = end,
                                                                    .oldest_open_lsn = end}));
  }
  return database;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(choosing_backups)

BOOST_AUTO_TEST_CASE(few_and_well_spread_ones_stay_as_the_window_slides) {
  const ArchiveFacts archive{kFirst, {{Lsn{}, Lsn::max()}}};
  constexpr std::int64_t kWindow = 300;
  Database database{kFirst};
  for (const auto& backup : database_of(2000).usable) {
    database.usable.push_back(backup);
    const BackupId aged{static_cast<std::uint64_t>(std::max<std::int64_t>(0, backup->unix_ms - kWindow))};
    const auto surplus = surplus_backups(database, archive, {aged, backup->id});
    std::erase_if(database.usable, [&](const auto& other) { return surplus.contains(other->id); });
    BOOST_REQUIRE(database.usable.size() <= kMaxKeptBackups);
    BOOST_REQUIRE(database.usable.back() == backup);
    BOOST_REQUIRE(database.usable.front()->unix_ms <= std::max<std::int64_t>(1, backup->unix_ms - kWindow));
    for (std::size_t i = 1; i < database.usable.size(); ++i) {
      BOOST_REQUIRE(database.usable[i]->unix_ms - database.usable[i - 1]->unix_ms <= kWindow / 3);
    }
  }
}

BOOST_AUTO_TEST_CASE(the_first_after_each_hole_in_the_archive_is_never_thinned_out) {
  const ArchiveFacts archive{kFirst, {{Lsn{}, Lsn{450}}, {Lsn{550}, Lsn{1650}}, {Lsn{1660}, Lsn::max()}}};
  const auto surplus = surplus_backups(database_of(40), archive, {BackupId{}, BackupId{40}});
  BOOST_TEST(surplus.size() == 40 - kMaxKeptBackups);
  for (const std::uint64_t id : {1U, 6U, 17U, 40U}) BOOST_TEST(!surplus.contains(BackupId{id}));
}

BOOST_AUTO_TEST_CASE(nothing_goes_for_the_sake_of_a_backup_within_its_grace) {
  const ArchiveFacts archive{kFirst, {{Lsn{}, Lsn::max()}}};
  BOOST_TEST(surplus_backups(database_of(5), archive, {BackupId{5}, BackupId{}, true}).empty());
  BOOST_TEST(
      (surplus_backups(database_of(5), archive, {BackupId{5}, BackupId{2}, true}) == std::set{BackupId{1}}));
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_FIXTURE_TEST_SUITE(retaining, Windowed)

BOOST_AUTO_TEST_CASE(every_point_in_the_window_restores_and_space_levels_off) {
  std::vector<Source> points;
  std::uint64_t early_bytes = 0;
  for (int second = 0; second < 60; ++second) {
    change(db, pages(second, second + 90));
    points.push_back(db);
    if (second % 3 == 0) must(roll(db));
    pass(1s);
    if (second < 25) early_bytes = std::max(early_bytes, folder_bytes());
    if (second >= 9 && second % 7 == 0) BOOST_TEST(restores_past(points[points.size() - 9]));
  }
  BOOST_TEST(folder_bytes() <= early_bytes * 11 / 10);
  BOOST_TEST((archive_start() > points[35].end()));
  BOOST_TEST(fails_with(clone(points[35], 0x77), Errc::gap));
  BOOST_TEST(verify().empty());
}

// R7.
BOOST_AUTO_TEST_CASE(the_log_of_a_transaction_that_is_open_at_the_oldest_backup_stays) {
  churn(2);
  const Lsn open = begin(db, PageId{5});
  churn(3);
  pass(15s);
  BOOST_TEST(list(kFirst).size() == 1U);
  BOOST_TEST((Lsn{} < archive_start() && archive_start() <= open));
  commit(db, open);
  churn();
  await([&] { return archive_start() > open; });
}

BOOST_AUTO_TEST_CASE(a_size_shortens_the_window_but_spares_the_newest_backup) {
  configure([](Settings::Backup& backup) {
    backup.retention = 24h;
    backup.retention_size = 400 * kKiB;
  });
  churn(8);
  pass(40s);
  BOOST_TEST((list(kFirst).size() > 1U && list(kFirst).size() < 6U));
  BOOST_TEST(!warns());

  configure([](Settings::Backup& backup) { backup.retention_size = 1; });
  await([&] { return warns(); });
  BOOST_TEST(ids() == "9");
  BOOST_TEST(restores(db));
}

BOOST_AUTO_TEST_CASE(no_clock_step_while_it_runs_or_at_its_start_costs_a_point) {
  configure([](Settings::Backup& backup) { backup.retention = 1h; });
  process.shift_utc(-1000h);
  churn();
  process.shift_utc(100000h);
  churn();
  pass(1min);
  BOOST_TEST(ids() == "1 2 3");

  for (const auto step : {100000h, -200000h, 200h}) {
    process.shift_utc(step);
    restart();
    pass(10s);
    BOOST_TEST((ids() == "1 2 3" && archive_start() == Lsn{}));
  }
  BOOST_TEST(restores(db));
}

BOOST_AUTO_TEST_CASE(a_clock_that_is_ahead_does_not_hurry_the_window) {
  churn(2);
  process.shift_utc(1000h);
  pass(8s);
  BOOST_TEST(ids() == "1 2 3");
  pass(3s);
  BOOST_TEST(ids() == "3");
}

BOOST_AUTO_TEST_CASE(backups_age_across_restarts_and_a_lost_catalog_only_keeps_them_longer) {
  const auto run_briefly = [&](int times) {
    for (; times > 0; --times) {
      restart();
      pass(4s);
    }
  };
  churn(2);
  run_briefly(2);
  process.disk().destroy(kCatalogPath);
  run_briefly(2);
  BOOST_TEST(ids() == "1 2 3");
  run_briefly(2);
  BOOST_TEST(ids() == "3");
}

BOOST_AUTO_TEST_CASE(a_temporary_clone_is_dropped_once_its_node_has_gone_and_no_sooner) {
  churn();
  const Origin origin{kFirst.database, db.end(), db.page_count()};
  must(call({DatabaseId{0x77}, Epoch{1}}, Fork{origin, true}));
  const Source temporary = must(clone(db, 0x77));
  const Source lasting = must(clone(db, 0x78));
  nodes.push_back(&temporary);
  pass(kAbandonedCloneLimit + 10s);
  BOOST_TEST(restores(temporary));

  // A clone's node begins with a takeover, which writes the registration anew.
  nodes.pop_back();
  const Identity taken_over{temporary.identity.database, Epoch{2}};
  must(call(taken_over, Attach{origin, origin.fork_lsn}));
  process.disk().destroy(kCatalogPath);
  restart();
  pass(kAbandonedCloneLimit - 5s);
  BOOST_TEST(list(taken_over).size() == 1U);
  pass(10s);
  BOOST_TEST(list(taken_over).empty());
  BOOST_CHECK_THROW(archive_start(temporary.identity), std::runtime_error);
  BOOST_TEST(restores(lasting));
}

BOOST_AUTO_TEST_CASE(a_database_that_only_claims_to_be_a_clone_pins_nothing) {
  Source impostor = db;
  impostor.identity = {DatabaseId{0x77}, Epoch{1}};
  impostor.origin = {kFirst.database, db.end() + kGiB, db.page_count()};
  must(call(impostor.identity, Attach{impostor.origin}));
  BOOST_TEST(fails_with(upload_pages(impostor, 1), Errc::gap));
  churn(3);
  await([&] { return archive_start() > impostor.end(); });
}

BOOST_AUTO_TEST_CASE(backups_that_a_slow_clock_has_stamped_do_not_empty_the_window) {
  configure([](Settings::Backup& backup) { backup.retention = 5min; });
  process.shift_utc(-720h);
  restart();
  churn(2);
  process.shift_utc(720h);
  restart();
  pass(4min);
  BOOST_TEST(ids() == "1 2 3");
  await([&] { return ids() == "3"; });
}

BOOST_AUTO_TEST_CASE(a_half_made_clone_is_named_and_then_dropped) {
  churn();
  const Identity half_made{DatabaseId{0x77}, Epoch{1}};
  const Lsn fork = db.end();
  const Source stopped = must(clone(db, 0x78));
  must(call(half_made, Fork{{kFirst.database, fork, db.page_count()}}));
  churn(3);
  restart();
  pass(1min);
  BOOST_TEST(attach().warnings.at(0).find("0077") != std::string::npos);
  pass(kHalfMadeCloneLimit);
  BOOST_TEST((list(half_made).empty() && !warns()));
  BOOST_TEST(restores(stopped));
}

BOOST_AUTO_TEST_CASE(the_window_is_not_given_up_for_a_size_that_a_pin_puts_out_of_reach) {
  const Source copy = must(clone(db, 0x77));
  churn(4);
  configure([](Settings::Backup& backup) {
    backup.retention = 24h;
    backup.retention_size = 100 * kKiB;
  });
  pass(10s);
  BOOST_TEST(ids() == "1 2 3 4 5");
  BOOST_TEST(attach().warnings.at(0).find("0077") != std::string::npos);
  must(call(copy.identity, Drop{}));
  await([&] { return ids() == "5"; });
}

BOOST_AUTO_TEST_CASE(a_rebuild_outlasts_the_retirement_of_its_backup_and_a_restart) {
  churn();
  change(db, pages(0, 200));
  const Source at_failure = db;
  node::RebuildJob job = begin_rebuild(at_failure, pages(0, 100));
  BOOST_TEST(!step(job));
  for (int i = 0; i < 3; ++i) change(db, pages(100, 200));
  must(roll(db));
  restart();
  await([&] { return archive_start() >= at_failure.end(); });
  BOOST_TEST(ids() == "3");

  std::optional<Result<Bytes>> rebuilt;
  while (!rebuilt) rebuilt = step(job);
  BOOST_TEST((must(*rebuilt) == at_failure.pages.substr(0, 100 * kPageBytes)));
}

BOOST_AUTO_TEST_CASE(a_pin_holds_through_a_lost_catalog_until_the_clone_is_dropped) {
  churn();
  change(db, pages(0, 200));
  const Source copy = must(clone(db, 0x77));
  const Source grandchild = must(clone(copy, 0x78));
  churn(3);
  process.disk().destroy(kCatalogPath);
  restart();
  pass(15s);
  BOOST_TEST(ids() == "5");
  BOOST_TEST((restores(copy) && restores(grandchild)));

  BOOST_TEST(fails_with(call(kFirst, Drop{}), Errc::invalid_argument));
  BOOST_TEST(fails_with(call(copy.identity, Drop{}), Errc::invalid_argument));
  for (const Source* gone : {&grandchild, &copy, &copy}) must(call(gone->identity, Drop{}));
  BOOST_TEST(count_images(process.disk()) == 1U);
  BOOST_CHECK_THROW(archive_start(copy.identity), std::runtime_error);
  await([&] { return archive_start() > copy.end(); });
  restart();
  BOOST_TEST(process.disk().files_under(kFolder).size() == 4U);
}

BOOST_AUTO_TEST_CASE(a_pin_ends_by_itself_once_the_clone_has_a_backup_and_the_window_has_passed) {
  churn();
  change(db, pages(0, 200));
  const Source copy = must(clone(db, 0x77));
  churn(3);
  configure([](Settings::Backup& backup) { backup.roll_forward = true; });
  await([&] { return archive_start() > copy.end(); });
  BOOST_TEST(ids(copy.identity) == "2");
  BOOST_TEST(!process.disk().exists(image_path(1)));
  BOOST_TEST(restores(copy));
}

BOOST_AUTO_TEST_CASE(a_clone_whose_manifest_cannot_be_read_keeps_all_that_it_may_need) {
  churn();
  change(db, pages(0, 200));
  const Source copy = must(clone(db, 0x77));
  churn(3);
  const std::string manifest = path_of(manifest_name(copy.identity.database, BackupId{1}));
  flip_bit(process.disk(), manifest, 70);
  process.disk().destroy(kCatalogPath);
  restart();
  pass(20s);
  BOOST_TEST(attach().warnings.size() == 1U);
  flip_bit(process.disk(), manifest, 70);
  restart();
  BOOST_TEST(restores(copy));
}

BOOST_AUTO_TEST_CASE(power_loss_at_any_step_of_deleting_leaves_only_whole_backups) {
  std::uint64_t nth = 1;
  for (bool was_cut = true; was_cut; ++nth) {
    churn(2);
    const Source copy = must(clone(db, 0x100 + nth));
    process.disk().cut_power_at(nth);
    static_cast<void>(call(copy.identity, Drop{}));
    pass(15s);
    was_cut = !process.is_running();
    process.disk().cut_power_at(0);
    restart();
    BOOST_TEST(verify().empty());
    must(call(copy.identity, Drop{}));
    pass(15s);
    BOOST_TEST(process.disk().files_under(kFolder).size() == 4U);
    BOOST_TEST(restores(db));
  }
  BOOST_TEST(nth > 10U);
}

BOOST_AUTO_TEST_CASE(the_log_of_a_node_that_has_moved_to_another_backupd_is_left_alone) {
  churn(3);
  nodes.clear();
  pass(6s);
  change(db, pages(0, 1));
  pass(30s);
  restart();
  pass(30s);
  BOOST_TEST((archive_start() == Lsn{}));
  nodes.push_back(&db);
  await([&] { return archive_start() > Lsn{}; });
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
