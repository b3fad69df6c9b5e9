#include <sys/mount.h>

#include <boost/test/unit_test.hpp>
#include <fstream>

#include "cluster/chaos/mounts.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

boost::test_tools::assertion_result may_make_file_systems(boost::unit_test::test_unit_id) {
  static const Status entered = chaos::enter_private_mounts();
  boost::test_tools::assertion_result result(entered && fs::exists("/dev/loop-control") &&
                                             fs::exists("/sys/fs/btrfs"));
  result.message() << "it needs root, loop devices and a kernel with btrfs";
  return result;
}

struct RealDisks : TestCluster {
  static std::string key_of(int row) { return fmt::format("{:09}", row); }
  static Bytes value_of(int row) { return Bytes(1000, static_cast<char>('a' + row % 26)); }

  void up_with_rows(int count, const Words& settings) {
    up(settings);
    client::Client db = connect();
    must(db.create_table("t"));
    client::Batch batch;
    for (; rows < count; ++rows) batch.put("t", key_of(rows), value_of(rows));
    must(db.execute(batch));
  }

  void expect_all_rows() {
    client::Client db = connect();
    for (int row = 0; row < rows; ++row) BOOST_REQUIRE(must(db.get("t", key_of(row))) == value_of(row));
  }

  bool warns(const std::string& part) { return contains(run({"status", "--json"}).json("/warnings"), part); }

  void shell(const std::string& script) {
    const Finished finished = start_program({"/bin/sh", "-ec", script}).wait();
    BOOST_REQUIRE_MESSAGE(finished.status == 0, script << ": " << finished.errors);
  }

  // A new file system of that kind, which lasts as long as the result.
  std::shared_ptr<const std::string> mount_new(const std::string& kind) {
    const std::string disk = scratch(kind);
    shell(fmt::format(
        "mkdir {0}; truncate -s 120M {0}.img; /sbin/mkfs.{1} -q {0}.img; mount -o loop {0}.img {0}", disk,
        kind));
    return {new std::string(disk), [](const std::string* folder) {
              umount2(folder->c_str(), MNT_DETACH);
              delete folder;
            }};
  }

  void outlast_a_full_log_disk(const std::string& kind) {
    const auto disk = mount_new(kind);
    up_with_rows(10, {"node.log_dir=" + *disk + "/log", "node.log_limit=32MiB"});
    wait_until("log files are ready", [&] { return fs::exists(*disk + "/log/new-3.free"); });
    client::Client db = connect();
    must(db.create_table("filler"));
    const auto fill = [&] {
      shell(fmt::format("cd {}; sync -f .; cat /dev/zero >>filler || sync -f .", *disk));
    };
    Status written;
    for (int row = 0; written && row < 200; ++row) {
      fill();
      written = db.put("filler", key_of(row), Bytes(100'000, 'x'));
    }
    BOOST_TEST(fails_with(written, Errc::log_full));
    BOOST_TEST(warns("is full"));
    expect_all_rows();

    kill(Role::node);
    fill();
    up();
    expect_all_rows();
    fs::remove(*disk + "/filler");
    db = connect();
    wait_until("writes resume", [&] { return db.put("filler", "last", "row").has_value(); });
    wait_until("the warnings go", [&] { return !warns("No space"); });
    down();
  }

  int rows = 0;
};

BOOST_FIXTURE_TEST_SUITE(real_disks, RealDisks)

BOOST_AUTO_TEST_CASE(a_full_log_disk_refuses_writes_serves_reads_and_recovers_unaided,
                     *boost::unit_test::precondition(may_make_file_systems)) {
  outlast_a_full_log_disk("ext4");
}

BOOST_AUTO_TEST_CASE(so_does_a_full_log_disk_that_copies_on_write,
                     *boost::unit_test::precondition(may_make_file_systems)) {
  outlast_a_full_log_disk("btrfs");
}

BOOST_AUTO_TEST_CASE(subvolumes_of_one_disk_draw_the_warning_where_dev_is_hidden,
                     *boost::unit_test::precondition(may_make_file_systems)) {
  const auto disk = mount_new("btrfs");
  shell(fmt::format("cd {}; btrfs subvolume create data; btrfs subvolume create log", *disk));
  up({"node.data_dir=" + *disk + "/data/d", "node.log_dir=" + *disk + "/log/l"});
  down();
  shell(
      fmt::format("unshare -m sh -ec 'mount -t tmpfs none /dev; mknod /dev/null c 1 3; "
                  "mknod /dev/urandom c 1 9; {} up {}'",
                  program_path("regrow"), folder()));
  wait_until("the disk is named", [&] { return warns("shares a physical disk (loop"); });
  down();
}

BOOST_AUTO_TEST_CASE(a_restore_works_from_a_backup_and_an_archive_that_turned_read_only,
                     *boost::unit_test::precondition(may_make_file_systems)) {
  const auto disk = mount_new("ext4");
  up_with_rows(1000, {"backup.dir=" + *disk + "/backup", "archiver.dir=" + *disk + "/archive",
                      "archiver.run_size=256KiB"});
  must_run({"backup", "create"});
  must_run({"table", "create", "later"});
  must_run({"put", "later", "in the", "archive"});
  const std::string data_file = node_status().data_file;
  down();
  shell("mount -o remount,ro " + *disk);
  fs::remove(data_file);
  up();
  expect_all_rows();
  BOOST_TEST(must(connect().get("later", "in the")).value() == "archive");
  for (const char* name : {"/backup", "/archive"})
    wait_until("the status names the folder", [&] { return warns(*disk + name + ": Read-only"); });

  shell("mount -o remount,rw " + *disk);
  wait_until("the warnings go", [&] { return !warns("Read-only"); });
  must_run({"put", "later", "after", "all"});
  must_run({"backup", "create"});
  down();
}

BOOST_AUTO_TEST_CASE(each_daemon_starts_whichever_page_of_its_lmdb_file_is_damaged) {
  constexpr std::size_t kPage = 4096;
  up_with_rows(300, {"archiver.run_size=64KiB"});
  must_run({"backup", "create"});
  for (std::size_t page = 0; page < 6; ++page) {
    down();
    for (const char* name : {"/log/control.lmdb", "/archive/runs.lmdb", "/backup/catalog.lmdb"}) {
      std::fstream file(folder() + name, std::ios::in | std::ios::out | std::ios::binary);
      BOOST_REQUIRE(file.seekp(page * kPage) << Bytes(kPage, page % 2 == 0 ? '\0' : '\x5a') << std::flush);
    }
    up();
    must(connect().put("t", key_of(0), value_of(0)));
    must_run({"backup", "create"});
  }
  expect_all_rows();
}

BOOST_AUTO_TEST_CASE(
    a_large_open_transaction_is_rolled_back_from_runs_and_tail_in_a_clone_and_after_a_takeover) {
  up_with_rows(10, {"archiver.run_size=1MiB"});
  client::Client db = connect();
  client::Transaction open = db.begin();
  client::Batch batch;
  for (int row = 0; row < 40'000; ++row) batch.put("t", key_of(row * 7919 % 40'000), "uncommitted");
  must(open.execute(batch));
  must_run({"mark", "open"});
  const std::string exported = must_run({"export", "t"});
  BOOST_TEST(std::ranges::count(exported, '\n') <= rows + 1);
  BOOST_TEST((contains(exported, value_of(0)) && !contains(exported, "uncommitted")));

  kill(Role::node);
  fs::remove_all(settings().node.log_dir);
  must_run({"up", folder(), "--takeover"});
  expect_all_rows();
  BOOST_TEST(std::ranges::count(must_run({"scan", "t"}), '\n') == rows);
  must_run({"check"});
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
