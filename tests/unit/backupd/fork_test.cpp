#include <boost/test/unit_test.hpp>

#include "tests/unit/backupd/served.hpp"

namespace regrow::backupd {
namespace {

constexpr Identity kClone{DatabaseId{0x11}, Epoch{1}};
constexpr Identity kGrandchild{DatabaseId{0xffff}, Epoch{1}};

struct Forked : Attached {
  Forked() { must(upload(model)); }

  // Whether the clone is served the model, in blocks that the first database has sealed.
  bool inherits(Identity clone) {
    const Images images = must(call(clone, Fetch{BackupId{}, model.all()})).images;
    return images.owner == kFirst.database && model.matches(images, model.all());
  }

  const Model model{kFirst, 1, 300};
  const Origin origin{kFirst.database, model.finish().end_lsn, 300};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(forking, Forked)

BOOST_AUTO_TEST_CASE(a_clone_and_its_clone_list_and_fetch_the_ancestors_backup_also_without_the_catalog) {
  const std::vector<BackupInfo> backups = must(call(kClone, Fork{origin})).backups;
  BOOST_REQUIRE(backups.size() == 1U);
  BOOST_TEST(
      (backups[0].identity == kClone && backups[0].id.value == 1 && backups[0].end_lsn == origin.fork_lsn));
  must(call(kGrandchild, Fork{{kClone.database, origin.fork_lsn + 50, 300}}));
  for (int starts = 0; starts < 2; ++starts) {
    BOOST_TEST((must(call(kClone, Fork{origin})).backups == backups));
    BOOST_TEST((must(call(kClone, Attach{origin})).backups == backups));
    BOOST_TEST(inherits(kClone));
    BOOST_TEST(inherits(kGrandchild));
    BOOST_TEST(count_images(process.disk()) == 1U);
    // Only the clones' manifests name the image now.
    if (starts == 0) process.disk().destroy(manifest_path(2));
    process.disk().destroy(kCatalogPath);
    restart();
  }
}

// R11.
BOOST_AUTO_TEST_CASE(a_backup_with_a_page_beyond_the_fork_is_passed_over) {
  Origin earlier = origin;
  --earlier.fork_lsn.value;
  BOOST_TEST(must(call(kClone, Fork{earlier})).backups.at(0).page_count == 0U);

  process.disk().destroy(manifest_path(1));
  restart();
  BOOST_TEST(fails_with(call(kGrandchild, Fork{earlier}), Errc::gap));
  BOOST_TEST(list(kGrandchild).empty());
}

// R7. Such a clone has no log to replay, but the archiver has yet to read the parent's state at the fork.
BOOST_AUTO_TEST_CASE(a_clone_at_the_very_lsn_of_its_backup_pins_the_parents_log_there) {
  const Lsn fork = origin.fork_lsn;
  CatalogView view;
  view.databases[kFirst.database] = {kFirst};
  Database& clone = view.databases[kClone.database] = {kClone, origin};
  clone.usable.push_back(std::make_shared<Backup>(
      Backup{.min_lsn = fork, .end_lsn = fork, .oldest_open_lsn = fork, .ancestor = kFirst.database}));
  BOOST_TEST(view.oldest_pin(kFirst.database).lsn.value == fork.value);
}

BOOST_AUTO_TEST_CASE(a_fork_that_makes_no_sense_is_refused) {
  BOOST_TEST(fails_with(call(kClone, Fork{}), Errc::invalid_argument));
  BOOST_TEST(fails_with(call(kClone, Fork{{kSecond.database, Lsn{5}}}), Errc::not_found));
  BOOST_TEST(fails_with(call({}, Fork{origin}), Errc::invalid_argument));
  BOOST_TEST(fails_with(call(kFirst, Fork{origin}), Errc::wrong_identity));
  BOOST_TEST(list({}).size() == 2U);
}

BOOST_AUTO_TEST_CASE(power_loss_at_any_write_of_a_fork_is_mended_by_its_repeat) {
  std::uint64_t nth = 1;
  for (;; ++nth) {
    const Identity clone{DatabaseId{0x100 + nth}, Epoch{1}};
    process.disk().cut_power_at(nth);
    const bool acknowledged = call(clone, Fork{origin}).has_value();
    process.disk().cut_power_at(0);
    restart();
    if (acknowledged) BOOST_TEST(inherits(clone));
    BOOST_TEST(must(call(clone, Fork{origin})).backups.size() == 1U);
    BOOST_TEST(inherits(clone));
    if (acknowledged) break;
  }
  BOOST_TEST(nth > 6U);
}

BOOST_AUTO_TEST_CASE(a_clone_whose_registration_is_lost_attaches_and_uploads) {
  must(call(kClone, Fork{origin}));
  process.kill();
  process.disk().destroy(kFolder);
  must(start());
  BOOST_TEST(must(call(kClone, Attach{origin})).backups.empty());
  const Model own(kClone, 2, 10);
  must(upload(own));
  BOOST_TEST(holds(0, own));
}

BOOST_AUTO_TEST_CASE(damage_to_a_shared_image_ends_the_listing_of_parent_and_clone) {
  must(call(kClone, Fork{origin}));
  flip_bit(process.disk(), image_path(1), 1000);
  BOOST_TEST(fails_with(call(kClone, Fetch{BackupId{}, pages(0, 128)}), Errc::corrupt));
  const Answer parent = attach();
  BOOST_TEST((parent.backups.size() == 1U && parent.is_newest_unusable));
  BOOST_TEST(list(kClone).empty());
}

// R11.
BOOST_AUTO_TEST_CASE(the_sound_pages_of_a_damaged_backup_serve_a_clone_and_a_takeover_that_began_after_it) {
  process.disk().destroy(manifest_path(1));
  flip_bit(process.disk(), image_path(1), 1000);
  static_cast<void>(call(kFirst, Fetch{BackupId{}, pages(0, 128)}));
  restart();
  BOOST_TEST(list(kFirst).empty());
  const auto serves = [&](Identity identity) {
    const Result<Answer> answer = call(identity, Fetch{BackupId{}, pages(200, 210)});
    return answer && model.matches(answer->images, pages(200, 210));
  };
  must(call(kClone, Fork{origin}));
  BOOST_TEST(serves(kClone));

  const Identity second{kFirst.database, Epoch{2}};
  must(call(second, Attach{{}, origin.fork_lsn}));
  restart();
  BOOST_TEST(serves(second));

  const Identity third{kFirst.database, Epoch{3}};
  must(call(third, Attach{{}, Lsn{origin.fork_lsn.value - 1}}));
  BOOST_TEST(!serves(third));
  flip_bit(process.disk(), image_path(1), 1000);
  restart();
  BOOST_TEST(!serves(third));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
