// store.key_file, with a bucket and with folders.

#include <csignal>
#include <fstream>
#include <set>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "tests/bucket/rows.hpp"

namespace regrow::test {
namespace {
namespace fs = std::filesystem;

constexpr const char* kTable = "Zq7TableXw93Kd";
constexpr const char* kKey = "Jv4KeyPm82RtB6";

struct Secretive : BucketWithRows {
  // Leaves the table's name, the key and the value in an image, in a run and in the tail.
  void store_secrets(const Words& settings) {
    fill(settings);
    for (const char* suffix : {"1", "2"}) {
      const std::string table = kTable + std::string(suffix);
      must_run({"table", "create", table});
      must(connect().put(table, kKey, rows.begin()->second));
      if (*suffix == '2') break;
      must_run({"backup", "create", "--from-node"});
      add_rows(100);
    }
    wait_until("all is archived", [&] { return status().number("/archiver/lag_bytes") == 0; });
  }

  Objects local_files() const {
    Objects files;
    for (const std::string& top : {settings().archiver.dir, settings().backup.dir}) {
      for (const fs::directory_entry& entry : fs::recursive_directory_iterator(top)) {
        if (entry.is_regular_file()) files[entry.path()] = cli::read_text_file(entry.path());
      }
    }
    return files;
  }

  // Such as "value in .run".
  std::set<std::string> secrets_in(const Objects& files) const {
    const std::map<std::string, Bytes> secrets{
        {"table", kTable}, {"key", kKey}, {"value", rows.begin()->second.substr(500, 16)}};
    std::set<std::string> found;
    for (const auto& [name, bytes] : files) {
      for (const auto& [kind, secret] : secrets) {
        if (contains(bytes, secret))
          found.insert({kind, kind + " in " + fs::path(name).extension().string()});
      }
    }
    return found;
  }

  std::string largest(std::string_view ending) const {
    std::pair<std::size_t, std::string> best;
    for (const auto& [key, bytes] : objects()) {
      if (key.ends_with(ending)) best = std::max(best, {bytes.size(), key});
    }
    BOOST_REQUIRE_MESSAGE(best.first > 0, "there is no " << ending);
    return best.second;
  }

  // A second call undoes it.
  void flip_byte(const std::string& key) const {
    Bytes bytes = objects().at(key);
    bytes[bytes.size() / 2] ^= 1;
    put_object(key, bytes);
  }

  // With a variable that the other daemon lacks, as on a host of its own.
  void expect_mismatch(const std::string& program, const std::string& variable, std::string_view warning) {
    must_run({"init"});
    must_run({"set", "store.url=" + url()});
    const Running apart =
        start_program({"/usr/bin/env", variable, program_path(program), "--config", paths().config()});
    wait_until("it is up", [&] {
      return start_program({program, "--config", paths().config(), "--probe"}).wait().status == 0;
    });
    up();
    must_run({"table", "create", kTable});
    must_run({"backup", "create", "--from-node"});
    wait_until("status warns", [&] { return contains(status().output, warning); });
    for (int i = 0; i < 2; ++i) {
      must_run({"put", kTable, kKey, std::to_string(i)});
      const double end = status().number("/node/durable_lsn");
      wait_until("the log is uploaded, or the archiver says why not", [&] {
        return metric(cli::Role::archiver, "regrow_archiver_uploaded_lsn") >= end ||
               (status().number("/archiver/lag_bytes") == 0 &&
                contains(status().output, "the archiver cannot upload"));
      });
    }
    BOOST_TEST(status().number("/store/uploaded_lsn") == 0);
    BOOST_TEST(object_keys(".img").empty());
    must(cli::stop_cluster(paths(), SIGKILL));
  }

  // As the warning advises.
  void expect_recovery(const Words& mended) {
    fs::remove_all(settings().backup.dir);
    up(mended);
    await_upload();
    lose_machine();
    must_run(from(mended));
    BOOST_TEST(must_run({"get", kTable, kKey}).starts_with("1"));
  }

  void expect_key_refusals() {
    must_run({"keygen", scratch("other.key")});
    expect_refusal(run({"up", "--set", "store.key_file=" + scratch("other.key")}), 3, "the wrong key");
    expect_refusal(run({"up", "--set", "store.key_file=" + scratch("missing.key")}), 3, "missing.key");
    expect_refusal(run({"up", "--set", "store.key_file="}), 3, "store.key_file");
    must_run({"up", "--set", "store.key_file=" + key_file()});
    must_run({"backup", "verify", "--deep"});
  }
};

// A key ends in SERIAL-NAME.
std::string name_of(const std::string& key) { return key.substr(key.find('-') + 1); }

}  // namespace

BOOST_FIXTURE_TEST_SUITE(encryption, Secretive)

BOOST_AUTO_TEST_CASE(without_a_key_the_search_finds_what_is_stored) {
  store_secrets({"store.url=" + url()});
  await_upload();
  BOOST_TEST(contains(must_run({"status"}), "not encrypted"));
  for (const std::set<std::string>& found : {secrets_in(objects()), secrets_in(local_files())}) {
    for (const char* secret : {"table", "key", "value in .run", "value in .img"})
      BOOST_TEST(found.contains(secret), secret);
  }
  BOOST_TEST(secrets_in(objects()).contains("value in .tail"));

  down();
  expect_refusal(run({"up", "--set", "store.key_file=" + key_file()}), 3, "store.key_file");
}

BOOST_AUTO_TEST_CASE(with_a_key_it_finds_nothing_and_only_that_key_starts_the_cluster) {
  store_secrets(encrypted());
  await_upload();
  BOOST_TEST(status().json("/store/encrypted") == "true");
  for (const char* kind : {".run", ".img", ".tail"}) BOOST_TEST(!object_keys(kind).empty());
  BOOST_TEST(secrets_in(objects()).empty());
  BOOST_TEST(secrets_in(local_files()).empty());
  down();
  expect_key_refusals();
}

BOOST_AUTO_TEST_CASE(folders_are_encrypted_too) {
  store_secrets({"store.key_file=" + key_file()});
  BOOST_TEST(contains(must_run({"status"}), "folders, encrypted"));
  down();
  BOOST_TEST(secrets_in(local_files()).empty());
  expect_key_refusals();

  down();
  for (const std::string& lost : {settings().node.log_dir, settings().node.data_dir}) fs::remove_all(lost);
  must_run({"up", "--takeover"});
  expect_rows();
  BOOST_TEST(proxy.requests().empty());
}

BOOST_AUTO_TEST_CASE(verify_finds_a_changed_byte_that_the_cache_would_hide) {
  fill(encrypted());
  await_upload();
  must_run({"backup", "verify"});
  for (const char* kind : {".run", ".img"}) {
    const std::string key = largest(kind);
    flip_byte(key);
    const Finished verified = run({"backup", "verify"});
    BOOST_TEST((verified.status == 1 && contains(verified.output, name_of(key))),
               key << ": " << verified.output << verified.errors);
  }
}

BOOST_AUTO_TEST_CASE(verify_reports_and_mends_what_the_daemons_still_have) {
  // A scrub would mend some first.
  serve(encrypted({"archiver.scrub_rate=0", "backup.scrub_rate=0"}));
  add_rows(20);
  await_upload();
  for (const char* kind : {".tail", ".control", ".database", ".manifest", "store.key"}) {
    const std::string key = largest(kind);
    flip_byte(key);
    const Finished verified = run({"backup", "verify"});
    BOOST_TEST((verified.status == 1 && contains(verified.output, name_of(key))),
               key << ": " << verified.output << verified.errors);
    await_upload();
    must_run({"backup", "verify"});
  }
  expect_comeback(encrypted());
}

BOOST_AUTO_TEST_CASE(a_comeback_does_not_pass_over_a_changed_byte_in_the_tail) {
  serve(encrypted());
  add_rows(20);
  await_upload();
  add_rows(1);
  await_upload();
  lose_machine();
  const std::string piece = largest(".tail");
  flip_byte(piece);
  expect_refusal(run(from(encrypted())), 3, name_of(piece));
  flip_byte(piece);
  must_run(from(encrypted()));
  expect_rows();
}

BOOST_AUTO_TEST_CASE(a_mistyped_setting_never_leaves_it_in_plain_text) {
  const std::string bucket = "store.url=" + url();
  expect_refusal(run(up_command({bucket, "store.keyfile=" + key_file()})), 2,
                 "the nearest is store.key_file");
  ::setenv("REGROW_STORE_KEYFILE", key_file().c_str(), 1);
  const Finished with_variable = run(up_command({bucket}));
  ::unsetenv("REGROW_STORE_KEYFILE");
  expect_refusal(with_variable, 2, "REGROW_STORE_KEY_FILE");
  fs::create_directories(folder());
  for (const char* typo : {"[store]\nkey-file = ", "[stroe]\nkey_file = "}) {
    std::ofstream(paths().config()) << typo << fs::path(key_file()) << '\n';
    expect_refusal(run(up_command({bucket})), 2, "the nearest is store.key_file");
  }
  fs::remove(paths().config());
  expect_refusal(run(up_command({bucket, "store.key_file=" + scratch("stroe.key")})), 3, "stroe.key");
  expect_refusal(run({"up"}), 3, "stroe.key");
  BOOST_TEST(object_keys().empty());
}

BOOST_AUTO_TEST_CASE(a_backupd_without_the_archivers_key_file_uploads_nothing) {
  expect_mismatch("regrow-archiver", "REGROW_STORE_KEY_FILE=" + key_file(), "only the archiver has");
  BOOST_TEST(
      !std::ranges::any_of(objects(), [](const auto& object) { return contains(object.second, kTable); }));
  std::vector<std::string> of_backupd = object_keys();
  std::erase_if(of_backupd, [](const std::string& key) { return !key.starts_with("backup/"); });
  must(minio.bucket("db")->remove(of_backupd));
  expect_recovery(encrypted());
}

BOOST_AUTO_TEST_CASE(an_archiver_without_the_key_file_of_backupd_does_not_start) {
  must_run({"init"});
  must_run({"set", "store.url=" + url()});
  const Running apart = start_program({"/usr/bin/env", "REGROW_STORE_KEY_FILE=" + key_file(),
                                       program_path("regrow-backupd"), "--config", paths().config()});
  wait_until("it is up", [&] {
    return start_program({"regrow-backupd", "--config", paths().config(), "--probe"}).wait().status == 0;
  });
  expect_refusal(run({"up"}), 3, "must not put plain text");
  BOOST_TEST(std::ranges::none_of(object_keys(),
                                  [](const std::string& key) { return key.starts_with("archive/"); }));
  up(encrypted());
  await_upload();
}

BOOST_AUTO_TEST_CASE(daemons_with_different_urls_upload_nothing) {
  expect_mismatch("regrow-backupd", "REGROW_STORE_URL=" + url() + "/typo", "the same store.url");
  // That backupd might have had a key.
  BOOST_TEST(object_keys(".tail").empty());
  expect_recovery({});
}

BOOST_AUTO_TEST_CASE(a_new_key_rewrites_only_the_wrapped_keys) {
  fill(encrypted());
  await_upload();
  down();
  const Objects before = objects();
  const std::string new_key = "store.key_file=" + scratch("new.key");
  must_run({"keygen", scratch("new.key")});
  proxy.clear_requests();
  must_run({"up", "--set", new_key, "--set", "store.previous_key_file=" + key_file()});
  BOOST_TEST(proxy.requests(FaultProxy::matching("PUT", "store.key")).size() == 2);
  down();

  const Objects after = objects();
  for (const auto& [key, bytes] : before) {
    if (!key.ends_with(".run") && !key.ends_with(".img") && !key.ends_with(".manifest")) continue;
    BOOST_TEST((after.at(key) == bytes), key);
    BOOST_TEST(proxy.requests(FaultProxy::matching("PUT", name_of(key))).empty(), key);
  }
  must_run({"up", "--set", "store.previous_key_file="});
  lose_machine();
  expect_refusal(run(from(encrypted())), 3, "store.key");
  must_run(from({new_key}));
  expect_rows();
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
