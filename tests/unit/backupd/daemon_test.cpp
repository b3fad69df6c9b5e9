#include <boost/test/unit_test.hpp>

#include "common/format/file_header.hpp"
#include "common/wire/bundle.hpp"
#include "tests/unit/backupd/served.hpp"

namespace regrow::backupd {

// What a new database is listed with. Only its time and the size of its manifest are taken from `listed`.
BackupInfo empty_backup(const BackupInfo& listed) {
  return {
      .identity = kFirst, .id = BackupId{1}, .unix_ms = listed.unix_ms, .added_bytes = listed.added_bytes};
}

BOOST_FIXTURE_TEST_SUITE(the_daemon, Attached)

BOOST_FIXTURE_TEST_CASE(attach_answers_with_the_empty_backup, Served) {
  BOOST_TEST(list(kFirst).empty());
  const std::vector<BackupInfo> backups = attach().backups;
  BOOST_REQUIRE(backups.size() == 1U);
  BOOST_TEST((backups[0] == empty_backup(backups[0])));
  BOOST_TEST(backups[0].unix_ms > 0);
  const Images images = must(call(kFirst, Fetch{BackupId{}, pages(5, 6), true})).images;
  BOOST_TEST(images.backup.value == 1U);
  BOOST_TEST(images.extents.empty());
  restart();
  BOOST_TEST((attach().backups == backups));
}

BOOST_FIXTURE_TEST_CASE(interleaved_uploads_of_two_databases_are_served_by_every_reader, Served) {
  const std::vector<Model> models = {{kFirst, 1, 501}, {kSecond, 2, 400}};
  std::vector<Request> requests = {{0, kFirst, Attach{}}, {0, kSecond, Attach{}}};
  for (std::uint32_t range = 0; range < 4; ++range) {
    for (const Model& model : models) requests.push_back({0, model.identity(), model.store(range)});
  }
  for (const Model& model : models) requests.push_back({0, model.identity(), model.finish()});
  for (const auto& answer : call_at_once(requests)) must(answer);
  BOOST_TEST(list({}).size() == 4U);

  const BackupInfo listed = list(kFirst).at(1);
  const FinishBackup finish = models[0].finish();
  BOOST_TEST((listed == BackupInfo{kFirst, BackupId{2}, listed.unix_ms, 501, finish.min_lsn, finish.end_lsn,
                                   process.disk().contents(image_path(1)).size(),
                                   process.disk().contents(image_path(1)).size() +
                                       process.disk().contents(manifest_path(2)).size(),
                                   finish.oldest_open_lsn}));

  requests.clear();
  for (std::size_t i = 0; i < 100; ++i) {
    const Model& model = models[i % 2];
    requests.push_back(
        {0, model.identity(), Fetch{BackupId{}, model.random_pages(world.random()), i % 3 != 0}});
  }
  const auto answers = call_at_once(requests);
  for (std::size_t i = 0; i < requests.size(); ++i) {
    BOOST_TEST(models[i % 2].matches(must(answers[i]).images, std::get<Fetch>(requests[i].body).pages));
  }
}

BOOST_AUTO_TEST_CASE(repeated_requests_make_one_backup_even_across_a_restart) {
  const Model model(kFirst, 1, 300);
  for (const std::uint32_t range : {0U, 0U, 1U, 0U, 1U, 2U, 2U, 0U}) must(call(kFirst, model.store(range)));
  const std::vector<BackupInfo> finished = must(call(kFirst, model.finish())).backups;
  BOOST_TEST((must(upload(model)).backups == finished));
  restart();
  BOOST_TEST((must(upload(model)).backups == finished));
  BOOST_TEST(list(kFirst).size() == 2U);
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(a_hole_gives_gap_until_it_is_filled) {
  const Model model(kFirst, 1, 300);
  BOOST_TEST(fails_with(call(kFirst, model.store(1)), Errc::gap));
  must(call(kFirst, model.store(0)));
  BOOST_TEST(fails_with(call(kFirst, model.store(2)), Errc::gap));
  BOOST_TEST(fails_with(call(kFirst, model.finish()), Errc::gap));
  must(call(kFirst, model.store(1)));
  must(call(kFirst, model.store(2)));
  must(call(kFirst, model.finish()));
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(an_upload_ends_with_a_stop_a_kill_or_a_long_silence) {
  const Model model(kFirst, 1, 200);
  const std::vector<std::function<void()>> endings = {
      [&] { BOOST_TEST(process.stop()); }, [&] { process.kill(); },
      [&] { world.run_for(kUploadIdleLimit + 2 * kInspectionInterval); }};
  for (const auto& end : endings) {
    must(call(kFirst, model.store(0)));
    BOOST_TEST(count_images(process.disk()) == 1U);
    end();
    if (!process.is_running()) must(start());
    BOOST_TEST(count_images(process.disk()) == 0U);
    BOOST_TEST(fails_with(call(kFirst, model.store(1)), Errc::gap));
    BOOST_TEST(fails_with(call(kFirst, model.finish()), Errc::gap));
  }
}

BOOST_FIXTURE_TEST_CASE(power_loss_at_any_write_keeps_all_that_was_acknowledged, Served) {
  const Model model(kFirst, 1, 200);
  std::uint64_t cuts = 0;
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    for (std::uint64_t nth = 1;; ++nth, ++cuts) {
      Served served(seed * 1000 + nth);
      served.process.disk().cut_power_at(nth);
      std::size_t acknowledged = served.call(kFirst, Attach{}) ? 1 : 0;
      if (served.upload(model)) ++acknowledged;
      const bool was_cut = !served.process.is_running();
      served.process.disk().cut_power_at(0);
      served.restart();

      const std::size_t found = served.list(kFirst).size();
      BOOST_TEST(found >= acknowledged);
      BOOST_TEST(count_images(served.process.disk()) == (found == 2 ? 1U : 0U));
      BOOST_TEST(must(served.call(kFirst, Attach{})).backups.at(0).page_count == 0U);
      BOOST_TEST(must(served.upload(model)).backups.at(0).id.value == 2U);
      BOOST_TEST(served.holds(2, model));
      if (!was_cut) break;
    }
  }
  BOOST_TEST(cuts > 30U);
}

BOOST_AUTO_TEST_CASE(a_lost_or_damaged_catalog_is_rebuilt) {
  must(call(kSecond, Attach{kForkOfFirst}));
  const Model model(kFirst, 1, 200);
  must(upload(model));
  const std::vector<BackupInfo> before = list({});
  for (const bool lost : {true, false}) {
    process.kill();
    if (lost) {
      process.disk().destroy(kCatalogPath);
    } else {
      process.disk().overwrite(kCatalogPath, 0, "not a catalog");
    }
    must(start());
    BOOST_TEST((list({}) == before));
    BOOST_TEST(holds(2, model));
    BOOST_TEST(fails_with(call(kSecond, Attach{}), Errc::wrong_identity));
  }
}

BOOST_AUTO_TEST_CASE(a_full_disk_refuses_uploads_and_serves_the_rest_even_after_a_restart) {
  const Model kept(kFirst, 1, 50);
  must(upload(kept));
  process.disk().fail_under(kFolder, Errc::no_space);
  BOOST_TEST(fails_with(upload(Model(kFirst, 2, 200)), Errc::no_space));
  BOOST_TEST(fails_with(call(kSecond, Attach{}), Errc::no_space));
  restart();
  BOOST_TEST(attach().backups.size() == 2U);
  BOOST_TEST(holds(0, kept));
}

BOOST_AUTO_TEST_CASE(a_read_only_disk_is_served_and_named_until_it_takes_backups_again) {
  const Model kept(kFirst, 1, 50);
  must(upload(kept));
  must(call(kFirst, Model(kFirst, 2, 200).store(0)));
  process.disk().make_read_only();
  restart();
  BOOST_TEST(holds(0, kept));
  BOOST_TEST(warns("Read-only"));
  BOOST_TEST(fails_with(upload(Model(kFirst, 3, 10)), Errc::io));
  process.disk().heal();
  BOOST_TEST(!warns("Read-only"));
  BOOST_TEST(upload(Model(kFirst, 4, 10)).has_value());
}

BOOST_AUTO_TEST_CASE(a_wrong_identity_is_refused_and_changes_nothing) {
  const Model model(kFirst, 1, 10);
  must(call(kFirst, model.store(0)));
  const std::vector<std::string> files = process.disk().files_under(kFolder);

  const Identity other_epoch{kFirst.database, Epoch{2}};
  for (const auto& [identity, code] :
       {std::pair(other_epoch, Errc::wrong_identity), {kSecond, Errc::not_found}}) {
    const Model foreign(identity, 2, 10);
    BOOST_TEST(fails_with(call(identity, foreign.store(0)), code));
    BOOST_TEST(fails_with(call(identity, model.finish()), code));
  }
  BOOST_TEST(fails_with(call(kSecond, Fetch{BackupId{1}, pages(0, 1)}), Errc::not_found));
  BOOST_TEST(fails_with(call(other_epoch, Attach{{kSecond.database, Lsn{9}}}), Errc::wrong_identity));
  BOOST_TEST(fails_with(call(kFirst, Attach{{kSecond.database, Lsn{9}}}), Errc::wrong_identity));
  BOOST_TEST(fails_with(call(kFirst, Model(kSecond, 2, 10).store(0)), Errc::corrupt));

  BOOST_TEST(process.disk().files_under(kFolder) == files);
  must(call(kFirst, model.finish()));
  BOOST_TEST(holds(2, model));
}

// R10, R11.
BOOST_AUTO_TEST_CASE(a_later_epoch_may_read_and_its_attach_shuts_out_the_earlier_one) {
  const Identity next{kFirst.database, Epoch{2}};
  const Model finished(kFirst, 1, 10);
  const Model unfinished(kFirst, 2, 10);
  must(upload(finished));
  must(call(kFirst, unfinished.store(0)));
  const auto next_reads = [&] {
    return list(next).size() == 2 &&
           finished.matches(must(call(next, Fetch{BackupId{}, finished.all()})).images, finished.all());
  };
  BOOST_TEST(next_reads());
  BOOST_TEST(list(kFirst).size() == 2U);

  must(call(next, Attach{}));
  BOOST_TEST(count_images(process.disk()) == 1U);
  BOOST_TEST(fails_with(call(next, unfinished.finish()), Errc::wrong_identity));
  for (int starts = 0; starts < 2; ++starts) {
    BOOST_TEST(fails_with(call(kFirst, Attach{}), Errc::wrong_identity));
    BOOST_TEST(fails_with(call(kFirst, ListBackups{}), Errc::wrong_identity));
    BOOST_TEST(fails_with(call(kFirst, Fetch{BackupId{}, pages(0, 1)}), Errc::wrong_identity));
    BOOST_TEST(fails_with(upload(unfinished), Errc::wrong_identity));
    BOOST_TEST(next_reads());
    process.disk().destroy(kCatalogPath);
    restart();
  }
  BOOST_TEST((must(upload(Model(next, 3, 10))).backups.at(0).identity == next));
}

BOOST_AUTO_TEST_CASE(a_damaged_backup_is_not_listed_and_an_older_one_serves_the_pages_that_it_cannot) {
  const Model older(kFirst, 1, 200);
  const Model newer(kFirst, 2, 200);
  must(upload(older));
  must(upload(newer));
  const auto served_by = [&](const Model& model, PageRange asked, Identity identity = kFirst) {
    return model.matches(must(call(identity, Fetch{BackupId{}, asked, true})).images, asked);
  };
  const std::size_t in_first_block = kFileHeaderBytes + kRangeIndexBytes + 20;
  flip_bit(process.disk(), image_path(2), in_first_block);
  for (int starts = 0; starts < 2; ++starts) {
    if (starts > 0) BOOST_TEST(list(kFirst).size() == 2U);
    BOOST_TEST(served_by(older, pages(0, 1)));
    world.run_for(kInspectionInterval);
    BOOST_TEST(list(kFirst).size() == 2U);
    BOOST_TEST(served_by(newer, pages(150, 160)));
    BOOST_TEST(served_by(older, pages(150, 160), {kFirst.database, Epoch{2}}));
    BOOST_TEST(error_names(call(kFirst, Fetch{BackupId{3}, pages(0, 1)}), "00000002.img"));
    restart();
  }
  flip_bit(process.disk(), image_path(2), in_first_block);
  restart();
  BOOST_TEST(list(kFirst).size() == 3U);
  BOOST_TEST(holds(0, newer));
}

BOOST_AUTO_TEST_CASE(an_io_error_fails_its_own_request_and_condemns_no_finished_backup) {
  const Model kept(kFirst, 1, 10);
  const Model lost(kFirst, 2, 10);
  must(upload(kept));
  must(call(kFirst, lost.store(0)));
  process.disk().fail_under(kFolder, Errc::io);
  BOOST_TEST(fails_with(call(kFirst, Fetch{BackupId{}, kept.all()}), Errc::io));
  BOOST_TEST(fails_with(call(kFirst, lost.finish()), Errc::io));
  world.run_for(2 * kInspectionInterval);
  process.disk().heal();
  BOOST_TEST(fails_with(call(kFirst, lost.finish()), Errc::io));
  BOOST_TEST(list(kFirst).size() == 2U);
  BOOST_TEST(holds(0, kept));
}

BOOST_AUTO_TEST_CASE(a_file_that_vanishes_while_it_is_open_ends_the_listing_of_its_backup) {
  for (const std::string& path : {image_path(1), manifest_path(3)}) {
    const Model model(kFirst, path.size(), 10);
    must(upload(model));
    BOOST_TEST(holds(0, model));
    process.disk().destroy(path);
    world.run_for(2 * kInspectionInterval);
    BOOST_TEST(list(kFirst).size() == 1U);
  }
}

BOOST_AUTO_TEST_CASE(it_halts_when_its_folder_is_wiped_and_then_lists_only_an_empty_backup_at_lsn_0) {
  for (const bool keeps_folder : {false, true}) {
    must(upload(Model(kFirst, 1, 10)));
    process.disk().destroy(kFolder);
    if (keeps_folder) must(process.disk().make_folder(kFolder));
    BOOST_REQUIRE(world.run_until([&] { return !process.is_running(); }, 2 * kInspectionInterval));
    BOOST_TEST(process.halt_reason().value().message.find("has vanished") != std::string::npos);
    must(start());
    const std::vector<BackupInfo> backups = attach().backups;
    BOOST_TEST((backups == std::vector<BackupInfo>{empty_backup(backups.at(0))}));
  }
}

BOOST_AUTO_TEST_CASE(a_fetch_outside_the_limits_is_refused) {
  BOOST_TEST(fails_with(call(kFirst, Fetch{BackupId{2}, pages(0, 1)}), Errc::not_found));
  BOOST_TEST(fails_with(call(kFirst, Fetch{BackupId{1}, pages(4, 4)}), Errc::invalid_argument));
  BOOST_TEST(fails_with(call(kFirst, Fetch{BackupId{1}, pages(5, 4)}), Errc::invalid_argument));
  BOOST_TEST(fails_with(call(kFirst, Fetch{BackupId{1}, pages(0, kMaxFetchPages + 1)}), Errc::too_large));
  must(call(kFirst, Fetch{BackupId{1}, pages(UINT32_MAX - kMaxFetchPages, UINT32_MAX)}));
}

BOOST_AUTO_TEST_CASE(every_malformed_message_is_answered_and_harms_nothing) {
  const Model model(kFirst, 1, 10);
  must(upload(model));
  const Bytes fetch = encode_request({77, kFirst, Fetch{BackupId{2}, pages(0, 4)}});
  for (const Bytes& body :
       {Bytes(), Bytes("GET / HTTP/1.1\r\n\r\n"), Bytes(64, '\xff'), fetch.substr(0, 24)}) {
    const Reply reply = decode_reply(must(world.call(settings.backup.address, body)));
    BOOST_TEST(reply.id == 0U);
    BOOST_TEST(fails_with(answer_of(reply), Errc::malformed));
  }

  int malformed = 0;
  const Model other(kFirst, 2, 1);
  for (const Bytes& good : {fetch, encode_request({78, kFirst, other.store(0)})}) {
    for (int i = 0; i < 500; ++i) {
      Bytes body = good;
      body[world.random().below(fetch.size())] = static_cast<char>(world.random().next());
      malformed += fails_with(answer_of(decode_reply(must(world.call(settings.backup.address, body)))),
                              Errc::malformed);
    }
  }
  BOOST_TEST(malformed > 0);
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_CASE(a_bundle_is_answered_in_bundles_up_to_its_limit_or_its_first_malformed_request) {
  const Model model(kFirst, 1, 100);
  must(upload(model));
  const auto page_of = [](std::uint64_t id) {
    const auto page = static_cast<std::uint32_t>(id % 100);
    return pages(page, page + 1);
  };
  const auto fetches = [&](std::size_t count) {
    Bytes bundle;
    for (std::uint64_t id = 1; id <= count; ++id)
      bundle += encode_request({id, kFirst, Fetch{BackupId{}, page_of(id), true}});
    return bundle;
  };
  const std::vector<std::pair<Bytes, std::size_t>> cases = {
      {fetches(40) + Bytes(16, '\0') + fetches(5), 40},
      {fetches(kMaxBundleMessages + 5), kMaxBundleMessages}};
  for (const auto& [bundle, sound_requests] : cases) {
    std::vector<Packet> packets;
    const auto socket = must(world.network().connect(settings.backup.address, sim::collect_into(packets)));
    socket->send_one({}, bundle);
    world.run_for(std::chrono::seconds(1));
    BOOST_TEST(packets.size() < sound_requests / 8);
    std::size_t served = 0;
    std::size_t refused = 0;
    for (const Packet& packet : packets) {
      for (const Bytes& message : split_bundle(packet.body)) {
        const Reply reply = decode_reply(message);
        const Result<Answer> answer = answer_of(reply);
        served += answer && model.matches(answer->images, page_of(reply.id));
        refused += fails_with(answer, Errc::malformed);
      }
    }
    BOOST_TEST(served == sound_requests);
    BOOST_TEST(refused == 1U);
  }
}

BOOST_AUTO_TEST_CASE(a_full_queue_answers_busy_and_leaves_the_others_open) {
  const std::vector<std::pair<Request, std::size_t>> kinds = {
      {{0, kFirst, Fetch{BackupId{1}, pages(0, 1), true}}, kMaxQueuedPageFetches},
      {{0, kFirst, Fetch{BackupId{1}, pages(0, 128), true}}, kMaxQueuedRangePages / 128},
      {{0, kFirst, Fetch{BackupId{1}, pages(0, 1024), false}}, kMaxQueuedRangePages / 1024},
      {{0, kFirst, ListBackups{}}, kMaxQueuedLists},
      {{0, kFirst, Attach{}}, kMaxQueuedWriteBytes / kLeastQueuedWriteBytes}};
  for (const auto& full : kinds) {
    std::vector<Request> requests(full.second, full.first);
    for (const auto& kind : kinds) requests.push_back(kind.first);
    const auto answers = call_at_once(requests);
    const std::size_t one_too_many = full.second + (&full - kinds.data());
    for (std::size_t i = 0; i < answers.size(); ++i) {
      BOOST_REQUIRE(i == one_too_many ? fails_with(answers[i], Errc::busy) : answers[i].has_value());
    }
  }
}

BOOST_AUTO_TEST_CASE(a_second_daemon_on_the_folder_is_refused_and_disturbs_no_upload) {
  const Model model(kFirst, 1, 200);
  must(call(kFirst, model.store(0)));

  Settings second = settings;
  second.backup.address = "tcp://backupd:2";
  const auto refused = backupd::start(second, process.ports(), process.runtime());
  BOOST_TEST(fails_with(refused, Errc::busy));
  BOOST_TEST(error_names(refused, kFolder + " is in use"));

  must(call(kFirst, model.store(1)));
  must(call(kFirst, model.finish()));
  BOOST_TEST(holds(2, model));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::backupd
