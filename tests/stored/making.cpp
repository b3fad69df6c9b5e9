// Stores the clusters of the current format version: build/tests/test_stored --run_test=making

#include <csignal>
#include <fstream>
#include <random>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "common/format/file_header.hpp"
#include "common/wire/access.hpp"
#include "tests/stored/stored_cluster.hpp"

namespace regrow::test {
namespace fs = std::filesystem;
namespace {

struct Maker : StoredCluster {
  void save(const std::string& name, ByteView bytes) const {
    fs::create_directories(fs::path(scratch(name)).parent_path());
    std::ofstream(scratch(name), std::ios::binary) << bytes;
  }

  void expect(const std::string& name, const Rows& expected) const {
    std::string text;
    for (const auto& [key, value] : expected) text += fmt::format("{}\t{}\n", key, value);
    save("expected/" + name, text);
  }

  Bytes words(std::size_t size) {
    Bytes text;
    while (text.size() < size) text += fmt::format("word number {} ", random() % 20);
    return text;
  }

  // Inserts, replaces, patches and deletes, with a value of several pages now and then.
  void change(client::Client node, Rows& model, int count) {
    for (int i = 0; i < count; ++i) {
      const Bytes key = fmt::format("key-{:04}", random() % 500);
      if (model.contains(key) && random() % 3 == 0) {
        must(node.del("t", key));
        model.erase(key);
      } else if (model.contains(key) && random() % 2 == 0) {
        client::Batch batch;
        batch.patch("t", key, 2, "patch");
        must(node.execute(batch));
        model[key].replace(2, 5, "patch");
      } else {
        must(node.put("t", key, model[key] = words(random() % 80 == 0 ? 20'000 : 10 + random() % 400)));
      }
    }
  }

  void make(const std::string& name, Words settings) {
    const fs::path file = archive(std::to_string(kFormatVersion), name);
    BOOST_REQUIRE_MESSAGE(!fs::exists(file), file << " exists, and a released one must never change");
    const bool has_bucket = !settings.empty();
    settings.insert(settings.end(),
                    {"archiver.run_size=16KiB", "node.log_limit=4MiB", "backup.retention=36500d"});
    up(settings);
    for (const char* table : {"t", "dropped"}) must_run({"table", "create", table});
    change(connect(), rows, 500);
    must_run({"table", "drop", "dropped"});
    must_run({"backup", "create", "--from-node"});
    change(connect(), rows, 100);
    must_run({"mark", "marked"});
    expect("marked", rows);
    make_clone();

    down();
    fs::remove_all(scratch("db/log"));
    must_run({"up", "--takeover"});
    change(connect(), rows, 200);
    must_run({"backup", "create"});
    change(connect(), rows, 150);
    wait_until("runs have been merged",
               [&] { return metric(cli::Role::archiver, "regrow_archiver_merges_total") > 0; });
    if (has_bucket) {
      await_upload();
      expect("uploaded", rows);
      proxy.set_outage(FaultProxy::Outage::refuse);
    }
    change(connect(), rows, 100);

    client::Transaction open = connect().begin();
    must(open.put("t", "never committed", words(100)));
    must(open.del("t", rows.begin()->first));
    must(connect().put("t", "last", rows["last"] = "of all"));
    wait_until("all is archived", [&] { return status().number("/archiver/lag_bytes") == 0; });
    must(cli::stop_cluster(paths(), SIGKILL));
    expect("end", rows);

    Words command{"--create", "--gzip", "--owner=0", "--group=0", "--numeric-owner", "--exclude=db/run",
                  "--file",   file,     "db",        "expected",  "clone.id"};
    if (has_bucket) {
      for (const auto& [key, bytes] : objects()) save("objects/" + key, bytes);
      command.insert(command.end(), {"objects", "store.key"});
    }
    fs::create_directories(file.parent_path());
    tar(command);
  }

  void make_clone() {
    must_run({"clone", scratch("clone"), "--at", "marked"});
    Rows cloned = rows;
    change(connect_to_clone(), cloned, 60);
    expect("clone", cloned);
    save("clone.id", format_database_id(must(connect_to_clone().status()).identity.database));
    run_on_clone({"down"});
  }

  Rows rows;
  std::mt19937 random{1};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(making, Maker, *boost::unit_test::disabled())

BOOST_AUTO_TEST_CASE(in_folders) { make("folder", {}); }

BOOST_AUTO_TEST_CASE(in_a_bucket) { make("bucket", {"store.url=" + url(), "store.key_file=../store.key"}); }

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
