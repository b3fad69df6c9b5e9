#include <boost/test/unit_test.hpp>
#include <future>
#include <latch>

#include "common/base/limits.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

using namespace client;
using namespace std::chrono_literals;

Bytes integer(std::int64_t value) {
  Bytes bytes;
  append_fixed(bytes, value);
  return bytes;
}

std::vector<Bytes> keys_of(Scan rows) {
  std::vector<Bytes> keys;
  for (const Row& row : rows) keys.emplace_back(row.key);
  must(rows.status());
  return keys;
}

struct Connected : ServingCluster {
  Client db = connect();
};

BOOST_FIXTURE_TEST_SUITE(client_api, Connected)

BOOST_AUTO_TEST_CASE(each_operation_does_what_it_says) {
  BOOST_TEST(must(db.insert("t", "k", "abcdef")));
  BOOST_TEST(!must(db.insert("t", "k", "other")));
  BOOST_TEST(must(db.patch("t", "k", 1, "BC")));
  BOOST_TEST(!must(db.patch("t", "missing", 0, "x")));
  BOOST_TEST(!db.patch("t", "k", 5, "past the end"));
  BOOST_TEST(must(db.get("t", "k")).value() == "aBCdef");
  BOOST_TEST(must(db.get("t", "k", {.slice = {2, 3}})).value() == "Cde");

  must(db.put("t", "", integer(40)));
  BOOST_TEST(must(db.add("t", "", {}, 2)).value() == 42);
  BOOST_TEST(!db.add("t", "", {.offset = 0, .bytes = 1}, 100));
  BOOST_TEST(!must(db.add("t", "missing", {}, 1)));

  Batch batch;
  batch.put("t", "undone", "x");
  batch.del("t", "missing", Required::yes);
  BOOST_TEST(fails_with(db.execute(batch), Errc::condition_failed));
  BOOST_TEST(!must(db.del("t", "undone")));

  BOOST_TEST(must(db.delete_range("t", {"", ""})) == 0U);
  BOOST_TEST(must(db.delete_range("t", {})) == 2U);
}

BOOST_AUTO_TEST_CASE(values_of_any_size_up_to_the_limit) {
  for (const std::size_t size : {kMaxValueBytes, std::size_t{0}, kPageBytes - 1, kPageBytes, 3 * kMiB + 1}) {
    Bytes value(size, 'v');
    for (std::size_t i = 0; i < size; i += 509) value[i] = static_cast<char>(i / 509);
    must(db.put("t", "k", value));
    BOOST_TEST((must(db.get("t", "k")) == value), size);
  }
  BOOST_TEST(must(db.check()).problems.empty());
}

BOOST_AUTO_TEST_CASE(scans_page_by_themselves) {
  std::vector<Bytes> keys;
  Batch batch;
  for (int i = 1000; i < 2500; ++i) {
    keys.push_back(std::to_string(i) + Bytes(kMaxKeyBytes - 4, '\xff'));
    batch.put("t", keys.back(), Bytes(kKiB, 'v'));
  }
  must(db.execute(batch));

  BOOST_TEST((keys_of(db.scan("t")) == keys));
  Transaction transaction = db.begin();
  BOOST_TEST((keys_of(transaction.scan("t", {}, {.limit = 1200, .reverse = true})) ==
              std::vector(keys.rbegin(), keys.rbegin() + 1200)));
  BOOST_TEST(keys_of(transaction.scan("t", KeyRange::with_prefix("12"))).size() == 100U);

  Scan unknown = db.scan("nowhere");
  BOOST_TEST(unknown.next() == nullptr);
  BOOST_TEST(fails_with(unknown.status(), Errc::unknown_table));
}

BOOST_AUTO_TEST_CASE(a_transaction_outlives_a_refusal_but_not_its_scope) {
  {
    Transaction dropped = db.begin();
    must(dropped.put("t", "dropped", "v"));
  }
  Transaction kept = db.begin();
  BOOST_TEST(fails_with(kept.put("nowhere", "k", "v"), Errc::unknown_table));
  must(kept.put("t", "kept", "v"));
  BOOST_TEST(fails_with(kept.put("nowhere", "k", "v"), Errc::unknown_table));
  BOOST_TEST(fails_with(kept.put("t", Bytes(kMaxKeyBytes + 1, 'k'), "v"), Errc::too_large));
  must(kept.commit({.durability = client::Durability::remote, .token = "token"}));
  BOOST_TEST(!kept.put("t", "late", "v"));
  BOOST_TEST((keys_of(db.scan("t")) == std::vector<Bytes>{"kept"}));
}

BOOST_AUTO_TEST_CASE(a_pipelined_commit_fails_with_the_batch_ahead_of_it) {
  const auto connection = must(Connection::open(settings().node.address));
  const TransactionId transaction = connection->begin();
  std::array<Result<Results>, 3> answers;
  for (std::size_t step = 0; step < answers.size(); ++step) {
    Batch batch;
    batch.put(step == 1 ? "nowhere" : "t", std::to_string(step), "v");
    connection->submit(transaction, batch, step == 2 ? Ending::commit : Ending::keep_open,
                       [&answers, step](Result<Results> answer) { answers.at(step) = std::move(answer); });
  }
  while (connection->pending() > 0) connection->poll(kNoTimeout);
  BOOST_TEST(answers[0].has_value());
  BOOST_TEST(fails_with(answers[1], Errc::unknown_table));
  BOOST_TEST(!answers[2].has_value());
  BOOST_TEST(keys_of(db.scan("t")).empty());
}

BOOST_AUTO_TEST_CASE(transact_runs_a_deadlock_victim_again) {
  must(db.put("t", "a", integer(0)));
  must(db.put("t", "b", integer(0)));
  std::latch both_hold_one(2);
  std::atomic<int> attempts = 0;
  const auto transfer = [&](ByteView first, ByteView second) {
    bool is_first_attempt = true;
    return db.transact([&](Transaction& transaction) -> Status {
      ++attempts;
      const auto added = transaction.add("t", first, {}, 1);
      if (std::exchange(is_first_attempt, false)) both_hold_one.arrive_and_wait();
      REGROW_TRY(added);
      REGROW_TRY(transaction.add("t", second, {}, 10));
      return {};
    });
  };
  auto other = std::async(std::launch::async, transfer, "b", "a");
  must(transfer("a", "b"));
  must(other.get());

  BOOST_TEST(attempts >= 3);
  BOOST_TEST(must(db.status()).deadlocks >= 1U);
  for (const char* key : {"a", "b"}) BOOST_TEST((must(db.get("t", key)) == integer(11)));
}

BOOST_AUTO_TEST_CASE(threads_share_one_client) {
  constexpr int kThreads = 8;
  constexpr int kRounds = 50;
  must(db.put("t", "count", integer(0)));
  const auto increment = [](Transaction& transaction) -> Status {
    REGROW_LET(value, transaction.get("t", "count", {.for_update = true}));
    return transaction.put("t", "count", integer(load<std::int64_t>(value.value().data()) + 1));
  };
  std::array<std::future<void>, kThreads> threads;
  for (auto& thread : threads) {
    thread = std::async(std::launch::async, [&] {
      for (int round = 0; round < kRounds; ++round) must(db.transact(increment));
    });
  }
  for (auto& thread : threads) thread.get();
  BOOST_TEST((must(db.get("t", "count")) == integer(kThreads * kRounds)));
}

// The wait is longer than the node bears a silent connection, so only heartbeats keep the holder's lock.
BOOST_AUTO_TEST_CASE(a_wait_for_a_lock_ends_at_the_deadline_while_its_idle_holder_lives_on) {
  Transaction holder = db.begin();
  must(holder.put("t", "k", "held"));

  Client other = connect({.timeout = kSilentConnectionLimit + 2s});
  Transaction waiter = other.begin();
  BOOST_TEST(fails_with(waiter.put("t", "k", "waited"), Errc::timeout));
  BOOST_TEST(fails_with(waiter.commit(), Errc::timeout));

  must(holder.commit());
  BOOST_TEST(must(db.get("t", "k")).value() == "held");
}

BOOST_AUTO_TEST_CASE(a_client_reconnects_after_a_crash_that_ends_its_transactions) {
  must(db.put("t", "committed", "v"));
  Transaction open = db.begin();
  must(open.put("t", "uncommitted", "v"));

  kill(cli::Role::node);
  Client hasty = connect({.connect_timeout = 50ms});
  BOOST_TEST(fails_with(hasty.put("t", "unsent", "v"), Errc::unavailable));
  up();

  BOOST_TEST(fails_with(open.commit(), Errc::transaction_lost));
  BOOST_TEST((keys_of(db.scan("t")) == std::vector<Bytes>{"committed"}));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
