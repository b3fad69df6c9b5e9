#include <boost/test/unit_test.hpp>
#include <csignal>
#include <future>

#include "tests/cluster/snare.hpp"

namespace regrow::test {
namespace {

using namespace client;
using namespace std::chrono_literals;
using cli::Role;
using Withholds = Snare::Withholds;

// Payments go through a snare, and each adds 1 to a balance.
struct Payments : ServingCluster {
  Payments() {
    must(direct.put("t", "balance", Bytes(8, '\0')));
    await_archived();
  }

  void await_archived() {
    const Lsn durable = node_status().durable_lsn;
    wait_until("the log is archived", [&] { return node_status().archived_lsn >= durable; });
  }

  std::int64_t balance() { return load<std::int64_t>(must(direct.get("t", "balance")).value().data()); }

  // Returns once the snare has the payment's commit, or the node has committed it.
  std::future<Status> pay(Withholds what, const RequestOptions& options = {}) {
    const std::int64_t before = balance();
    snare.set("payment", what);
    attempts = 0;
    auto outcome = std::async(std::launch::async, [this, options] {
      Batch batch;
      batch.add("t", "balance", {}, 1);
      batch.put("t", "last", "payment");
      const auto attempt = [&](Transaction& transaction) -> Status {
        ++attempts;
        REGROW_TRY(transaction.commit(batch, options));
        return {};
      };
      return db.transact(attempt, options);
    });
    wait_until("the payment is caught",
               [&] { return snare.has_caught() && (what == Withholds::request || balance() > before); });
    return outcome;
  }

  void take_over() {
    std::filesystem::remove_all(settings().node.log_dir);
    must_run({"up", "--takeover"});
  }

  Snare snare{settings().node.address};
  Client direct = connect();
  Client db = must(Client::connect(snare.address(), {.timeout = 120s}));
  std::atomic<int> attempts = 0;
};

BOOST_FIXTURE_TEST_SUITE(settling, Payments)

BOOST_AUTO_TEST_CASE(a_commit_whose_answer_is_lost_succeeds_once_whether_or_not_the_node_is_killed) {
  for (const int round : {1, 2}) {
    auto outcome = pay(Withholds::answer);
    if (round == 2) kill(Role::node);
    snare.cut();
    if (round == 2) up();
    must(outcome.get());
    BOOST_TEST(attempts == 1);
    BOOST_TEST(balance() == round);
  }
}

BOOST_AUTO_TEST_CASE(a_commit_that_is_held_up_is_run_again_and_then_comes_too_late) {
  auto outcome = pay(Withholds::request);
  snare.cut();
  must(outcome.get());
  BOOST_TEST(attempts == 2);
  snare.release();
  wait_until("the node refuses the first attempt", [&] { return contains(snare.answers(), "rolled back"); });
  BOOST_TEST(balance() == 1);
}

BOOST_AUTO_TEST_CASE(a_takeover_keeps_a_remote_commit_and_says_that_it_lost_a_local_one) {
  auto remote = pay(Withholds::answer, {.durability = client::Durability::remote});
  kill(Role::node);
  snare.cut();
  take_over();
  must(remote.get());
  BOOST_TEST((attempts == 1 && balance() == 1));

  await_archived();
  wait_until("the restore ends", [&] { return node_status().restore.state == RestoreState::idle; });
  go_local();
  kill(Role::archiver);
  auto local = pay(Withholds::answer);
  kill(Role::node);
  snare.cut();
  take_over();
  must(local.get());
  BOOST_TEST((attempts == 2 && balance() == 2));
}

BOOST_AUTO_TEST_CASE(a_receipt_settles_later_and_elsewhere_what_the_deadline_left_unknown) {
  std::vector<std::string> receipts;
  for (const Withholds what : {Withholds::answer, Withholds::request}) {
    const Status outcome = pay(what, {.timeout = 2s}).get();
    BOOST_REQUIRE(fails_with(outcome, Errc::commit_unknown));
    BOOST_TEST(attempts == 1);
    receipts.push_back(receipt_in(outcome.error()).value());
    snare.cut();
    must(db.get("t", "balance"));
  }
  for (const bool is_taken_over : {false, true}) {
    if (is_taken_over) {
      await_archived();
      kill(Role::node);
      take_over();
    }
    BOOST_TEST(must_run({"txn", "settle", receipts[0]}) == "committed\n");
    BOOST_TEST(must_run({"txn", "settle", receipts[1]}) == "not committed\n");
  }
  BOOST_TEST(balance() == 1);

  // Only the archiver still has the commit's record.
  kill(Role::archiver);
  BOOST_TEST(fails_with(direct.settle(receipts[0], 300ms), Errc::timeout));
  const Finished mistyped = run({"txn", "settle", receipts[0].substr(1)});
  BOOST_TEST((mistyped.status != 0 && contains(mistyped.errors, "not a whole receipt")), mistyped.errors);
}

BOOST_AUTO_TEST_CASE(single_operations_give_their_true_results_though_the_answer_is_lost) {
  const auto with_lost_answer = [&](const Bytes& bait, const auto& operation, const auto& has_happened) {
    snare.set(bait, Withholds::answer);
    auto outcome = std::async(std::launch::async, operation);
    wait_until("the request is caught", [&] { return snare.has_caught() && has_happened(); });
    snare.cut();
    return outcome.get();
  };
  const auto exists = [&] { return must(direct.get("t", "bait")).has_value(); };
  BOOST_TEST(must(with_lost_answer(
      "bait", [&] { return db.insert("t", "bait", "v"); }, exists)));
  BOOST_TEST(!must(with_lost_answer(
      "bait", [&] { return db.insert("t", "bait", "v"); }, exists)));
  BOOST_TEST(must(with_lost_answer(
      "bait", [&] { return db.del("t", "bait"); }, [&] { return !exists(); })));
  must(with_lost_answer(
      "bait", [&] { return db.create_table("bait"); },
      [&] { return must(direct.list_tables()).size() == 2; }));
}

BOOST_AUTO_TEST_CASE(sixteen_workers_do_each_job_once_through_a_node_kill) {
  constexpr int kJobs = 1500;
  must(direct.create_table("jobs"));
  Batch jobs;
  for (int job = 0; job < kJobs; ++job) jobs.put("jobs", std::to_string(job), "");
  must(direct.execute(jobs));

  std::atomic<int> done = 0;
  const auto work = [&](Transaction& transaction) -> Result<bool> {
    Batch batch;
    batch.scan("jobs", {}, {.limit = 1, .for_update = true, .skip_locked = true});
    REGROW_LET(claimed, transaction.execute(batch));
    if (claimed[0].rows.empty()) return false;
    batch.clear();
    batch.del("jobs", claimed[0].rows[0].key, Required::yes);
    batch.add("t", "balance", {}, 1);
    REGROW_TRY(transaction.commit(batch));
    return true;
  };
  std::array<std::future<void>, 16> workers;
  for (auto& worker : workers) {
    worker = std::async(std::launch::async, [&, own = connect({.timeout = 120s})]() mutable {
      while (must(own.transact(work))) {
        if (++done == kJobs / 3) signal(Role::node, SIGKILL);
      }
    });
  }
  wait_until("the node is killed", [&] { return done >= kJobs / 3 && !paths().find_daemon(Role::node); });
  up();
  for (auto& worker : workers) worker.get();
  BOOST_TEST(done == kJobs);
  BOOST_TEST(balance() == kJobs);
  BOOST_TEST(node_status().deadlocks == 0U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
