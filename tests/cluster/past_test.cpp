#include <boost/test/unit_test.hpp>
#include <random>

#include "cluster/admin/history/point.hpp"
#include "cluster/admin/peers/peer_channel.hpp"
#include "common/format/log_record.hpp"
#include "tests/cluster/cloning.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;

// A source that remembers what it held after each commit.
struct Remembering : Cloning {
  void write(int commits) {
    for (; commits > 0; --commits) {
      Rows rows = states.back();
      client::Batch batch;
      for (auto left = 1 + random() % 6; left > 0; --left) {
        const Bytes key = fmt::format("{:03}", random() % 200);
        if (random() % 4 == 0) {
          rows.erase(key);
          batch.del("t", key);
          continue;
        }
        Bytes& value = rows[key] = Bytes(random() % (random() % 30 == 0 ? 20'000 : 600), '\0');
        for (char& byte : value) byte = static_cast<char>(random());
        batch.put("t", key, value);
      }
      batch.put("t", "commit", rows["commit"] = std::to_string(states.size()));
      must(db.execute(batch));
      states.push_back(std::move(rows));
    }
  }

  Rows rows_at(const std::string& point) {
    clone("c", {"--at", point});
    Rows rows = rows_of(connect_to("c"));
    BOOST_TEST(rows_of(connect_to("c"), "open").empty());
    must_run_on("c", {"check"});
    drop("c");
    return rows;
  }

  static std::string unquoted(const std::string& json) { return json.substr(1, json.size() - 2); }

  client::Client db = [this] {
    client::Client node = serve({"archiver.run_size=16KiB"});
    must(node.create_table("open"));
    return node;
  }();
  std::mt19937 random{5};
  std::vector<Rows> states{1};
};

BOOST_FIXTURE_TEST_SUITE(the_past, Remembering)

BOOST_AUTO_TEST_CASE(twenty_random_points_survive_merging) {
  constexpr int kRounds = 12;
  std::map<std::string, std::size_t> marks;
  for (int round = 0; round < kRounds; ++round) {
    client::Transaction open = db.begin();
    must(open.put("open", "never", "committed"));
    write(20);
    const std::string name = fmt::format("round-{}", round);
    must(db.mark(name));
    marks[name] = states.size() - 1;
    if (round % 4 == 1) must_run({"backup", "create"});
    write(20);
  }
  wait_until("runs are merged", [&] {
    const auto archive = must(client::archiver_status(settings().archiver.address)).at(0);
    return archive.runs < archive.sorted_lsn.value / settings().archiver.run_size / 3;
  });

  const Finished commits = run({"history", "--table", "t", "--limit", "0", "--json"});
  for (int i = 0; i < 20; ++i) {
    std::size_t state = 1 + random() % (states.size() - 1);
    const std::string event = fmt::format("/{}/", states.size() - 1 - state);
    std::string point = commits.json(event + "after");
    if (i % 4 == 1) point = unquoted(commits.json(event + "time"));
    if (i % 4 == 2) point = commits.json(event + "before"), --state;
    if (i % 4 == 3) state = marks.at(point = fmt::format("round-{}", random() % kRounds));
    BOOST_CHECK_MESSAGE(rows_at(point) == states[state], "at " << point << ", after commit " << state);
  }
}

BOOST_AUTO_TEST_CASE(both_ends_of_each_advertised_range_restore_and_nothing_between_them) {
  down();
  up({"archiver.run_size=16KiB", "archiver.merge=false"});
  write(100);
  Words runs;
  wait_until("there are runs", [&] {
    runs.clear();
    for (const auto& entry : fs::recursive_directory_iterator(settings().archiver.dir)) {
      if (entry.path().extension() == ".run") runs.push_back(entry.path());
    }
    return runs.size() >= 6;
  });
  const Finished early = run({"history", "--table", "t", "--limit", "0", "--json"});
  std::sort(runs.begin(), runs.end());
  fs::remove(runs[3]);
  wait_until("a backup follows the hole", [&] {
    return contains(run({"backup", "list", "--json"}).json("/restorable"), "},{");
  });
  write(10);
  const Finished late = run({"history", "--table", "t", "--limit", "10", "--json"});
  const Finished list = run({"backup", "list", "--json"});

  // The commits that end at or below an LSN.
  const auto count = [&](double lsn) {
    std::size_t commits = 0;
    for (int i = 0; i < 100; ++i) commits += early.number(fmt::format("/{}/after", i)) <= lsn ? 1 : 0;
    for (int i = 0; i < 10; ++i) commits += late.number(fmt::format("/{}/after", i)) <= lsn ? 1 : 0;
    return commits;
  };
  for (const std::string end : {"/restorable/0/to_", "/restorable/1/from_", "/restorable/1/to_"}) {
    const Rows& held = states.at(count(list.number(end + "lsn")));
    BOOST_CHECK_MESSAGE(rows_at(list.json(end + "lsn")) == held, end);
    BOOST_CHECK_MESSAGE(rows_at(unquoted(list.json(end + "time"))) == held, end);
  }
  for (const std::string start : {"lsn", "time"}) {
    const std::string point = list.json("/restorable/0/from_" + start);
    clone(start, {"--at", start == "lsn" ? point : unquoted(point)});
    BOOST_TEST(must_run_on(start, {"table", "list"}).empty());
  }

  const std::size_t last_kept = count(list.number("/restorable/0/to_lsn"));
  for (const std::size_t lost : {last_kept + 2, std::size_t{90}}) {
    const std::string event = fmt::format("/{}/", 100 - lost);
    for (const std::string& point : {early.json(event + "after"), unquoted(early.json(event + "time"))}) {
      const Finished refused = run({"clone", scratch("c"), "--at", point});
      BOOST_TEST((refused.status == 3 && contains(refused.errors, "regrow backup list")), refused.errors);
      BOOST_TEST(!fs::exists(scratch("c")));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_time_in_the_window_restores_though_its_last_commit_lies_before_every_backup) {
  down();
  up({"archiver.run_size=16KiB", "backup.retention=1s"});
  write(5);
  const std::string last_commit = run({"history", "--json"}).json("/0/after");
  client::Transaction open = db.begin();
  must(open.put("open", "never", Bytes(50'000, 'x')));
  open.rollback();
  wait_until("it is rolled back", [&] { return node_status().open_transactions == 0; });
  must(db.mark("m"));
  must_run({"backup", "create"});
  wait_until("the older backups have gone", [&] {
    return run({"backup", "list", "--json"}).number("/restorable/0/from_lsn") > std::stod(last_commit);
  });
  const Finished list = run({"backup", "list", "--json"});
  for (const std::string& point : {unquoted(list.json("/restorable/0/from_time")), std::string("now")})
    BOOST_CHECK_MESSAGE(rows_at(point) == states.back(), point);
}

BOOST_AUTO_TEST_CASE(a_time_needs_an_offset_and_the_point_chosen_is_printed) {
  write(3);
  const Finished commits = run({"history", "--json"});
  const std::string utc = unquoted(commits.json("/1/time"));
  const std::string bare = utc.substr(0, utc.size() - 1);
  for (const Words& command : {Words{"clone", scratch("c"), "--at", bare},
                               Words{"recover", "t", "--at", bare}, Words{"history", "--since", bare}}) {
    const Finished refused = run(command);
    BOOST_TEST(refused.status == 2);
    BOOST_TEST((contains(refused.errors, utc) && contains(refused.errors, bare + "+01:00")), refused.errors);
  }
  BOOST_TEST(run({"clone", scratch("c"), "--at", "2999-01-01T00:00:00Z"}).status == 2);
  BOOST_TEST(run({"clone", scratch("c"), "--at", "2001-01-01T00:00:00Z"}).status == 3);
  BOOST_TEST(run({"clone", scratch("c"), "--at", "99999999999"}).status == 2);
  BOOST_TEST(run({"clone", scratch("c"), "--at", "yesterday"}).status == 1);
  BOOST_TEST(run({"clone", scratch("c"), "--at", ""}).status == 2);
  BOOST_TEST(!fs::exists(scratch("c")));

  constexpr std::uint64_t kTwoHoursUs = 7'200'000'000;
  std::string eastern = cli::format_precise_time(must(cli::parse_time(utc, 0)) + kTwoHoursUs);
  eastern.replace(eastern.size() - 1, 1, "+02:00");
  const Finished cloned = start_program({"/usr/bin/env", "TZ=XYZ-9", program_path("regrow"), "-c", folder(),
                                         "clone", scratch("c"), "--at", eastern})
                              .wait();
  BOOST_TEST(contains(cloned.output, utc + ", LSN " + commits.json("/1/after")),
             cloned.output << cloned.errors);
  BOOST_CHECK(rows_of(connect_to("c")) == states[2]);
}

BOOST_AUTO_TEST_CASE(a_time_among_commits_that_are_stamped_in_the_future_is_refused) {
  write(3);
  const Finished commits = run({"history", "--json"});
  kill(cli::Role::node);

  // The test plays a node whose clock is a day ahead.
  const client::ArchiveStatus archive = must(client::archiver_status(settings().archiver.address)).at(0);
  Bytes body;
  append_commit_info(body, {.unix_us = cli::now_us() + 86'400'000'000});
  Bytes records;
  append_record(records, {.type = RecordType::commit, .lsn = archive.durable_lsn, .body = body});
  client::ArchiverChannel channel = must(client::open_archiver(settings().archiver.address, {}));
  must(channel.ask<Lsn>(archive.identity,
                        archiver::Append::sealed(archive.identity.database, archive.durable_lsn, records)));

  const Finished refused = run({"clone", scratch("c"), "--at", "now"});
  BOOST_TEST((refused.status == 2 && contains(refused.errors, "in the future")), refused.errors);
  BOOST_CHECK(rows_at(unquoted(commits.json("/1/time"))) == states[2]);
  BOOST_CHECK(rows_at(commits.json("/0/after")) == states[3]);
}

BOOST_AUTO_TEST_CASE(history_filters_commits_and_marks) {
  must(db.create_table("123"));
  must(db.put("123", "k", Bytes(5000, 'x')));
  const std::string marked = must_run({"mark", "1.5"});
  must(db.put("t", "k", "small"));
  BOOST_TEST(run({"mark", "4711"}).status == 2);
  BOOST_TEST(fails_with(db.mark("two\nlines"), Errc::invalid_argument));
  must(db.mark("4711"));

  const Finished all = run({"history", "--json"});
  BOOST_TEST(all.json("/0/name") == R"("4711")");
  BOOST_TEST(all.json("/3/tables") == R"(["123"])");
  BOOST_TEST(all.number("/3/bytes") == 5001);
  BOOST_TEST(marked ==
             fmt::format("marked 1.5 at {}, LSN {}\n", unquoted(all.json("/2/time")), all.json("/2/after")));
  const auto expect = [&](Words filters, const std::vector<int>& events) {
    filters.insert(filters.begin(), {"history", "--json"});
    std::string wanted;
    for (const int event : events)
      wanted += (wanted.empty() ? "" : ",") + all.json(fmt::format("/{}", event));
    BOOST_TEST(run(filters).json("") == '[' + wanted + ']');
  };
  expect({"--marks"}, {0, 2});
  expect({"--table", "123"}, {3, 4});
  expect({"--table", "none"}, {});
  expect({"--min-size", "4KiB", "--since", "1h ago"}, {3});
  expect({"--limit", "2"}, {0, 1});
  expect({"--since", unquoted(all.json("/3/time")), "--until", unquoted(all.json("/1/time"))}, {1, 2, 3});
  BOOST_TEST(run({"history", "--limit", "-1"}).status == 2);

  BOOST_TEST(rows_at("1.5").empty());
  BOOST_TEST(rows_at("mark:4711").size() == 1);
  clone("empty", {"--at", "0"});
  BOOST_TEST(must_run_on("empty", {"table", "list"}).empty());
}

BOOST_AUTO_TEST_CASE(history_finds_whatever_destroyed_much_and_says_what_it_was) {
  down();
  up({"archiver.run_size=1MiB"});
  for (int first = 0; first < 2000; first += 50) {
    client::Batch batch;
    for (int i = first; i < first + 50; ++i) batch.put("t", fmt::format("{:04}", i), Bytes(1000, 'x'));
    must(db.execute(batch));
  }
  for (const char* key : {"a", "b"}) must(db.put("open", key, Bytes(200'000, 'x')));
  must(db.delete_range("t", {}));
  client::Batch batch;
  batch.del("open", "a");
  batch.del("open", "absent");
  batch.put("open", "c", "");
  must(db.execute(batch));
  must(db.put("open", "b", ""));
  must(db.drop_table("t"));
  must(db.create_table("t"));

  const Finished found = run({"history", "--min-size", "100KiB", "--json"});
  BOOST_TEST(found.json("/0/change") == R"("drop")");
  const auto expect = [&](int event, double written, double deleted, double bytes) {
    BOOST_TEST(found.number(fmt::format("/{}/rows_written", event)) == written);
    BOOST_TEST(found.number(fmt::format("/{}/rows_deleted", event)) == deleted);
    BOOST_TEST(found.number(fmt::format("/{}/bytes", event)) == bytes);
  };
  expect(1, 1, 0, 200'001);
  expect(2, 1, 1, 200'002);
  expect(3, 0, 2000, 2000 * 1004);
  const std::string text = must_run({"history", "--limit", "5"});
  for (const char* what : {"0 B  create table t\n", "-  drop table t\n", "commit to t: 2,000 rows deleted\n",
                           "commit to open: 1 row written, 1 row deleted\n"})
    BOOST_TEST(contains(text, what), text);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
