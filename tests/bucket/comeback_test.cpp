// `regrow up --from`, and who may write to a prefix.

#include <csignal>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "tests/bucket/rows.hpp"

namespace regrow::test {
namespace fs = std::filesystem;
using cli::Role;

BOOST_FIXTURE_TEST_SUITE(comeback, BucketWithRows)

BOOST_AUTO_TEST_CASE(tpcc_comes_back_twice_with_all_that_status_showed_as_uploaded) {
  load({}, encrypted());
  for (int loss = 1; loss <= 2; ++loss) {
    LedgerWatch watch(*this, scratch("ledger"));
    {
      // With a short deadline, since they are left without a node.
      const Running clients = start({"--timeout", "3", "tpcc", "run", "--clients", "8", "--seconds", "600",
                                     "--ledger", scratch("ledger")});
      await_commits();
      watch.await_promise();
      lose_machine();
    }
    watch.keep_promised();
    const std::string report = must_run(from(encrypted()));
    for (const char* line : {"database ", "up to LSN ", "last commit  20", "fenced "})
      BOOST_TEST(contains(report, line), report);
    BOOST_TEST(status().number("/node/epoch") == 1 + loss);
    expect_nothing_lost();
  }
}

BOOST_AUTO_TEST_CASE(a_rehearsal_only_reads_and_the_running_cluster_goes_on) {
  fill(encrypted());
  await_upload();
  const std::string lsn = status().json("/store/uploaded_lsn");
  FaultProxy watched(minio.port());
  minio.use(watched.endpoint());
  // The cluster's own folder lends its key file.
  const std::string report = must_run({"up", "--from", url(), "--dry-run"});
  BOOST_TEST((contains(report, "with 1 table\n") && !contains(report, "fenced  ")), report);
  BOOST_TEST(std::stoull(report.substr(report.find("up to LSN ") + 10)) >= std::stoull(lsn));
  expect_refusal(run({"up", "--from", url(), "--dry-run", "--set", "store.key_file="}), 3, "store.key_file");
  BOOST_TEST(watched.requests().size() == watched.requests(FaultProxy::matching("GET")).size());
  BOOST_TEST(!watched.requests(FaultProxy::matching("GET", ".img")).empty());

  minio.use(proxy.endpoint());
  add_rows(10);
  await_upload();
  lose_machine();
  Words rehearsal = from(encrypted());
  rehearsal.emplace_back("--dry-run");
  must_run(rehearsal);
  BOOST_TEST(!fs::exists(folder()));
  must_run(from(encrypted()));
  expect_rows();
}

BOOST_AUTO_TEST_CASE(a_damaged_summary_of_heat_holds_up_nothing_and_is_replaced) {
  fill(encrypted());
  wait_until("the heat is uploaded", [&] {
    expect_rows();
    return !object_keys("backup/heat").empty();
  });
  await_upload();
  lose_machine();
  put_object("backup/heat", "damaged");
  must_run(from(encrypted()));
  expect_rows();
  wait_until("the heat is uploaded again", [&] {
    expect_rows();
    return must(minio.bucket("db")->get("backup/heat")).bytes != "damaged";
  });
  BOOST_TEST(proxy.requests(FaultProxy::matching("GET", "backup/heat")).size() == 1U);
}

BOOST_AUTO_TEST_CASE(down_waits_until_the_bucket_has_everything) {
  fill(encrypted());
  proxy.set_delay(std::chrono::milliseconds(30));
  add_rows(200);
  must_run({"backup", "create", "--from-node"});
  const std::string backups = status().json("/backupd/backups");
  const Finished stopped = run({"down"});
  BOOST_TEST((stopped.status == 0 && !contains(stopped.errors, "warning")), stopped.errors);
  proxy.set_delay({});
  expect_comeback(encrypted());
  BOOST_TEST(status().json("/backupd/backups") == backups);
}

BOOST_AUTO_TEST_CASE(more_than_a_thousand_objects_come_back) {
  const Words settings =
      encrypted({"archiver.run_size=16KiB", "archiver.merge=false", "backup.roll_forward=false"});
  serve(settings);
  add_rows(1020, 17'000);  // Each fills a run.
  wait_until("they are sorted", [&] { return status().number("/archiver/runs") > 1010; });
  await_upload();
  BOOST_TEST(object_keys(".run").size() > 1000);
  expect_comeback(settings);
  BOOST_TEST(!proxy.requests(FaultProxy::matching("GET", "continuation-token")).empty());
}

BOOST_AUTO_TEST_CASE(earlier_points_can_be_cloned_afterwards_without_key_or_credentials) {
  fill(encrypted());
  must_run({"mark", "before"});
  const Rows before = rows;
  add_rows(100);
  must_run({"del", "t", before.begin()->first});
  await_upload();
  lose_machine();
  must_run(from(encrypted()));

  for (const char* name : {"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"}) ::unsetenv(name);
  TestCluster past;
  must_run({"clone", past.folder(), "--at", "before"});
  BOOST_TEST((past.settings().store.url.empty() && past.settings().store.key_file.empty()));
  BOOST_TEST((rows_of(past.connect()) == before));
  expect_refusal(past.run(from({})), 2, "is a clone");
  must_run({"recover", "t", "--at", "before"});
  expect_rows();

  // The bucket then holds two databases, of which one is no clone.
  await_upload();
  must(cli::stop_cluster(past.paths(), SIGKILL));
  minio.use(proxy.endpoint());
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(it_can_be_run_again_after_each_refusal_and_no_plain_up_makes_an_empty_database) {
  fill(encrypted());
  await_upload();
  lose_machine();
  const Objects stored = objects();
  const auto expect_refused = [&](const Words& command, std::string_view words) {
    expect_refusal(run(command), 3, words);
    expect_refusal(run({"up"}), 3, "has not come back");
    expect_refusal(run({"up", "--set", "store.url="}), 3, "has not come back");
    for (const Role role : cli::kRoles) BOOST_TEST(!paths().find_daemon(role));
    BOOST_TEST((objects() == stored));
  };

  expect_refused(from({}, Minio::url("bd")), Minio::url("bd"));
  BOOST_TEST(must(minio.bucket("bd")->list("")).empty());
  expect_refused(from({}, "s3://no-such-bucket/db"), "no-such-bucket");
  expect_refused(from({}), "store.key_file");
  must_run({"keygen", scratch("other.key")});
  expect_refused(from({"store.key_file=" + scratch("other.key")}), "the wrong key");
  ::setenv("AWS_SECRET_ACCESS_KEY", "wrong", 1);
  expect_refused(from(encrypted()), "SignatureDoesNotMatch");
  minio.use(proxy.endpoint());

  must_run(from(encrypted()));
  expect_rows();
  down();
  must_run({"up"});
  expect_rows();
}

BOOST_AUTO_TEST_CASE(it_can_be_run_again_after_it_was_cut_short_at_any_request) {
  fill(encrypted());
  await_upload();
  for (const std::size_t allowed : {1, 4, 9, 15}) {
    lose_machine();
    proxy.clear_requests();
    proxy.inject(
        [allowed, seen = std::size_t{0}](const FaultProxy::Request&) mutable { return ++seen > allowed; },
        FaultProxy::Fault::hang(), FaultProxy::kAlways);
    {
      const Running first = start(from(encrypted()));
      wait_until("it is stuck", [&] { return proxy.requests().size() > allowed; });
    }
    must(cli::stop_cluster(paths(), SIGKILL));
    proxy.clear_faults();
    must_run(from(encrypted()));
    expect_rows();
    add_rows(10);
    await_upload();
  }
}

BOOST_AUTO_TEST_CASE(a_secured_cluster_comes_back_with_a_copy_of_its_settings_and_keys) {
  must_run({"init"});
  fs::copy(folder(), scratch("copy"), fs::copy_options::recursive);
  up(encrypted());
  must_run({"table", "create", "secured"});
  await_upload();
  lose_machine();
  fs::copy(scratch("copy"), folder(), fs::copy_options::recursive);
  must_run(from(encrypted()));
  BOOST_TEST(must_run({"table", "list"}) == "secured\n");
}

BOOST_AUTO_TEST_CASE(a_copy_of_the_folder_does_not_take_the_bucket) {
  fill(encrypted());
  await_upload();
  down();
  fs::copy(folder(), scratch("copy"), fs::copy_options::recursive);
  expect_refusal(start_program({"regrow", "up", scratch("copy")}).wait(), 3, "the bucket");
  must_run({"up"});
  add_rows(10);
  await_upload();
}

BOOST_AUTO_TEST_CASE(a_lost_archive_or_backup_folder_comes_back_under_a_node_that_has_its_log) {
  fill(encrypted());
  await_upload();
  for (const auto& [role, lost] :
       {std::pair(Role::archiver, settings().archiver.dir), {Role::backupd, settings().backup.dir}}) {
    kill(role);
    fs::remove_all(lost);
    add_rows(10);
    expect_refusal(run({"up"}), 3, "--from");
    BOOST_TEST(!contains(must_run({"up", "--from", url() + '/'}), "fenced"));
    await_upload();
  }
  BOOST_TEST(status().number("/node/epoch") == 1);
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(wrong_usage_and_another_clusters_folder_change_nothing) {
  expect_refusal(run({"up", "--from", "db", "--dry-run"}), 2, "s3://");
  expect_refusal(run({"up", "--from", "https://example.invalid/db"}), 2, "s3://");
  expect_refusal(run({"up", "--from", ""}), 2, "s3://");
  expect_refusal(run({"up", "--from", url(), "--set", "store.url=" + Minio::url("other")}), 2, "store.url");
  expect_refusal(run(from({"store.keyfile=" + key_file()})), 2, "the nearest is store.key_file");
  BOOST_TEST(!fs::exists(folder()));

  const auto expect_untouched = [&](std::string_view words) {
    const std::string config = cli::read_text_file(paths().config());
    expect_refusal(run(from(encrypted())), 2, words);
    BOOST_TEST(cli::read_text_file(paths().config()) == config);
  };
  serve({});
  expect_untouched("in folders");
  TestCluster borrower;
  expect_refusal(borrower.run(from({"archiver.address=" + settings().archiver.address,
                                    "backup.address=" + settings().backup.address})),
                 3, "does not use " + url());
  down();
  expect_untouched("in folders");
  fs::remove_all(settings().node.log_dir);
  fs::remove_all(settings().node.data_dir);
  expect_untouched("in folders");
  BOOST_TEST(proxy.requests().empty());
  must_run({"set", "store.url=" + Minio::url("other")});
  expect_untouched(Minio::url("other"));
}

BOOST_AUTO_TEST_CASE(a_second_cluster_is_refused_a_prefix_in_use_and_can_take_another) {
  fill(encrypted());
  await_upload();
  TestCluster second;
  const Finished refused = second.run(up_command(encrypted()));
  expect_refusal(refused, 3, "--from");
  expect_refusal(refused, 3, "stay saved");
  expect_refusal(second.run({"up"}), 3, "--from");
  second.up({"store.url=" + Minio::url("second")});
  second.must_run({"table", "create", "other"});

  add_rows(10);
  await_upload();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(a_cluster_that_still_runs_is_fenced_and_writes_nothing_more) {
  fill(encrypted({"node.durability=remote"}));
  await_upload();
  TestCluster next;
  next.must_run(from(encrypted()));
  const auto of_first_start = [&] {
    std::vector<std::string> keys = object_keys();
    std::erase_if(keys, [](const std::string& key) { return !contains(key, "/00000001/"); });
    return keys;
  };
  const std::vector<std::string> before = of_first_start();
  BOOST_TEST(!before.empty());

  wait_until("the old node stops", [&] {
    run({"--timeout", "2", "put", "t", "late", "write"});
    return !paths().find_daemon(Role::node);
  });
  run({"--timeout", "2", "backup", "create"});
  run({"--timeout", "1", "down"});
  expect_refusal(run({"up"}), 3, "cannot start");
  const std::vector<std::string> after = of_first_start();
  BOOST_TEST(std::includes(before.begin(), before.end(), after.begin(), after.end()));

  BOOST_TEST((rows_of(next.connect()) == rows));
  rows["new"] = "history";
  next.must_run({"put", "t", "new", "history"});
  next.down();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(half_of_a_replaced_cluster_does_not_fence_its_successor) {
  fill(encrypted());
  await_upload();
  down();
  TestCluster next;
  next.must_run(from(encrypted()));
  for (const std::string& lost : {settings().archiver.dir, settings().backup.dir}) {
    fs::rename(lost, scratch("aside"));
    expect_refusal(run(from(encrypted())), 3, "cannot start");
    BOOST_TEST(!fs::exists(lost));
    fs::remove_all(lost);
    fs::rename(scratch("aside"), lost);
  }
  rows["new"] = "history";
  next.must_run({"put", "t", "new", "history"});
  next.must_run({"backup", "create"});
  next.down();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(nor_does_a_half_that_still_runs) {
  fill(encrypted());
  await_upload();
  kill(Role::archiver);
  fs::remove_all(settings().archiver.dir);
  TestCluster next;
  next.must_run(from(encrypted()));
  wait_until("the old backupd notices", [&] { return contains(http(Role::backupd, "/readyz"), " 503 "); });
  expect_refusal(run(from(encrypted())), 3, "regrow-backupd cannot start");
  BOOST_TEST(!fs::exists(settings().archiver.dir));
  rows["new"] = "history";
  next.must_run({"put", "t", "new", "history"});
  next.down();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(a_folder_cluster_moves_to_a_bucket_and_cannot_leave_it) {
  fill({});
  BOOST_TEST(
      status().json("/store") ==
      R"({"backups_pending":0,"encrypted":false,"lag_bytes":0,"lag_ms":0,"pending_bytes":0,"uploaded_lsn":0,"url":""})");
  BOOST_TEST(contains(must_run({"set", "store.url=" + url()}), "regrow-archiver and regrow-backupd"));
  BOOST_TEST(!contains(run({"down"}).errors, "warning"));
  must_run({"up"});
  await_upload();
  BOOST_TEST(status().json("/store/url") == '"' + url() + "/\"");
  down();
  for (const std::string& other : {std::string(), Minio::url("other")})
    expect_refusal(run({"up", "--set", "store.url=" + other}), 3, url());
  must_run({"up", "--set", "store.url=" + url()});
  expect_comeback({});
  must_run({"backup", "verify", "--deep"});
}

BOOST_AUTO_TEST_CASE(a_bucket_that_was_refused_can_be_unset_or_replaced) {
  fill({"store.key_file=" + key_file()});
  down();
  expect_refusal(run({"up", "--set", "store.url=s3://no-such-bucket/db"}), 3, "no-such-bucket");
  must_run({"up", "--set", "store.url="});
  must_run({"backup", "verify", "--deep"});
  down();
  up(encrypted());
  await_upload();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
