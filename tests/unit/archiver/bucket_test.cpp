#include <boost/test/unit_test.hpp>

#include "archiver/bucket/piece_verification.hpp"
#include "archiver/bucket/run_prefetch.hpp"
#include "archiver/bucket/tail_upload.hpp"
#include "common/sim/memory_bucket.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

using Fate = sim::MemoryBucket::Fate;

struct BucketRig : Rig {
  explicit BucketRig(std::uint64_t seed = 1) : Rig(seed) {
    machine.set_bucket(bucket);
    bucket->objects()["backup/00000001/0000000001-a.manifest"] = "";
    must(Prefix(bucket, "", "backup/").replace_claim(std::nullopt, {1, 1}, false));
    store.url = "s3://bucket/prefix";
    must(restart());
    end();
  }

  Status restart() {
    tail.reset();
    REGROW_TRY(open());
    tail.emplace(*folder);
    return {};
  }

  Status come_back() {
    tail.reset();
    close();
    disk.destroy("/archive");
    return take_over_again();
  }

  Status take_over_again() {
    store.takeover = true;
    Status started = restart();
    store.takeover = false;
    return started;
  }

  void upload_outbox() {
    while (folder->bucket->work() == Duration()) continue;
  }

  // Gives the LSN that status would promise.
  Lsn upload_tail() {
    static_cast<void>(tail->step(set->views(), world.now()));
    return tail->uploaded().at(identity.database).end;
  }

  Lsn upload_all() {
    upload_outbox();
    const Lsn uploaded = upload_tail();
    upload_outbox();
    return uploaded;
  }

  // The tail then ends within the first of two pieces, with no sign of damage. Gives the end of the second.
  Lsn cut_uploaded_tail() {
    feed(log, Lsn{4000});
    const std::uint64_t size = frames_end(tail_files().back());
    feed(log, Lsn{7000});
    upload_all();
    feed(log, Lsn{10000});
    const Lsn uploaded = upload_all();
    disk.truncate(tail_files().back(), size);
    must(restart());
    return uploaded;
  }

  std::vector<std::string> pieces() const {
    std::vector<std::string> keys;
    for (const auto& [key, bytes] : bucket->objects()) {
      if (key.ends_with(kPieceSuffix)) keys.push_back(key);
    }
    return keys;
  }

  void expect_log(const ModelLog& expected, Lsn until) {
    BOOST_REQUIRE(status().warnings.empty() && status().start_lsn == Lsn{} && status().durable_lsn == until);
    BOOST_REQUIRE(check(expected, {{PageId{}, PageId::max()}, {{}, until}}) == until);
    BOOST_REQUIRE(must(take_over(identity.epoch.value + 1, 77, true)).state == expected.state_at(until));
  }

  std::shared_ptr<sim::MemoryBucket> bucket = std::make_shared<sim::MemoryBucket>();
  std::optional<TailUpload> tail;
  const ModelLog log{7, 200 * kKiB};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(in_a_bucket, BucketRig)

BOOST_AUTO_TEST_CASE(all_that_was_reported_as_uploaded_comes_back_whatever_was_under_way) {
  std::size_t from_pieces = 0;
  std::size_t behind = 0;
  for (std::uint64_t seed = 1; seed <= 40; ++seed) {
    BucketRig rig(seed);
    sim::Random& random = rig.world.random();
    for (int life = 0; life < 2; ++life) {
      Lsn promised = rig.upload_all();
      rig.bucket->set_judge([&](std::string_view, const std::string&) {
        return !random.one_in(15) ? Fate::served : random.one_in(2) ? Fate::refused : Fate::answer_lost;
      });
      for (std::uint64_t steps = random.below(60); steps > 0; --steps) {
        rig.feed(log, rig.end() + random.below(4000), 1 + random.below(1500));
        if (random.one_in(2)) must(rig.write_runs());
        if (random.one_in(2)) promised = std::max(promised, rig.upload_tail());
        if (random.one_in(12)) must(rig.restart());
        if (random.one_in(9)) static_cast<void>(rig.view().runs->size() < 2 || rig.merge(rig.merge_of(0, 2)));
        for (std::uint64_t tasks = random.below(3); tasks > 0; --tasks) rig.folder->bucket->work();
      }
      const Lsn acknowledged = rig.end();
      rig.bucket->set_judge(nullptr);
      must(rig.come_back());
      const ArchiveStatus back = rig.status();
      BOOST_REQUIRE_MESSAGE(promised <= back.durable_lsn && back.durable_lsn <= acknowledged,
                            "seed " << seed);
      rig.expect_log(log, back.durable_lsn);
      must(rig.take_over(rig.identity.epoch.value + 1));
      from_pieces += back.durable_lsn > back.sorted_lsn ? 1 : 0;
      behind += back.durable_lsn < acknowledged ? 1 : 0;
    }
  }
  BOOST_TEST(from_pieces > 10U);
  BOOST_TEST(behind > 10U);
}

BOOST_AUTO_TEST_CASE(every_end_that_was_acknowledged_is_still_a_point) {
  std::vector<Lsn> ends;
  while (end() < Lsn{10 * kKiB}) {
    feed(log, end() + 100);
    ends.push_back(end());
  }
  upload_all();
  must(come_back());
  for (const Lsn lsn : ends) BOOST_REQUIRE(must(locate({lsn})).lsns.end == lsn);
}

BOOST_AUTO_TEST_CASE(new_log_does_not_wait_for_the_outbox_and_its_pieces_go_once_runs_are_uploaded) {
  upload_all();
  while (end() < log.end()) {
    feed(log, end() + 5000);
    BOOST_REQUIRE(upload_tail() == end());
    must(write_runs());
  }
  BOOST_TEST(pieces().size() > 30U);
  upload_all();
  BOOST_TEST(pieces().size() < 6U);
  const std::uint64_t puts = bucket->counts().requests["put"];
  upload_all();
  BOOST_TEST(bucket->counts().requests["put"] == puts);
}

BOOST_AUTO_TEST_CASE(log_that_has_left_the_workspaces_waits_for_its_runs) {
  upload_all();
  archive(log);
  BOOST_CHECK(upload_tail() == Lsn{} && pieces().empty());
  upload_outbox();
  const Lsn sorted = status().sorted_lsn;
  must(come_back());
  expect_log(log, sorted);
}

BOOST_AUTO_TEST_CASE(it_starts_without_the_bucket_before_a_merges_inputs_are_removed) {
  store.cache_size = 0;
  must(restart());
  archive(log);
  must(write_merged(merge_of(0, 3)));
  upload_all();
  const std::size_t runs = status().runs;
  bucket->set_judge([](std::string_view, const std::string&) { return Fate::refused; });
  must(restart());
  BOOST_TEST(status().runs == runs - 2);
}

BOOST_AUTO_TEST_CASE(a_run_counts_as_damaged_only_if_the_buckets_copy_is) {
  archive(log);
  upload_all();
  const std::string name = view().runs->front().file_name();
  const auto is_it = [&](const std::string& path) { return path.ends_with(name); };
  const std::vector<std::string> copies = disk.files_under("/archive/cache");
  flip_byte(*std::find_if(copies.begin(), copies.end(), is_it), 100);
  BOOST_TEST((fails_with(read(everything()), Errc::unavailable) && !reader->damaged_run()));
  check_all(log);

  for (auto& [key, bytes] : bucket->objects()) {
    if (is_it(key)) bytes[100] ^= 1;
  }
  BOOST_TEST((fails_with(read(everything()), Errc::corrupt) && reader->damaged_run()));
}

BOOST_AUTO_TEST_CASE(new_log_is_uploaded_after_the_bucket_has_lost_the_last_run) {
  store.cache_size = 0;
  must(restart());
  feed(log, Lsn{40000});
  must(write_runs());
  upload_all();
  BOOST_REQUIRE(std::erase_if(bucket->objects(),
                              [](const auto& object) { return object.first.ends_with(kRunSuffix); }) > 0);
  world.run_for(std::chrono::seconds(16));
  feed(log, end() + 2000);
  BOOST_CHECK(upload_all() == end());
  BOOST_TEST(must(folder->store->list(kRunSuffix)).empty());
}

BOOST_AUTO_TEST_CASE(an_archive_that_is_all_trimmed_comes_back) {
  archive(log);
  upload_all();
  set->seal(identity.database);
  must(write_runs());
  must(trim(log.end()));
  upload_all();
  must(come_back());
  BOOST_CHECK(must(locate({log.end()})).state == log.state_at(log.end()));
}

BOOST_AUTO_TEST_CASE(a_damaged_or_missing_piece_is_refused_until_the_loss_is_accepted) {
  std::vector<Lsn> ends;
  for (int count = 0; count < 3; ++count) {
    feed(log, end() + 2000);
    ends.push_back(upload_all());
  }
  const std::vector<std::string> keys = pieces();
  bucket->objects().at(keys.at(1)).back() ^= 1;
  const auto names_the_loss = [&](const Status& refusal) {
    return !refusal && mentions(refusal.error().message, fmt::format("from LSN {} on", ends[0].value));
  };
  BOOST_TEST(names_the_loss(come_back()));
  bucket->objects().erase(keys.at(1));
  BOOST_TEST(names_the_loss(take_over_again()));
  BOOST_TEST(fails_with(restart(), Errc::wrong_identity));
  bucket->objects().erase(keys.at(2));
  must(take_over_again());
  expect_log(log, ends[0]);
}

BOOST_AUTO_TEST_CASE(a_verification_finds_and_mends_a_changed_byte_in_all_that_is_no_run) {
  must(restart());
  for (int count = 0; count < 3; ++count) {
    feed(log, end() + 2000);
    upload_all();
  }
  BOOST_TEST(must(verify_tail_in_bucket(*folder, identity.database)).empty());
  std::size_t changed = 0;
  for (auto& [key, bytes] : bucket->objects()) {
    if (key.ends_with("/epoch") || key.starts_with("backup/")) continue;
    bytes[bytes.size() / 2] ^= 1;
    ++changed;
  }
  BOOST_TEST(changed == 5U);
  BOOST_TEST(must(verify_tail_in_bucket(*folder, identity.database)).size() == changed);
  BOOST_CHECK(upload_tail() < end());
  const Lsn uploaded = upload_all();
  BOOST_CHECK(uploaded == end() && must(verify_tail_in_bucket(*folder, identity.database)).empty());
  must(come_back());
  expect_log(log, uploaded);
}

BOOST_AUTO_TEST_CASE(a_node_whose_takeover_never_reached_the_bucket_cannot_join_the_next_history) {
  feed(log, Lsn{4000});
  upload_all();
  must(take_over(2, 11));
  must(come_back());
  must(take_over(2, 22));
  BOOST_TEST(
      fails_with(set->attach(identity, {.start = log.end(), .takeover_id = 11}), Errc::wrong_identity));
  BOOST_CHECK(must(set->attach(identity, {.takeover_id = 22})) < log.end());
}

BOOST_AUTO_TEST_CASE(the_pieces_tell_the_last_epoch_without_the_control_file) {
  for (const std::uint32_t epoch : {2U, 3U}) {
    feed(log, Lsn{epoch * 2000UL});
    upload_all();
    must(take_over(epoch));
  }
  feed(log, Lsn{9000});
  const Lsn uploaded = upload_all();
  must(restart());
  must(folder->store->remove(control_name(identity.database)));
  upload_outbox();
  must(come_back());
  BOOST_CHECK(status().identity.epoch == Epoch{3});
  expect_log(log, uploaded);
}

BOOST_AUTO_TEST_CASE(a_takeover_survives_a_loss_of_power_at_any_point) {
  feed(log, Lsn{40 * kKiB});
  must(write_runs());
  const Lsn uploaded = upload_all();
  for (std::uint64_t nth = 1;; ++nth) {
    disk.cut_power_at(nth);
    const bool is_done = come_back() && !disk.power_is_cut();
    disk.cut_power_at(0);
    machine.lose_power();
    must(take_over_again());
    expect_log(log, uploaded);
    if (is_done) break;
  }
}

BOOST_AUTO_TEST_CASE(no_takeover_gives_up_uploaded_log_that_the_tail_has_lost) {
  const Lsn uploaded = cut_uploaded_tail();
  BOOST_TEST(fails_with(take_over(2), Errc::gap));
  upload_all();
  std::erase_if(bucket->objects(), [](const auto& object) { return object.first.ends_with(kControlSuffix); });
  must(come_back());
  expect_log(log, uploaded);
}

BOOST_AUTO_TEST_CASE(the_bucket_gives_back_lost_log_before_a_node_may_send_any) {
  for (const bool is_trimmed : {true, false}) {
    BucketRig rig;
    const Lsn uploaded = rig.cut_uploaded_tail();
    const Attach node{.start = is_trimmed ? uploaded : Lsn{}, .end = uploaded};
    rig.bucket->set_judge([](std::string_view, const std::string&) { return Fate::refused; });
    BOOST_TEST(fails_with(rig.set->attach(identity, node), Errc::unavailable));
    rig.bucket->set_judge(nullptr);
    rig.upload_all();
    BOOST_CHECK(must(rig.set->attach(identity, node)) == uploaded);
    must(rig.restart());
    rig.expect_log(log, uploaded);
    BOOST_CHECK(rig.upload_all() == uploaded);
    must(rig.come_back());
    rig.expect_log(log, uploaded);
  }
}

BOOST_AUTO_TEST_CASE(no_node_waits_for_a_bucket_that_cannot_close_the_hole) {
  const Lsn uploaded = cut_uploaded_tail();
  bucket->set_judge([](std::string_view, const std::string&) { return Fate::refused; });
  const Lsn later = log.group_end(uploaded + 1000);
  BOOST_CHECK(must(set->attach(identity, {.start = later, .end = later})) == later);
}

BOOST_AUTO_TEST_CASE(the_archive_begins_anew_if_its_lost_log_is_damaged_in_the_bucket_too) {
  const Lsn uploaded = cut_uploaded_tail();
  bucket->objects().at(pieces().back()).back() ^= 1;
  BOOST_CHECK(must(set->attach(identity, {.start = uploaded, .end = uploaded})) == uploaded);
  BOOST_CHECK(status().start_lsn == uploaded);
}

BOOST_AUTO_TEST_CASE(a_clone_counts_as_uploaded_and_comes_back_only_with_the_log_before_its_fork) {
  for (const bool has_parent : {false, true}) {
    BucketRig rig;
    rig.upload_all();
    rig.feed(log, Lsn{5000});
    const Handover point = must(rig.locate({rig.end()}));
    must(rig.set->fork(kClone, {kIdentity.database, point.lsns.end, point.state.page_count}, point.state));
    rig.upload_outbox();
    if (!has_parent)
      rig.bucket->set_judge([](std::string_view, const std::string&) { return Fate::refused; });
    rig.upload_tail();
    BOOST_CHECK(rig.tail->uploaded().at(kClone.database).end == (has_parent ? point.lsns.end : Lsn{}));
    rig.bucket->set_judge(nullptr);
    must(rig.come_back());
    BOOST_TEST(rig.set->status().size() == (has_parent ? 2U : 1U));
    must(rig.take_over(2));
  }
}

BOOST_AUTO_TEST_CASE(an_encrypted_frame_opens_only_with_its_key_and_in_its_place) {
  const Cipher cipher(Cipher::random_key());
  const Cipher other(Cipher::random_key());
  const Bytes records(500, 'x');
  const Bytes start = encode_tail_start({FileKind::tail, kIdentity}, {}, false, true);
  const Bytes frame = encode_tail_frame(kIdentity.database, start.size(), {}, records, Codec::none, &cipher);
  BOOST_TEST(!mentions(frame, "xxxx"));
  const Bytes file = start + frame;
  const TailName name{kIdentity.database, {}};
  BOOST_TEST(must(decode_tail(file, name, std::nullopt, &cipher)).batches.at(0) == records);
  BOOST_TEST(must(decode_tail(file, name, std::nullopt, &other)).batches.empty());
  BOOST_TEST(fails_with(decode_tail(file, name, std::nullopt), Errc::denied));

  // With right checksums, as a forger would make them.
  const Bytes sealed = frame.substr(frame.size() - records.size() - Cipher::kOverheadBytes);
  Bytes scratch;
  const auto opens_at = [&](std::uint64_t offset, Lsn lsn) {
    const Bytes forged = encode_tail_frame(kIdentity.database, offset, lsn, sealed);
    return decode_tail_frame(forged, offset, kIdentity.database, lsn, &cipher, scratch).has_value();
  };
  BOOST_TEST(
      (opens_at(start.size(), {}) && !opens_at(start.size() + 1, {}) && !opens_at(start.size(), Lsn{1})));
}

BOOST_FIXTURE_TEST_CASE(after_a_comeback_a_lookup_prefetches_the_runs_from_its_lsn_on_and_no_others,
                        BucketRig) {
  feed(log, Lsn{100 * kKiB});
  must(write_runs());
  upload_all();
  must(come_back());
  const std::vector<RunInfo> runs = *view().runs;
  BOOST_REQUIRE(runs.size() >= 3U);

  // Passes on nothing, and notes what it is told to prefetch.
  struct Spy final : FileStore {
    Result<std::unique_ptr<Draft>> create(const std::string&) override { return unused(); }
    Result<Bytes> read(const std::string&, std::uint64_t, std::size_t) override { return unused(); }
    Result<std::uint64_t> size(const std::string&) override { return unused(); }
    Result<std::vector<Entry>> list(std::string_view) override { return unused(); }
    Status remove(const std::string&) override { return unused(); }
    void prefetch(const std::string& name, std::uint64_t, std::size_t) override { names.push_back(name); }
    static Failure unused() { return fail(Errc::io, "unused"); }
    std::vector<std::string> names;
  } spy;
  RunPrefetch prefetch(folder->bucket.get(), spy);
  const RunInfo& last = runs.back();
  const RunInfo& before_last = runs[runs.size() - 2];
  for (const Lsn from : {last.lsns.begin + 1, last.lsns.begin, before_last.lsns.begin, last.lsns.begin})
    prefetch.on_lookup(view(), from);
  BOOST_TEST(spy.names == (std::vector{last.file_name(), before_last.file_name()}));

  must(restart());
  RunPrefetch(folder->bucket.get(), spy).on_lookup(view(), {});
  BOOST_TEST(spy.names.size() == 2U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
