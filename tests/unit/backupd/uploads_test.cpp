#include <boost/test/unit_test.hpp>

#include "tests/unit/backupd/storage.hpp"

namespace regrow::backupd {

BOOST_FIXTURE_TEST_SUITE(uploading, Storage)

BOOST_AUTO_TEST_CASE(a_new_database_gets_one_empty_backup_and_a_fork_gets_none) {
  must(catalog->attach(kFirst, {}, 0));
  BOOST_TEST(usable() == "1");
  const Images images = must(fetch(0, pages(0, 10)));
  BOOST_TEST(images.extents.empty());
  BOOST_TEST(images.page_count == 0U);
  BOOST_TEST(images.min_lsn.value == 0U);

  must(catalog->attach(kSecond, kForkOfFirst, 0));
  BOOST_TEST(usable(kSecond).empty());
  BOOST_TEST(fails_with(fetch(0, pages(0, 1), kSecond), Errc::not_found));
}

BOOST_AUTO_TEST_CASE(an_impossible_identity_or_origin_is_not_registered) {
  BOOST_TEST(fails_with(catalog->attach({DatabaseId{}, Epoch{1}}, {}, 0), Errc::invalid_argument));
  BOOST_TEST(fails_with(catalog->attach({kSecond.database, Epoch{}}, {}, 0), Errc::invalid_argument));
  BOOST_TEST(fails_with(catalog->attach(kSecond, {kSecond.database, Lsn{5}}, 0), Errc::invalid_argument));
  BOOST_TEST(fails_with(catalog->attach(kSecond, {DatabaseId{}, Lsn{5}}, 0), Errc::invalid_argument));
  BOOST_TEST(catalog->view()->databases.size() == 1U);
}

BOOST_AUTO_TEST_CASE(a_backup_records_its_request_and_rolls_its_image_files) {
  const Model model(kFirst, 1, 700);
  const auto backup = must(upload(model));
  BOOST_TEST(backup->id.value == 2U);
  BOOST_TEST(backup->unix_ms == 1234);
  BOOST_TEST(backup->min_lsn.value == model.finish().min_lsn.value);
  BOOST_TEST(backup->end_lsn.value == model.finish().end_lsn.value);
  BOOST_TEST(backup->oldest_open_lsn.value == model.finish().oldest_open_lsn.value);
  BOOST_TEST(backup->images.size() == 3U);
  BOOST_TEST(backup->image_bytes() < 700 * kPageBytes / 2);
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(a_backup_may_have_no_pages) {
  BOOST_TEST(must(upload(Model(kFirst, 1, 0)))->id.value == 2U);
  BOOST_TEST(count_images(disk) == 0U);
}

BOOST_AUTO_TEST_CASE(a_range_stays_within_the_lsns_of_its_backup) {
  const Model model(kFirst, 1, 200);
  StorePages early = model.store(0);
  early.min_lsn = Lsn{5};
  StorePages late = model.store(1);
  late.min_lsn = model.finish().end_lsn + 50;
  must(uploads->store(kFirst, early, now));
  must(uploads->store(kFirst, late, now));
  const auto backup = must(finish(model));
  BOOST_TEST(backup->min_lsn.value == 5U);
  BOOST_TEST(backup->oldest_open_lsn.value == 5U);
  BOOST_TEST(must(fetch(2, pages(130, 131))).min_lsn.value == backup->end_lsn.value);
}

BOOST_AUTO_TEST_CASE(a_bad_range_is_refused_and_the_upload_goes_on) {
  const Model model(kFirst, 1, 300);
  must(store(model, 0));
  const auto refusal = [&](const StorePages& request, Errc code) {
    return fails_with(uploads->store(kFirst, request.sealed(kFirst.database), now), code);
  };
  StorePages request = model.store(1);
  request.checksum ^= 1;
  BOOST_TEST(fails_with(uploads->store(kFirst, request, now), Errc::corrupt));
  request.pages = model.store(0).pages;
  BOOST_TEST(refusal(request, Errc::invalid_argument));
  request.pages = model.store(1).pages.substr(0, kPageBytes + 1);
  BOOST_TEST(refusal(request, Errc::invalid_argument));
  request.pages = {};
  BOOST_TEST(refusal(request, Errc::invalid_argument));
  const Bytes too_many((kBackupRangePages + 1) * kPageBytes, '\0');
  request.pages = too_many;
  BOOST_TEST(refusal(request, Errc::too_large));
  request = model.store(1);
  request.first_page = PageId{64};
  BOOST_TEST(refusal(request, Errc::invalid_argument));

  // Not even the first range of another upload ends this one, if it is bad.
  const Model another(kFirst, 2, 200);
  request = another.store(1);
  request.first_page = PageId{0};
  BOOST_TEST(refusal(request, Errc::invalid_argument));

  must(store(model, 1));
  must(store(model, 2));
  must(finish(model));
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(only_the_last_range_may_be_short) {
  const Model model(kFirst, 1, 200);
  StorePages shortened = model.store(0);
  shortened.pages.remove_suffix(kPageBytes);
  must(uploads->store(kFirst, shortened.sealed(kFirst.database), now));
  BOOST_TEST(fails_with(store(model, 1), Errc::gap));
}

BOOST_AUTO_TEST_CASE(a_finish_that_contradicts_the_pages_is_refused) {
  const Model model(kFirst, 1, 100);
  must(store(model, 0));
  const FinishBackup good = model.finish();
  const auto refusal = [&](std::uint32_t page_count, Lsn oldest_open, Lsn min, Lsn end, Errc code) {
    return fails_with(uploads->finish(kFirst, {good.upload, page_count, min, end, oldest_open}, 0), code);
  };
  BOOST_TEST(refusal(101, good.min_lsn, good.min_lsn, good.end_lsn, Errc::gap));
  BOOST_TEST(refusal(99, good.min_lsn, good.min_lsn, good.end_lsn, Errc::invalid_argument));
  BOOST_TEST(refusal(100, good.min_lsn + 1, good.min_lsn, good.end_lsn, Errc::invalid_argument));
  BOOST_TEST(refusal(100, good.min_lsn, good.end_lsn + 1, good.end_lsn, Errc::invalid_argument));
  BOOST_TEST(refusal(100, Lsn{1}, Lsn{1}, Lsn{2}, Errc::invalid_argument));
  BOOST_TEST(usable() == "1");
  must(finish(model));
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(the_next_upload_discards_an_abandoned_one_whose_late_requests_do_no_harm) {
  const Model abandoned(kFirst, 1, 500);
  for (std::uint32_t range = 0; range < 3; ++range) must(store(abandoned, range));
  BOOST_TEST(count_images(disk) == 2U);

  const Model next(kFirst, 2, 130);
  must(store(next, 0));
  BOOST_TEST(count_images(disk) == 1U);
  BOOST_TEST(fails_with(store(abandoned, 0), Errc::gap));
  BOOST_TEST(fails_with(store(abandoned, 3), Errc::gap));
  BOOST_TEST(fails_with(finish(abandoned), Errc::gap));
  must(store(next, 1));
  must(finish(next));
  BOOST_TEST(holds(2, next));
}

BOOST_AUTO_TEST_CASE(late_requests_of_a_finished_upload_do_not_end_the_next) {
  const Model finished(kFirst, 1, 10);
  const Model next(kFirst, 2, 130);
  must(upload(finished));
  must(store(next, 0));
  BOOST_TEST(must(upload(finished))->id.value == 2U);
  must(store(next, 1));
  must(finish(next));
  BOOST_TEST(holds(3, next));
}

BOOST_AUTO_TEST_CASE(only_an_idle_upload_times_out) {
  must(catalog->attach(kSecond, {}, 0));
  const Model idle(kFirst, 1, 300);
  const Model slow(kSecond, 2, 200);
  must(store(idle, 0));
  must(store(idle, 1));
  must(store(slow, 0));
  now += kUploadIdleLimit / 2;
  must(store(slow, 1));
  now += kUploadIdleLimit / 2;
  uploads->discard_idle(now);
  BOOST_TEST(fails_with(store(idle, 2), Errc::gap));
  must(finish(slow));
  BOOST_TEST(holds(2, slow));
  BOOST_TEST(count_images(disk) == 1U);
}

BOOST_AUTO_TEST_CASE(the_number_of_uploads_is_bounded) {
  std::vector<Model> models;
  for (std::uint64_t id = 1; id <= kMaxUploads + 1; ++id) {
    models.emplace_back(Identity{DatabaseId{id}, Epoch{1}}, id, 3);
    must(catalog->attach(models.back().identity(), {}, 0));
    if (id <= kMaxUploads) must(store(models.back(), 0));
  }
  BOOST_TEST(fails_with(store(models.back(), 0), Errc::busy));
  for (const Model& model : models) {
    must(upload(model));
    BOOST_TEST(holds(2, model));
  }
}

BOOST_AUTO_TEST_CASE(a_full_disk_at_any_request_frees_the_upload_and_loses_nothing) {
  const Model kept(kFirst, 1, 50);
  must(upload(kept));
  const Model model(kFirst, 2, 4 * kBackupRangePages);
  for (std::uint32_t stored = 0; stored <= model.range_count(); ++stored) {
    for (std::uint32_t range = 0; range < stored; ++range) must(store(model, range));
    disk.fail_under(kFolder, Errc::no_space);
    BOOST_TEST(fails_with(upload(model), Errc::no_space));
    BOOST_TEST(fails_with(finish(model), Errc::no_space));
    BOOST_TEST(count_images(disk) == 1U);
    BOOST_TEST(holds(0, kept));
    disk.heal();
  }
  must(upload(model));
  must(restart());
  BOOST_TEST(usable() == "1 2 3");
  BOOST_TEST(holds(3, model));
}

BOOST_AUTO_TEST_CASE(an_attach_that_met_a_full_disk_is_completed_by_its_repeat) {
  disk.fail_under(path_of(manifest_name(kSecond.database, BackupId{1})), Errc::no_space);
  BOOST_TEST(fails_with(catalog->attach(kSecond, {}, 0), Errc::no_space));
  disk.heal();
  must(catalog->attach(kSecond, {}, 0));
  BOOST_TEST(usable(kSecond) == "1");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
