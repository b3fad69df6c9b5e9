#include <boost/test/unit_test.hpp>

#include "archiver/runs/run_registry.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

constexpr const char* kRegistry = "/archive/runs.lmdb";

struct Archived : Rig {
  Archived() {
    archive(log);
    runs = *view().runs;
  }

  Result<Slice> read_run(std::size_t number) {
    return ArchiveReader(*folder->store).read(view(), everything(runs.at(number).lsns.begin));
  }

  const ModelLog log{1, 100 * kKiB, {.image_one_in = 0}};
  std::vector<RunInfo> runs;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(registry, Archived)

BOOST_AUTO_TEST_CASE(a_lost_or_damaged_registry_is_rebuilt_from_the_files) {
  const auto entries = must(folder->metadata->scan({}));
  BOOST_REQUIRE_EQUAL(entries.size(), runs.size());
  for (const bool lost : {true, false}) {
    close();
    if (lost) {
      disk.destroy(kRegistry);
    } else {
      disk.overwrite(kRegistry, 0, "this is no database");
    }
    must(open());
    BOOST_CHECK(*view().runs == runs);
    BOOST_CHECK(must(folder->metadata->scan({})) == entries);
    BOOST_CHECK(check_all(log) == log.end());
  }
}

BOOST_AUTO_TEST_CASE(drafts_and_runs_that_others_cover_are_swept) {
  UnsortedLog part({}, {}, kMiB);
  part.add(must(Batch::parse({}, log.bytes({{}, log.group_end(Lsn{20 * kKiB})}))));
  part.seal();
  const std::vector<std::string> before = disk.files_under("/archive");
  must(unregister_run(*folder->metadata, must(sort({kIdentity, {}, part.sealed().front()}))));
  {
    const auto draft = must(folder->store->create("unfinished.run"));
    disk.freeze();
  }
  machine.kill();
  BOOST_REQUIRE_EQUAL(disk.files_under("/archive").size(), before.size() + 2);
  must(open());
  BOOST_CHECK(disk.files_under("/archive") == before);
}

BOOST_AUTO_TEST_CASE(a_missing_run_is_a_warning_and_a_gap_with_or_without_the_registry) {
  disk.destroy(run_path(2));
  for (int round = 0; round < 2; ++round) {
    must(open());
    BOOST_CHECK_EQUAL(status().warnings.size(), 1U);
    BOOST_CHECK(status().start_lsn == runs[3].lsns.begin);
    BOOST_CHECK(fails_with(read_run(1), Errc::gap));
    BOOST_CHECK(
        fails_with(reader->read(view(), {{PageId{9000}, PageId{9001}}, {{}, Lsn::max()}}), Errc::gap));
    BOOST_CHECK(check(log, everything(runs[3].lsns.begin)) == log.end());
    disk.destroy(kRegistry);
  }
}

BOOST_AUTO_TEST_CASE(a_lost_last_run_leaves_a_gap_before_the_tail) {
  disk.destroy(run_path(runs.size() - 1));
  disk.destroy(kRegistry);
  must(open());
  BOOST_CHECK(end() == log.end());
  BOOST_CHECK_EQUAL(status().warnings.size(), 1U);
  BOOST_CHECK(fails_with(read_run(0), Errc::gap));
}

BOOST_AUTO_TEST_CASE(damage_to_a_run_is_an_error_that_names_it) {
  const std::string path = run_path(1);
  for (const std::uint64_t offset :
       {std::uint64_t{20}, std::uint64_t{500}, runs[1].chapters_at - 9, runs[1].directory_at + 30}) {
    flip_byte(path, offset);
    const Result<Slice> slice = read_run(1);
    BOOST_CHECK(fails_with(slice, Errc::corrupt) && mentions(slice.error().message, runs[1].file_name()));
    flip_byte(path, offset);
  }

  flip_byte(path, runs[1].footer_at());
  disk.destroy(kRegistry);
  must(open());
  BOOST_CHECK(disk.exists(path));
  BOOST_CHECK(mentions(status().warnings.back(), runs[1].file_name()));
  BOOST_CHECK(fails_with(read_run(1), Errc::gap));
}

BOOST_AUTO_TEST_CASE(a_read_error_is_neither_the_end_of_the_log_nor_lasting_damage) {
  disk.fail_under(run_path(1), Errc::io);
  BOOST_CHECK(fails_with(reader->read(view(), everything(runs[1].lsns.begin)), Errc::io));
  BOOST_CHECK(!reader->damaged_run());
  disk.heal();
  BOOST_CHECK(check_all(log) == log.end());
}

BOOST_AUTO_TEST_CASE(another_databases_file_under_a_runs_name_is_refused) {
  const Identity other{DatabaseId{0xdef}, Epoch{1}};
  must(set->attach(other, {}));
  must(set->append(other, log.append_of({{}, log.end()}, other.database)));
  must(write_runs());
  disk.overwrite(run_path(0), 0,
                 disk.contents("/archive/" + set->view(other.database).runs->at(0).file_name()));
  BOOST_CHECK(fails_with(read_run(0), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(a_second_archiver_is_refused_the_folder) {
  const auto second = ArchiveFolder::open(machine.ports(), "/archive");
  BOOST_CHECK(fails_with(second, Errc::busy) && mentions(second.error().message, "another archiver"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
