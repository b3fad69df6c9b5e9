#include <boost/test/unit_test.hpp>

#include "common/format/block.hpp"
#include "common/format/run_block.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

const std::string kControl = "/archive/" + control_name(kIdentity.database);

bool finds(Rig& rig, const ModelLog& log, RecordRef wanted) {
  const Slice slice =
      must(rig.reader->read(rig.view(), {{wanted.page, wanted.page + 1}, {wanted.lsn, wanted.lsn + 1}}));
  bool found = false;
  Bytes scratch;
  for (const ByteView block : slice.blocks()) {
    must(for_each_run_record(must(open_block(block, kIdentity.database, scratch)), [&](const LogRecord&
                                                                                           record) {
      found = found || (record.lsn == wanted.lsn && record.encoded == log.bytes({record.lsn, record.end()}));
    }));
  }
  return found && slice.lsns.end == wanted.lsn + 1;
}

// After a loss, a takeover is refused, across restarts, until the node has attached and sent all again.
void check_refused_until_resent(Rig& rig, const ModelLog& log) {
  for (int starts = 0; starts < 2; ++starts) {
    rig.lose_power();
    BOOST_REQUIRE(fails_with(rig.take_over(9), Errc::gap));
    BOOST_REQUIRE(mentions(rig.status().warnings.back(), "could lose commits"));
  }
  const Lsn kept = must(rig.set->attach(rig.identity, {.end = log.end()}));
  BOOST_REQUIRE(kept < log.end() && rig.check_all(log) == kept);
  rig.lose_power();
  BOOST_REQUIRE(fails_with(rig.take_over(9), Errc::gap));
  rig.archive(log);
  rig.lose_power();
  BOOST_REQUIRE(must(rig.take_over(9)).state == log.state_at(log.end()));
  BOOST_REQUIRE(rig.check_all(log) == log.end() && rig.status().warnings.empty());
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(takeover, Rig)

BOOST_AUTO_TEST_CASE(each_epoch_is_handed_the_state_at_the_end_and_all_form_one_archive) {
  const ModelLog log(1, 200 * kKiB);
  std::size_t undone = 0;
  for (std::uint32_t epoch = 2; end() < log.end(); ++epoch) {
    feed(log, end() + world.random().below(12 * kKiB));
    if (world.random().one_in(2)) must(write_runs());
    if (world.random().one_in(2)) lose_power();
    const Lsn last = end();
    const Handover handover = must(take_over(epoch));
    BOOST_REQUIRE((handover.lsns == LsnRange{{}, last}) && handover.state == log.state_at(last));
    for (const auto& [first, transaction] : handover.state.open_transactions) {
      undone += transaction.undo_next.lsn == Lsn{} ? 1 : 0;
    }
  }
  BOOST_CHECK_GT(undone, 0U);
  BOOST_CHECK(check_all(log) == log.end());
  for (const LogRecord& record : log.records()) {
    if (record.is_page_record()) BOOST_REQUIRE(finds(*this, log, {record.lsn, record.page}));
  }
}

BOOST_AUTO_TEST_CASE(an_epoch_goes_to_one_claim_only_even_after_power_and_the_registry_are_lost) {
  const ModelLog log(1, 40 * kKiB);
  BOOST_CHECK(fails_with(take_over(2), Errc::not_found));
  archive(log);
  const std::uint64_t operations = disk.operations();
  BOOST_CHECK(fails_with(take_over(2, 0), Errc::invalid_argument));
  BOOST_CHECK(fails_with(take_over(1), Errc::wrong_identity));
  BOOST_CHECK(must(take_over(5, 66, true)).lsns.end == log.end());
  BOOST_CHECK_EQUAL(disk.operations(), operations);

  must(take_over(3));
  disk.destroy("/archive/runs.lmdb");
  lose_power();
  BOOST_CHECK(must(take_over(3)).lsns.end == log.end());
  BOOST_CHECK(fails_with(take_over(3, 78), Errc::wrong_identity));
  BOOST_CHECK(fails_with(take_over(2), Errc::wrong_identity));
  BOOST_CHECK(fails_with(set->attach(kIdentity, {}), Errc::wrong_identity));

  disk.destroy(tail_files().at(0));
  lose_power();
  BOOST_CHECK(fails_with(set->attach(kIdentity, {}), Errc::wrong_identity));
}

BOOST_AUTO_TEST_CASE(an_append_that_failed_never_joins_the_log_after_a_takeover) {
  const ModelLog log(1, 10 * kKiB);
  for (std::uint64_t nth = 1;; ++nth) {
    Rig rig(nth);
    rig.feed(log, Lsn{5000});
    const Lsn acknowledged = rig.end();
    const std::string path = rig.tail_files().at(0);
    const Append rest = log.append_of({acknowledged, log.end()});
    rig.disk.fail_under(path, Errc::io);
    BOOST_REQUIRE(!rig.set->append(kIdentity, rest));
    rig.disk.heal();
    const std::size_t size = rig.frames_end(path);
    rig.disk.overwrite(path, size, encode_tail_frame(kIdentity.database, size, rest.lsn, rest.records));

    rig.disk.cut_power_at(nth);
    const bool answered = rig.take_over(2).has_value();
    rig.disk.cut_power_at(0);
    rig.lose_power();
    const bool fenced = rig.status().identity.epoch == Epoch{2};
    const Lsn end = must(rig.take_over(2)).lsns.end;
    BOOST_REQUIRE(fenced ? end == acknowledged : !answered && end >= acknowledged);
    if (answered) break;
  }
}

BOOST_AUTO_TEST_CASE(an_attach_beyond_the_end_begins_anew_and_keeps_the_older_runs) {
  const ModelLog log(1, 140 * kKiB);
  const Lsn anew = log.group_end(Lsn{70 * kKiB});
  const Attach attach{{}, anew, log.state_at(anew).page_count, log.group_end(anew + 100)};
  for (std::uint64_t nth = 1;; ++nth) {
    Rig rig(nth);
    rig.feed(log, Lsn{20 * kKiB});
    must(rig.write_runs());
    rig.feed(log, Lsn{55 * kKiB});
    const RunInfo late = must(rig.sort(rig.set->next_job().value()));
    rig.disk.cut_power_at(nth);
    const bool answered = rig.set->attach(kIdentity, attach).has_value();
    rig.disk.cut_power_at(0);
    if (answered) {
      rig.set->add_run(late);
    } else {
      rig.lose_power();
    }
    BOOST_REQUIRE(must(rig.set->attach(kIdentity, attach)) == anew && rig.status().start_lsn == anew);
    BOOST_REQUIRE(fails_with(rig.take_over(2), Errc::gap));
    rig.feed(log, attach.end);
    rig.lose_power();
    const Result<Handover> early = rig.take_over(2);
    BOOST_REQUIRE(fails_with(early, Errc::gap) && mentions(early.error().message, "must be rolled back"));

    rig.archive(log);
    rig.lose_power();
    const Handover handover = must(rig.take_over(2));
    BOOST_REQUIRE(handover.lsns.begin == anew && handover.state == log.state_at(log.end()));
    BOOST_REQUIRE(rig.check(log, everything(anew)) == log.end() && rig.status().warnings.empty());
    BOOST_REQUIRE(rig.check(log, {{PageId{}, PageId::max()}, {{}, late.lsns.end}}) == late.lsns.end);
    BOOST_REQUIRE(fails_with(rig.reader->read(rig.view(), everything(late.lsns.end)), Errc::gap));
    if (answered) break;
  }
}

BOOST_AUTO_TEST_CASE(a_hole_refuses_a_takeover_only_if_undo_needs_it) {
  const ModelLog log(1, 80 * kKiB);
  feed(log, Lsn{40 * kKiB});
  set->seal(kIdentity.database);
  must(write_runs());
  const Lsn hole_end = end();
  feed(log, hole_end + 1);
  disk.destroy(run_path(view().runs->size() - 1));
  must(open());
  BOOST_CHECK(status().start_lsn == hole_end);
  const Result<Handover> refused = take_over(2);
  BOOST_CHECK(fails_with(refused, Errc::gap) &&
              mentions(refused.error().message, std::to_string(hole_end.value)));
  feed(log, log.end());
  BOOST_CHECK(must(take_over(2)).lsns.begin == hole_end);
}

BOOST_AUTO_TEST_CASE(damage_in_a_tail_cuts_that_archive_back_and_spares_the_others) {
  const ModelLog log(1, 26 * kKiB);
  const Identity other{DatabaseId{0xdef}, Epoch{1}};
  for (std::size_t file = 0; file < 2; ++file) {
    for (std::size_t offset = 0; offset < 8000; offset += offset < 200 ? 23 : 1999) {
      Rig rig(offset);
      must(rig.set->attach(other, {}));
      rig.feed(log, log.end(), 1000);
      rig.flip_byte(rig.tail_files().at(file), offset);
      check_refused_until_resent(rig, log);
      must(rig.set->take_over({other.database, Epoch{2}}, {1}));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_crash_while_damage_is_cut_never_hides_the_loss) {
  const ModelLog log(1, 40 * kKiB);
  for (std::uint64_t nth = 1;; ++nth) {
    Rig rig(nth);
    rig.feed(log, log.end(), 1000);
    rig.flip_byte(rig.tail_files().at(0), 5000);
    rig.disk.cut_power_at(nth);
    const bool started = rig.open().has_value();
    rig.disk.cut_power_at(0);
    check_refused_until_resent(rig, log);
    if (started) break;
  }
}

BOOST_AUTO_TEST_CASE(missing_tail_files_are_a_loss_and_so_is_the_last_run_with_them) {
  const ModelLog log(1, 60 * kKiB);
  for (const bool newest : {false, true}) {
    Rig rig;
    rig.feed(log, log.end());
    rig.disk.destroy(newest ? rig.tail_files().back() : rig.tail_files().at(1));
    check_refused_until_resent(rig, log);
  }
  archive(log);
  disk.destroy(run_path(view().runs->size() - 1));
  disk.destroy("/archive/tail");
  check_refused_until_resent(*this, log);
}

BOOST_AUTO_TEST_CASE(deleting_the_control_file_accepts_a_loss) {
  const ModelLog log(1, 28 * kKiB);
  for (const bool whole_tail : {false, true}) {
    Rig rig;
    rig.archive(log);
    rig.flip_byte(rig.tail_files().at(0), 5000);
    if (whole_tail) rig.disk.destroy("/archive/tail");
    must(rig.open());
    BOOST_CHECK(mentions(rig.take_over(2).error().message, "delete " + kControl));
    rig.disk.destroy(kControl);
    must(rig.open());
    const Handover handover = must(rig.take_over(2));
    BOOST_CHECK(handover.lsns.end < log.end() && handover.state == log.state_at(handover.lsns.end));
  }
}

BOOST_AUTO_TEST_CASE(a_damaged_control_file_is_written_again_from_the_tail) {
  const ModelLog log(1, 12 * kKiB);
  feed(log, Lsn{3000});
  must(take_over(2));
  feed(log, Lsn{6000});
  flip_byte(kControl, 12);
  check_refused_until_resent(*this, log);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
