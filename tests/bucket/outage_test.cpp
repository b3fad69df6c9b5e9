// A bucket that is away or unreliable, and what status and the metrics say of it.

#include "tests/bucket/rows.hpp"

namespace regrow::test {
namespace {
namespace fs = std::filesystem;
using cli::Role;
using Fault = FaultProxy::Fault;

struct Unreliable : BucketWithRows {
  void await_warning() {
    wait_until("status warns", [&] { return contains(status().json("/warnings"), "upload"); });
  }

  // About one request in five meets one of these.
  void make_flaky() {
    unsigned seed = 0;
    for (const Fault& fault : {Fault::error(500, "InternalError"), Fault::error(503, "SlowDown"),
                               Fault::cut_before(), Fault::cut_after(), Fault::cut_answer(100)}) {
      proxy.inject(
          [dice = std::mt19937(++seed)](const FaultProxy::Request&) mutable { return dice() % 25 == 0; },
          fault, FaultProxy::kAlways);
    }
  }

  void lose_data_file() const {
    for (const fs::directory_entry& file : fs::directory_iterator(settings().node.data_dir)) fs::remove(file);
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(outage, Unreliable)

BOOST_AUTO_TEST_CASE(no_transaction_fails_and_uploading_catches_up) {
  load({}, encrypted({"node.durability=remote"}));
  await_upload();
  Running clients = start_clients();
  await_commits();

  proxy.set_outage(FaultProxy::Outage::refuse);
  await_warning();
  const Finished during = status();
  BOOST_TEST(during.json("/protected") == "true");
  BOOST_TEST(during.number("/store/lag_bytes") > 0);
  BOOST_TEST(during.number("/store/lag_ms") > 0);
  BOOST_TEST(metric(Role::archiver, "regrow_store_up") == 0);
  BOOST_TEST(metric(Role::archiver, "regrow_archiver_upload_lag_seconds{database=") > 0);

  kill(Role::archiver);
  must_run({"up"});
  await_commits();
  proxy.set_outage(FaultProxy::Outage::hang);
  await_commits();
  BOOST_TEST(status().number("/store/uploaded_lsn") <= during.number("/store/uploaded_lsn"));
  expect_no_errors(clients);

  proxy.set_outage(FaultProxy::Outage::none);
  await_upload();
  wait_until("the warning ends", [&] { return !contains(status().json("/warnings"), "upload"); });
  lose_machine();
  must_run(from(encrypted()));
  expect_nothing_lost();
}

BOOST_AUTO_TEST_CASE(down_warns_of_what_the_bucket_lacks_and_the_next_start_uploads_it) {
  fill(encrypted());
  await_upload();
  BOOST_TEST(!contains(must_run({"backup", "list"}), "not yet"));
  proxy.set_outage(FaultProxy::Outage::refuse);
  add_rows(100);
  must_run({"backup", "create", "--from-node"});
  await_warning();
  BOOST_TEST(status().number("/store/backups_pending") == 1);
  BOOST_TEST(contains(must_run({"backup", "list"}), "not yet"));
  BOOST_TEST(contains(must_run({"backup", "list", "--json"}), "\"in_bucket\":false"));
  BOOST_TEST(contains(must_run({"status"}), "of archive, 1 backup\n"));
  expect_refusal(run({"down"}), 0, "of log and 1 backup");

  must_run({"up"});
  add_rows(10);
  proxy.set_outage(FaultProxy::Outage::none);
  await_upload();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(nothing_is_promised_until_a_backup_is_in_the_bucket) {
  proxy.inject(FaultProxy::matching("PUT", ".manifest"), Fault::error(500, "InternalError"),
               FaultProxy::kAlways);
  serve(encrypted());
  wait_until("the log is uploaded",
             [&] { return metric(Role::archiver, "regrow_archiver_uploaded_lsn") > 0; });
  const Finished early = status();
  BOOST_TEST(early.number("/store/uploaded_lsn") == 0);
  BOOST_TEST(early.number("/store/lag_bytes") > 0);
  proxy.clear_faults();
  await_upload();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(log_goes_on_while_deletes_are_denied_and_status_warns) {
  for (const FaultProxy::Match& removal :
       {FaultProxy::matching("DELETE"), FaultProxy::matching("POST", "delete")})
    proxy.inject(removal, Fault::error(403, "AccessDenied"), FaultProxy::kAlways);
  serve(encrypted({"archiver.run_size=64KiB", "store.upload_interval=20ms"}));
  wait_until("status warns", [&] {
    add_rows(50);
    return contains(status().json("/warnings"), "s3:DeleteObject");
  });
  add_rows(200);
  await_upload();
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(status_warns_of_versioning_and_claims_nothing_of_a_bucket_that_has_lost_its_objects) {
  const Minio::Reply versioned =
      minio.request("PUT", fmt::format("/{}?versioning=", Minio::kBucket),
                    "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>");
  BOOST_TEST_REQUIRE(versioned.status == 200);
  serve(encrypted());
  await_upload();
  wait_until("status warns",
             [&] { return contains(status().json("/warnings"), "NoncurrentVersionExpiration"); });
  must(minio.bucket("db")->remove(object_keys()));
  wait_until("nothing is claimed", [&] {
    const Finished now = status();
    return now.number("/store/uploaded_lsn") == 0 && contains(now.json("/warnings"), "has lost objects");
  });
}

BOOST_AUTO_TEST_CASE(errors_and_cut_connections_stop_neither_uploads_nor_a_comeback) {
  make_flaky();
  fill(encrypted());
  await_upload();
  BOOST_TEST(of_both("regrow_store_retries_total") > 0);
  expect_comeback(encrypted({"store.cache_size=0"}));
  await_restores(1);
  must_run({"check"});
  must_run({"backup", "verify", "--deep"});
  BOOST_TEST(of_both("regrow_store_retries_total") > 0);
}

BOOST_AUTO_TEST_CASE(without_a_cache_a_lost_data_disk_is_restored_from_the_bucket_once_that_is_back) {
  fill(encrypted({"store.cache_size=0", "node.buffer_pool=512KiB"}));
  add_rows(600);
  await_upload();
  wait_until("the caches are empty", [&] { return of_both("regrow_store_cache_bytes") == 0; });
  proxy.set_outage(FaultProxy::Outage::refuse);
  lose_data_file();
  Running reader = start({"--timeout", "100", "scan", "t"});
  wait_until("a read of the bucket fails",
             [&] { return metric(Role::backupd, "regrow_store_failures_total") > 0; });
  proxy.clear_requests();
  proxy.set_outage(FaultProxy::Outage::none);
  const Finished read = reader.wait();
  BOOST_TEST(read.status == 0, read.errors);
  await_restores(1);
  expect_rows();
  for (const char* kind : {".img", ".run"})
    BOOST_TEST(!proxy.requests(FaultProxy::matching("GET", kind)).empty());
  must_run({"check"});
}

BOOST_AUTO_TEST_CASE(the_metrics_count_every_request) {
  fill(encrypted());
  await_upload();
  must_run({"backup", "verify"});
  wait_until("both count alike", [&] {
    return of_both("regrow_store_requests_total") == static_cast<double>(proxy.requests().size());
  });
  std::size_t stored = 0;
  for (const auto& [key, bytes] : objects()) stored += bytes.size();
  BOOST_TEST(of_both("regrow_store_sent_bytes_total") >= stored);
  BOOST_TEST(of_both("regrow_store_received_bytes_total") > stored / 2);
  BOOST_TEST(of_both("regrow_store_requests_total{kind=\"put\"") >= object_keys().size());
  BOOST_TEST(of_both("regrow_store_up") == 2);
}

BOOST_AUTO_TEST_CASE(no_secret_is_in_a_log_the_status_or_a_metric) {
  const std::string token = "session-token-5c1d9e";
  const std::string key_text = cli::read_text_file(key_file());
  const std::string store_key = key_text.substr(key_text.find("secret-key:") + 11, 40);
  fill(encrypted());
  await_upload();
  down();
  // MinIO does not know it, so every request fails.
  ::setenv("AWS_SESSION_TOKEN", token.c_str(), 1);
  std::string shown = run({"up"}).errors;
  add_rows(10);
  await_warning();

  shown += must_run({"status"}) + status().output + run({"backup", "verify"}).errors + http(Role::node, "/");
  for (const Role role : cli::kRoles) shown += http(role, "/metrics") + http(role, "/readyz");
  shown += run({"--timeout", "1", "down"}).errors + cli::read_text_file(paths().config());
  for (const Role role : cli::kRoles) shown += cli::read_text_file(paths().log_file(role));
  BOOST_TEST(contains(proxy.requests().back().head, token));
  for (const std::string& secret :
       {token, store_key, std::string(Minio::kSecretKey), std::string("Signature=")})
    BOOST_TEST(!contains(shown, secret), secret);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
