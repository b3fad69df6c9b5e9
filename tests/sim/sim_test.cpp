#include <boost/test/unit_test.hpp>

#include "common/telemetry/log.hpp"
#include "tests/sim/faults/faults.hpp"
#include "tests/sim/faults/simulation.hpp"
#include "tests/support/results.hpp"

namespace regrow::sim {
namespace {

using Kind = Operation::Kind;
using Fate = Transaction::Fate;

struct Quiet {
  Quiet() { log::set_level(log::Level::off); }
};

// Gives the trace hash.
std::uint64_t lose_data_disk_under_load(std::uint64_t seed) {
  Stage stage(seed, tiny_settings(), false);
  stage.workload.populate();
  stage.workload.run(200, Cluster::kPatience);

  const std::string lost = test::must(stage.cluster.status()).data_file;
  const std::uint64_t commits = stage.journal.count(Mark::commit);
  stage.status.allow_restores();
  stage.node().disk().destroy(stage.node().settings.node.data_dir);
  stage.workload.allow(UINT32_MAX);
  // So small a database could be restored between two misses, so the backup is kept back until there is one.
  Process& backupd = stage.cluster.backupd().process();
  backupd.pause(true);
  stage.cluster.run_for(std::chrono::milliseconds(500));
  backupd.pause(false);
  const NodeStatus after = stage.cluster.await_status(
      "the restore", [](const NodeStatus& now) { return now.restores_completed == 1; });
  BOOST_TEST(after.on_demand > 0U);
  BOOST_TEST(after.data_file != lost);
  BOOST_TEST(stage.journal.count(Mark::commit) > commits);
  BOOST_TEST(stage.node().life() == 1U);

  stage.settle();
  stage.node().crash(Machine::Death::power_loss);
  stage.workload.read_everything();
  stage.workload.check_history();
  return stage.cluster.world().trace_hash();
}

// A history by hand, on the table "t", in which moments and LSNs are given outright.
struct Story {
  Story() {
    Transaction& creation = add({}, 1, 3);
    creation.steps.front().request = {.kind = Request::Kind::create_table, .text = "t"};
    reigns.front().commits.push_back({.table = "t", .end = Lsn{1}, .durable = 2});
  }

  struct Act {
    Operation operation;
    Outcome outcome;
  };
  static Act put(const Bytes& key, bool found = false) { return {{Kind::put, "t", key, "v"}, {found}}; }
  static Act get(const Bytes& key, bool found) {
    return {{Kind::get, "t", key}, found ? Outcome{true, "v", 1} : Outcome()};
  }
  static Act scan_of_nothing() { return {{Kind::scan, "t"}, {}}; }

  Transaction& add(const std::vector<Act>& acts, Moment begun, Moment ended) {
    Transaction::Step step{{}, Reply()};
    for (const Act& act : acts) {
      step.request.operations.push_back(act.operation);
      step.reply->outcomes.push_back(act.outcome);
    }
    return transactions.emplace_back(
        Transaction{{step}, transactions.size() + 1, Fate::committed, false, 0, 1, begun, ended, Lsn::max()});
  }
  Transaction& commit(const std::vector<Act>& acts, Moment begun, Moment ended) {
    Transaction& writer = add(acts, begun, ended);
    reigns.front().commits.push_back({.transaction = writer.id, .end = Lsn{writer.id}, .durable = begun});
    return writer;
  }
  bool is_accepted() const {
    const World world(1);
    Journal journal(world, false);
    try {
      check_history(transactions, reigns, journal);
      return true;
    } catch (const Violation&) {
      return false;
    }
  }

  std::deque<Transaction> transactions;
  std::vector<Reign> reigns{1};
};

BOOST_FIXTURE_TEST_SUITE(runs, Quiet)

BOOST_AUTO_TEST_CASE(a_data_disk_is_lost_under_load_twice_identically) {
  const std::uint64_t first = lose_data_disk_under_load(1);
  BOOST_TEST(lose_data_disk_under_load(1) == first);
  BOOST_TEST(lose_data_disk_under_load(2) != first);
}

BOOST_AUTO_TEST_CASE(a_seed_replays_whatever_ran_before_it) {
  constexpr std::uint64_t kSeeds = 12;
  std::vector<Verdict> verdicts;
  verdicts.reserve(kSeeds);
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) verdicts.push_back(simulate(seed));
  for (std::uint64_t seed = kSeeds; seed-- > 0;) {
    const Verdict again = simulate(seed);
    BOOST_TEST(again.trace_hash == verdicts[seed].trace_hash, "seed " << seed);
    BOOST_TEST((again.counts == verdicts[seed].counts), "seed " << seed);
  }
}

BOOST_AUTO_TEST_CASE(a_seed_with_a_bucket_replays_too) {
  const Verdict first = simulate(kFirstBucketSeed);
  const Verdict again = simulate(kFirstBucketSeed);
  BOOST_TEST(again.trace_hash == first.trace_hash);
  BOOST_TEST((again.counts == first.counts));
}

BOOST_AUTO_TEST_SUITE_END()
BOOST_FIXTURE_TEST_SUITE(the_checker, Story)

BOOST_AUTO_TEST_CASE(lets_a_concurrent_reader_go_either_side_of_a_writer) {
  commit({put("a")}, 10, 20);
  add({get("a", true)}, 11, 18);
  add({get("a", false)}, 12, 19);
  BOOST_TEST(is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_a_stale_read) {
  commit({put("a")}, 10, 20);
  add({get("a", false)}, 21, 22);
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_a_read_from_the_future) {
  add({get("a", true)}, 5, 6);
  commit({put("a")}, 10, 20);
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_reads_that_go_back_in_time) {
  commit({put("a")}, 10, 20);
  add({get("a", true)}, 11, 12);
  add({get("a", false)}, 13, 14);
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_half_a_transaction) {
  commit({put("a"), put("b")}, 10, 20);
  add({get("a", true), get("b", false)}, 11, 19);
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_write_skew_through_a_phantom) {
  commit({scan_of_nothing(), put("a")}, 10, 20);
  commit({scan_of_nothing(), put("b")}, 11, 21);
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_an_acknowledged_commit_that_is_gone) {
  add({put("a")}, 10, 20);
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_a_commit_that_was_reported_to_fail) {
  Transaction& writer = commit({put("a")}, 10, 20);
  writer.fate = Fate::unknown;
  BOOST_TEST(is_accepted());
  writer.fate = Fate::aborted;
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(lets_a_takeover_lose_only_local_commits) {
  Transaction& writer = commit({put("a")}, 10, 20);
  reigns.push_back({Lsn{1}});
  add({get("a", false)}, 30, 31).reign = 1;
  BOOST_TEST(is_accepted());
  writer.is_remote = true;
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_a_read_at_an_old_node_that_had_a_lease_to_heed) {
  reigns.push_back({Lsn{1}});
  add({get("a", false)}, 10, 11).reign = 1;
  add({get("a", false)}, 12, 13);
  BOOST_TEST(is_accepted());
  reigns.front().has_leases = true;
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(refuses_a_read_of_a_remote_commit_that_has_one_copy) {
  Transaction& writer = commit({put("a")}, 10, 20);
  writer.is_remote = true;
  add({get("a", false)}, 11, 12).copied = Lsn{1};
  Transaction& reader = add({get("a", true)}, 13, 14);
  BOOST_TEST(is_accepted());
  reader.copied = Lsn{1};
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_CASE(lets_a_comeback_lose_only_what_was_not_reported_as_uploaded) {
  Transaction& writer = commit({put("a")}, 10, 20);
  writer.is_remote = true;
  reigns.push_back({.start = Lsn{1}, .promised = Lsn{1}});
  add({get("a", false)}, 30, 31).reign = 1;
  BOOST_TEST(is_accepted());
  reigns.back().promised = Lsn{writer.id};
  BOOST_TEST(!is_accepted());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::sim
