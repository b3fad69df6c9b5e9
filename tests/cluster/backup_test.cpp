#include <boost/test/unit_test.hpp>
#include <fstream>

#include "common/base/limits.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

struct BackedUp : TestCluster {
  void begin(const Words& settings = {}) {
    up(settings);
    must_run({"table", "create", "t"});
  }

  // Values that do not compress, one in 50 of them large.
  void fill(int rows, std::size_t value_bytes = 2000) {
    client::Client db = connect();
    for (int first = 0; first < rows; first += 100) {
      must(db.transact([&](client::Transaction& transaction) -> Status {
        for (int row = first; row < std::min(first + 100, rows); ++row) {
          Bytes& value = committed[fmt::format("{:08}", row)];
          value.clear();
          while (value.size() < value_bytes * (row % 50 == 0 ? 4 : 1))
            append_fixed(value, noise = noise * 6364136223846793005U + 1);
          REGROW_TRY(transaction.put("t", fmt::format("{:08}", row), value));
        }
        return {};
      }));
    }
  }

  bool holds_all() {
    client::Client db = connect();
    return std::all_of(committed.begin(), committed.end(),
                       [&](const auto& row) { return must(db.get("t", row.first)) == row.second; });
  }

  static std::vector<fs::path> files(const std::string& folder, std::string_view extension) {
    std::vector<fs::path> paths;
    for (const auto& file : fs::directory_iterator(folder)) {
      if (file.path().extension() == extension) paths.push_back(file);
    }
    std::sort(paths.begin(), paths.end());
    return paths;
  }

  static void rot(const fs::path& path) {
    std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
    const auto middle = static_cast<std::streamoff>(fs::file_size(path) / 2);
    const auto byte = static_cast<char>(file.seekg(middle).get() ^ 1);
    file.seekp(middle).put(byte);
  }

  std::vector<client::BackupInfo> backups() const {
    return must(client::list_backups(settings().backup.address));
  }
  client::ArchiveStatus archive() const {
    return must(client::archiver_status(settings().archiver.address)).at(0);
  }

  void await_archived() {
    const Lsn durable = node_status().durable_lsn;
    wait_until("the log is archived", [&] { return archive().durable_lsn >= durable; });
  }

  void lose_data_while_down() {
    down();
    fs::remove_all(settings().node.data_dir);
  }

  std::map<Bytes, Bytes> committed;
  std::uint64_t noise = 1;
};

BOOST_FIXTURE_TEST_SUITE(backing_up, BackedUp)

BOOST_AUTO_TEST_CASE(after_a_change_of_one_row_a_backup_adds_under_a_hundredth_and_needs_no_node) {
  begin();
  fill(1200, 100 * kKiB);
  must_run({"backup", "create", "--from-node"});
  must(connect().put("t", "00000001", committed["00000001"].replace(0, 3, "new")));
  must(connect().put("t", "one more", committed["one more"] = "row"));
  must_run({"backup", "create"});
  must(connect().put("t", "one more", committed["one more"] = "changed"));
  await_archived();
  kill(Role::node);
  BOOST_TEST(must_run({"backup", "create"}) == "created backup 4\n");

  const Finished list = run({"backup", "list", "--json"});
  BOOST_TEST(list.json("/backups/1/source") == "\"node\"");
  BOOST_TEST(list.json("/backups/3/source") == "\"archive\"");
  BOOST_TEST(list.number("/backups/3/added_bytes") < list.number("/backups/1/bytes") / 100);
  BOOST_TEST(list.number("/restorable/0/to_lsn") == list.number("/backups/3/end_lsn"));
  const Finished deep = run({"backup", "verify", "--deep"});
  BOOST_TEST((deep.status == 0 && contains(deep.output, "1,201 rows")), deep.output + deep.errors);
  lose_data_while_down();
  up();
  BOOST_TEST(holds_all());
}

BOOST_AUTO_TEST_CASE(verify_names_a_damaged_image_and_the_node_heals_it) {
  begin({"backup.scrub_rate=0"});
  fill(500);
  must_run({"backup", "create"});
  kill(Role::node);
  const fs::path image = files(settings().backup.dir, ".img").at(0);
  rot(image);
  const Finished damaged = run({"backup", "verify"});
  BOOST_TEST(damaged.status == 1);
  BOOST_TEST((contains(damaged.output, image.filename().string()) &&
              contains(damaged.output, "backup 2 is not usable")),
             damaged.output);

  up();
  wait_until("the node has made a backup", [&] { return backups().back().id.value == 3; });
  wait_until("all is sound", [&] { return run({"backup", "verify", "--deep"}).status == 0; });
  BOOST_TEST(node_status().is_protected);
}

BOOST_AUTO_TEST_CASE(a_hole_in_the_archive_is_in_no_restorable_range) {
  begin({"archiver.run_size=64KiB", "archiver.merge=false"});
  fill(1000);
  await_archived();
  wait_until("there are runs", [&] { return archive().runs >= 6; });
  kill(Role::node);
  const fs::path lost = files(settings().archiver.dir, ".run").at(3);
  fs::remove(lost);
  wait_until("the archiver has noticed", [&] { return archive().start_lsn > Lsn{}; });
  const Finished verify = run({"backup", "verify"});
  BOOST_TEST((verify.status == 1 && contains(verify.output, lost.filename().string())), verify.output);
  const auto after_hole = static_cast<double>(archive().start_lsn.value);
  BOOST_TEST(run({"backup", "list", "--json"}).number("/restorable/0/to_lsn") < after_hole);
  BOOST_TEST(run({"backup", "create"}).status == 3);

  up();
  must_run({"backup", "create"});
  const Finished list = run({"backup", "list", "--json"});
  BOOST_TEST(list.number("/restorable/0/to_lsn") < after_hole);
  BOOST_TEST(list.number("/restorable/1/from_lsn") > after_hole);
  lose_data_while_down();
  up();
  BOOST_TEST(holds_all());
}

BOOST_AUTO_TEST_CASE(the_range_of_an_archive_that_began_anew_can_be_cloned_from_its_start) {
  begin({"node.log_limit=16MiB"});
  const fs::path first_file = files(settings().node.log_dir, ".wal").at(0);
  wait_until("the node has trimmed its log", [&] {
    fill(500);
    return !fs::exists(first_file);
  });
  must_run({"backup", "create"});
  fill(10);
  kill(Role::archiver);
  fs::remove_all(settings().archiver.dir);
  up();
  const Lsn end = node_status().durable_lsn;
  wait_until("the new archive has the node's log", [&] {
    const auto archives = must(client::archiver_status(settings().archiver.address));
    return !archives.empty() && archives[0].durable_lsn >= end &&
           archives[0].start_lsn <= backups().back().min_lsn;
  });
  BOOST_TEST(archive().start_lsn.value > 0U);

  const auto from =
      static_cast<std::uint64_t>(run({"backup", "list", "--json"}).number("/restorable/0/from_lsn"));
  must_run({"recover", "t", "--at", std::to_string(from), "--dry-run"});
}

BOOST_AUTO_TEST_CASE(the_range_of_an_archive_that_was_sent_again_begins_at_one_of_its_points) {
  begin({"backup.retention=1s", "backup.roll_forward=false"});
  fill(10);
  // The backup ends inside a transaction, where only the end of a batch makes a point.
  client::Client db = connect();
  client::Transaction open = db.begin();
  must(open.put("t", "open", "v"));
  must_run({"backup", "create", "--from-node"});
  must(open.put("t", "still open", "v"));
  must(open.commit());
  // The node sends its last batch again as it was, so that one must not begin at the backup's end.
  await_archived();
  fill(1);
  wait_until("the empty first backup is retired", [&] { return backups().size() == 1; });

  kill(Role::archiver);
  fs::remove_all(settings().archiver.dir);
  up();
  const Lsn end = node_status().durable_lsn;
  wait_until("the new archive has the node's log", [&] {
    const auto archives = must(client::archiver_status(settings().archiver.address));
    return !archives.empty() && archives[0].durable_lsn >= end;
  });

  const auto from =
      static_cast<std::uint64_t>(run({"backup", "list", "--json"}).number("/restorable/0/from_lsn"));
  BOOST_TEST(from > backups().front().end_lsn.value);
  must_run({"recover", "t", "--at", std::to_string(from), "--dry-run"});
}

BOOST_AUTO_TEST_CASE(a_restore_and_a_takeover_work_while_backups_and_log_are_reclaimed_all_the_time) {
  begin({"archiver.run_size=256KiB", "backup.roll_forward_log=256KiB", "backup.retention=1s"});
  fill(3000);
  const Lsn at_loss = node_status().durable_lsn;
  const std::uint32_t restores = node_status().restore.completed;
  fs::remove(node_status().data_file);
  wait_until("all from before the loss is reclaimed", [&] {
    fill(200);
    return archive().start_lsn > at_loss;
  });
  wait_until("the restore ends", [&] { return node_status().restore.completed > restores; });
  BOOST_TEST(std::ranges::all_of(backups(), [](const auto& backup) { return backup.is_rolled_forward; }));
  kill(Role::node);
  fs::remove_all(settings().node.log_dir);
  must_run({"up", "--takeover"});
  must_run({"check"});
  BOOST_TEST(must(connect().get("t", "00002999")).value() == committed.at("00002999"));
}

BOOST_AUTO_TEST_CASE(an_older_backup_serves_when_a_file_of_the_newest_is_missing) {
  begin();
  for (int round = 0; round < 2; ++round) {
    fill(500);
    must_run({"backup", "create"});
  }
  lose_data_while_down();
  fs::remove(files(settings().backup.dir, ".img").at(1));
  up();
  BOOST_TEST(holds_all());
}

BOOST_AUTO_TEST_CASE(with_no_older_backup_only_the_lost_pages_fail_and_the_restore_never_ends) {
  begin({"backup.retention=1s", "archiver.run_size=64KiB"});
  fill(2000);
  must_run({"backup", "create"});
  must(connect().put("t", "00001001", Bytes(2000, 'x')));
  must_run({"backup", "create"});
  wait_until("one backup is left", [&] { return backups().size() == 1; });
  lose_data_while_down();
  const fs::path image = files(settings().backup.dir, ".img").at(1);
  fs::rename(image, scratch("kept"));
  up();
  wait_until("status names the file",
             [&] { return contains(must_run({"status"}), image.filename().string()); });
  BOOST_TEST(run({"get", "t", "00001001"}).status == 3);
  BOOST_TEST(must(connect().get("t", "00001999")).value() == committed.at("00001999"));
  const client::NodeStatus status = node_status();
  BOOST_TEST((!status.is_protected && status.restore.completed == 0));

  kill(Role::backupd);
  fs::rename(scratch("kept"), image);
  up();
  wait_until("the restore ends", [&] { return node_status().restore.completed == 1; });
}

BOOST_AUTO_TEST_CASE(a_takeover_with_only_a_damaged_backup_loses_only_the_damaged_pages) {
  begin({"backup.retention=1s", "archiver.run_size=64KiB"});
  fill(2000);
  must_run({"backup", "create"});
  wait_until("one backup is left", [&] { return backups().size() == 1; });
  kill(Role::node);
  rot(files(settings().backup.dir, ".img").at(0));
  BOOST_TEST(run({"backup", "verify"}).status == 1);
  fs::remove_all(settings().node.log_dir);
  must_run({"up", "--takeover"});
  client::Client db = connect();
  const auto is_served = [&](const auto& row) {
    return db.get("t", row.first).value_or(std::nullopt) == row.second;
  };
  wait_until("a row is served", [&] { return is_served(*committed.begin()); });
  const auto served = std::count_if(committed.begin(), committed.end(), is_served);
  BOOST_TEST((served > 1950 && served < 2000), served);
}

BOOST_AUTO_TEST_CASE(a_backup_whose_open_transaction_the_archive_has_lost_is_replaced_once_that_ends) {
  begin({"archiver.run_size=64KiB", "archiver.merge=false"});
  client::Client db = connect();
  client::Transaction open = db.begin();
  must(open.put("t", "open", "for long"));
  fill(500);
  must_run({"backup", "create"});
  wait_until("there are runs", [&] { return archive().runs >= 3; });
  fs::remove(files(settings().archiver.dir, ".run").at(0));
  const auto warns = [&] { return contains(must_run({"status"}), "no clone can be made"); };
  wait_until("status warns", warns);
  must(open.commit());
  wait_until("there is a better backup",
             [&] { return backups().back().oldest_open_lsn >= archive().start_lsn; });
  wait_until("the warning ends", [&] { return !warns(); });
}

BOOST_AUTO_TEST_CASE(backupd_follows_the_node_to_another_archiver) {
  begin();
  TestCluster host;
  host.up();
  kill(Role::archiver);
  must_run({"set", "archiver.address=" + host.settings().archiver.address});
  fill(10);
  // The node may still call itself protected from before it missed the old archiver.
  const client::NodeStatus node = node_status();
  wait_until("the new archive leads from the newest backup to the last commit", [&] {
    const auto archives = must(client::archiver_status(settings().archiver.address));
    return std::any_of(archives.begin(), archives.end(), [&](const client::ArchiveStatus& each) {
      return each.identity == node.identity && each.durable_lsn >= node.durable_lsn &&
             each.start_lsn <= backups().back().min_lsn;
    });
  });
  must_run({"backup", "create"});
  BOOST_TEST(backups().back().is_rolled_forward);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
