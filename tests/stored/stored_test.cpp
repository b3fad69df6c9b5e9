#include <boost/test/data/test_case.hpp>
#include <fstream>

#include "common/format/file_header.hpp"
#include "tests/stored/stored_cluster.hpp"

namespace regrow::test {
namespace fs = std::filesystem;
namespace {

// A format's clusters are stored when it is released. Until then it may change.
constexpr std::uint32_t kLastReleasedFormat = 1;
const auto kVersions = boost::unit_test::data::xrange(1U, kLastReleasedFormat + 1);
const auto kKinds = boost::unit_test::data::make({"folder", "bucket"});

struct Unpacked : StoredCluster {
  void unpack(unsigned version, const std::string& name) {
    tar({"--extract", "--no-same-owner", "--file", archive(std::to_string(version), name)});
    if (!fs::exists(scratch("objects"))) return;
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(scratch("objects"))) {
      if (!entry.is_regular_file()) continue;
      std::ifstream file(entry.path(), std::ios::binary);
      put_object(fs::relative(entry, scratch("objects")), {std::istreambuf_iterator<char>(file), {}});
    }
  }

  Rows expected(const std::string& name) const {
    Rows rows;
    std::ifstream file(scratch("expected/" + name));
    for (std::string key; std::getline(file, key, '\t');) std::getline(file, rows[key]);
    BOOST_REQUIRE(rows.size() > 100);
    return rows;
  }

  void expect_whole(const std::string& name) {
    BOOST_TEST((rows_of(connect()) == expected(name)));
    BOOST_TEST(must_run({"table", "list"}) == "t\n");
    must_run({"check"});
    must_run({"backup", "verify"});
  }
};

}  // namespace

BOOST_AUTO_TEST_SUITE(a_stored_cluster)

BOOST_DATA_TEST_CASE_F(Unpacked, opens_and_restores_its_past_and_its_data_file, kVersions* kKinds, version,
                       kind) {
  unpack(version, kind);
  must_run({"up"});
  expect_whole("end");
  BOOST_TEST(node_status().restore.completed == 1U,
             "only the takeover before it was stored needed a restore");
  BOOST_TEST(node_status().pages_repaired == 0U);

  must_run({"clone", scratch("clone"), "--at", "marked"});
  BOOST_TEST((rows_of(connect_to_clone()) == expected("marked")));

  fs::remove(node_status().data_file);
  await_restores(2);
  expect_whole("end");
  must(connect().put("t", "new", "row"));
  must_run({"backup", "create"});
}

BOOST_DATA_TEST_CASE_F(Unpacked, is_taken_over_with_its_clone_and_without_its_indexes, kVersions* kKinds,
                       version, kind) {
  unpack(version, kind);
  for (const char* lost : {"log", "data", "spare", "archive/runs.lmdb", "archive/runs.lmdb-copy",
                           "backup/catalog.lmdb", "backup/catalog.lmdb-copy"})
    fs::remove_all(fs::path(folder()) / lost);
  must_run({"up", "--takeover"});
  expect_whole("end");

  run_on_clone({"up", "--takeover", "--set", "node.database=" + cli::read_text_file(scratch("clone.id")),
                "--set", "archiver.address=" + settings().archiver.address, "--set",
                "backup.address=" + settings().backup.address});
  BOOST_TEST((rows_of(connect_to_clone()) == expected("clone")));
}

BOOST_DATA_TEST_CASE_F(Unpacked, shows_old_commits_without_counts_and_is_marked_as_upgraded, kKinds, kind) {
  unpack(1, kind);
  must_run({"up"});
  must(connect().del("t", "last"));
  const Finished history = run({"history", "--table", "t", "--limit", "2"});
  BOOST_TEST(contains(history.output, "10 B  commit to t: 1 row deleted\n"), history.output);
  BOOST_TEST(history.output.ends_with("10 B  commit to t\n"), history.output);
  if (std::string_view(kind) != "folder") return;
  int controls = 0;
  for (const fs::directory_entry& file : fs::directory_iterator(settings().archiver.dir)) {
    if (file.path().extension() != ".control") continue;
    BOOST_TEST(format_version_of(cli::read_text_file(file)) == kFormatVersion);
    ++controls;
  }
  BOOST_TEST(controls == 2);
}

BOOST_DATA_TEST_CASE_F(Unpacked, comes_back_from_its_bucket_alone, kVersions, version) {
  unpack(version, "bucket");
  fs::remove_all(folder());
  must_run(from({"store.key_file=" + key_file()}));
  expect_whole("uploaded");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
