// The C++ client that users link, through its shared library.

#include <boost/test/unit_test.hpp>
#include <fstream>
#include <future>
#include <latch>

#include "tests/cluster/snare.hpp"
// Last, since the harness has an Error of its own.
#include <regrow/regrow.hpp>

namespace regrow::test {
namespace {

using namespace std::chrono_literals;
using tuple::pack;
using Withholds = Snare::Withholds;

std::string keys_of(auto&& rows) {
  std::string keys;
  for (const auto& row : rows) keys += row.key + ' ';
  return keys;
}

struct Application : ServingCluster {
  Database db = regrow::connect(folder(), {.timeout = 120s});
  Table t = db.table("t");
};

// Each payment adds 1 to a balance, and its commit is caught on the way.
struct SnaredApplication : Application {
  SnaredApplication() { t.put("balance", encode_int(0)); }

  std::int64_t balance() const { return decode_int(t.get("balance").value()); }

  std::future<void> pay(Withholds what, const TransactionOptions& options = {}) {
    const std::int64_t before = balance();
    snare.set("payment", what);
    attempts = 0;
    const auto payment = [this](Transaction& tx) {
      ++attempts;
      tx.commit(Batch().add("t", "balance", 1).put("t", "last", "payment"));
    };
    auto outcome = std::async(std::launch::async, [=, this] { snared.transact(payment, options); });
    wait_until("the payment is caught",
               [&] { return snare.has_caught() && (what == Withholds::request || balance() > before); });
    return outcome;
  }

  Snare snare{settings().node.address};
  Database snared = regrow::connect(snare.address(), {.timeout = 120s});
  std::atomic<int> attempts = 0;
};

BOOST_FIXTURE_TEST_SUITE(api, Application)

BOOST_AUTO_TEST_CASE(operations_and_batches_give_results_or_throw_by_cause) {
  const std::string binary("a\0\xff", 3);
  BOOST_TEST((t.insert(binary, "hello") && !t.insert(binary, "other")));
  t.patch(binary, 1, "u");
  BOOST_TEST(t.get(binary, {.offset = 1, .length = 3}).value() == "ull");
  BOOST_TEST((t.del(binary) && !t.del(binary) && !t.get(binary)));
  BOOST_CHECK_THROW(t.add("n", 1), NotFound);
  BOOST_CHECK_THROW(t.patch("n", 0, "x"), NotFound);
  BOOST_CHECK_THROW(decode_int("1"), InvalidArgument);

  const auto answers = db.execute(Batch()
                                      .put("t", "n", encode_int(5))
                                      .add("t", "n", -7)
                                      .get("t", "n")
                                      .get("t", "x")
                                      .insert("t", "o", ""));
  BOOST_REQUIRE(answers.size() == 5U);
  BOOST_TEST((answers[1].number == -2 && decode_int(answers[2].value) == -2 && !answers[3].found));
  BOOST_CHECK_THROW(db.execute(Batch().del("t", "n").del("t", "x", Required::yes)), ConditionFailed);
  BOOST_CHECK_THROW(t.add("n", INT64_MIN), InvalidArgument);
  BOOST_TEST(t.add("n", 3) == 1);
  BOOST_CHECK_THROW(t.add("n", 1, {.size = 4}), InvalidArgument);
  BOOST_TEST(t.add("n", 1, {.offset = 0, .size = 4}) == 2);
  BOOST_TEST(t.delete_range({.start = "n"}) == 2U);

  BOOST_CHECK_THROW(db.create_table("t"), AlreadyExists);
  BOOST_CHECK_THROW(db.drop_table("u"), UnknownTable);
  BOOST_CHECK_THROW(db.table(""), InvalidArgument);
  db.drop_table("u", {.missing_ok = true});
  db.create_table("t", {.exist_ok = true});
  db.create_table("s");
  BOOST_TEST(db.list_tables() == (Words{"s", "t"}));
  db.mark("tested");
  BOOST_TEST(contains(must_run({"history"}), "tested"));
}

BOOST_AUTO_TEST_CASE(a_transaction_rolls_back_unless_it_commits) {
  std::optional<Table> kept;
  {
    Transaction tx = db.transaction();
    kept = tx.table("t");
    kept->put("k", "left its scope");
    BOOST_CHECK_THROW(db.execute(Batch().get("t", "k"), {.timeout = 50ms}), Timeout);
  }
  BOOST_TEST(!t.get("k"));
  BOOST_CHECK_THROW(kept->put("k", "too late"), InvalidArgument);

  const auto failing = [&](Transaction& tx) {
    kept = tx.table("t");
    kept->put("k", "threw");
    throw std::logic_error("mine");
  };
  BOOST_CHECK_THROW(db.transact(failing), std::logic_error);
  BOOST_CHECK_THROW(kept->put("k", "too late"), InvalidArgument);
  db.transact([](Transaction& tx) {
    tx.table("t").put("k", "rolled back");
    tx.rollback();
  });

  Transaction tx = db.transaction();
  tx.table("t").put("k", "failed");
  BOOST_CHECK_THROW(tx.execute(Batch().get("t", "x", {}, Required::yes)), ConditionFailed);
  BOOST_CHECK_THROW(tx.commit(), ConditionFailed);
  tx = db.transaction();
  tx.table("t").put("k", "replaced");
  tx = db.transaction({.durability = v1::Durability::remote});
  BOOST_TEST(tx.table("t").insert("k", "committed"));
  // A refusal leaves it open.
  BOOST_CHECK_THROW(tx.table("u").get("k"), UnknownTable);
  BOOST_CHECK_THROW(tx.table("t").put(std::string(1025, 'k'), ""), TooLarge);
  tx.commit();
  BOOST_TEST(t.get("k").value() == "committed");
}

BOOST_AUTO_TEST_CASE(scans_page_by_themselves_and_can_skip_locked_rows) {
  static_assert(std::ranges::input_range<Scan>);
  constexpr int kRows = 400;
  const std::string value(10'000, 'v');
  Batch rows;
  for (int i = 0; i < kRows; ++i) rows.put("t", pack("big", i - 200), value);
  db.execute(rows.put("t", "a1", "").put("t", "a2", "").put("t", "a3", "").put("t", "b", "v"));

  int count = 0;
  for (const auto& [key, found] : t.scan({.prefix = pack("big")}))
    count += key == pack("big", count - 200) && found == value;
  BOOST_TEST(count == kRows);
  {
    Transaction tx = db.transaction();
    for (const auto& row : tx.table("t").scan({.prefix = pack("big"), .reverse = true, .limit = 250}))
      count -= row.key == pack("big", count - 201);
    BOOST_TEST(count == kRows - 250);
  }
  BOOST_TEST(keys_of(t.scan({.start = "a2", .stop = "b"})) == "a2 a3 ");
  BOOST_TEST(keys_of(t.scan({.start = "b", .prefix = "a"})).empty());
  BOOST_TEST(keys_of(t.scan({.limit = 0})).empty());
  BOOST_TEST(t.scan({.start = "b", .keys_only = true}).next().value().value.empty());
  BOOST_CHECK_THROW(db.table("u").scan().next(), UnknownTable);

  Transaction first = db.transaction();
  Transaction second = db.transaction();
  BOOST_TEST(keys_of(first.table("t").scan({.prefix = "a", .limit = 1, .skip_locked = true})) == "a1 ");
  BOOST_TEST(keys_of(second.table("t").scan({.prefix = "a", .skip_locked = true})) == "a2 a3 ");
  second.rollback();

  // A scan that is cut off must not look as if it had ended.
  Scan cut_off = first.table("t").scan({.prefix = pack("big")});
  BOOST_TEST(cut_off.next().has_value());
  first.commit();
  BOOST_CHECK_THROW(keys_of(cut_off), InvalidArgument);
}

BOOST_AUTO_TEST_CASE(threads_share_a_database_and_deadlock_victims_run_again) {
  constexpr int kThreads = 8;
  constexpr int kRounds = 25;
  t.put("n", encode_int(0));
  t.put("single", encode_int(0));
  std::latch all_have_read(kThreads);
  std::atomic<int> attempts = 0;
  const auto work = [&] {
    bool is_first = true;
    for (int round = 0; round < kRounds; ++round) {
      db.transact([&](Transaction& tx) {
        ++attempts;
        const std::int64_t seen = decode_int(tx.table("t").get("n").value());
        if (std::exchange(is_first, false)) all_have_read.arrive_and_wait();
        tx.table("t").put("n", encode_int(seen + 1));
      });
      t.add("single", 1);
    }
  };
  std::array<std::future<void>, kThreads> threads;
  for (auto& thread : threads) thread = std::async(std::launch::async, work);
  for (auto& thread : threads) thread.get();
  BOOST_TEST(t.add("n", 0) == kThreads * kRounds);
  BOOST_TEST(t.add("single", 0) == kThreads * kRounds);
  BOOST_TEST(attempts >= kThreads * kRounds + kThreads - 1);
}

BOOST_FIXTURE_TEST_CASE(a_lost_answer_is_settled_and_an_unknown_commit_is_never_repeated, SnaredApplication) {
  auto committed = pay(Withholds::answer);
  kill(cli::Role::node);
  snare.cut();
  up();
  committed.get();
  BOOST_TEST((balance() == 1 && attempts == 1));

  auto never_arrived = pay(Withholds::request);
  snare.cut();
  never_arrived.get();
  BOOST_TEST((balance() == 2 && attempts == 2));

  for (const Withholds what : {Withholds::answer, Withholds::request}) {
    auto unknown = pay(what, {.timeout = 2s});
    const auto settles = [&](const CommitUnknown& error) {
      return db.settle(error.receipt()) == (what == Withholds::answer);
    };
    BOOST_CHECK_EXCEPTION(unknown.get(), CommitUnknown, settles);
    BOOST_TEST(attempts == 1);
    snare.cut();
    snared.table("t").get("last");
  }
  BOOST_TEST(balance() == 3);
  BOOST_CHECK_THROW(static_cast<void>(db.settle("00")), InvalidArgument);
}

BOOST_FIXTURE_TEST_CASE(connect_reads_the_settings_and_keys_and_says_what_is_wrong, TestCluster) {
  const auto says = [](const char* part) {
    return [part](const std::exception& error) { return contains(error.what(), part); };
  };
  BOOST_CHECK_EXCEPTION(regrow::connect(folder()), InvalidArgument, says("regrow up"));
  BOOST_CHECK_THROW(regrow::connect("tcp://127.0.0.1"), InvalidArgument);
  must_run({"init"});
  up();
  BOOST_CHECK_THROW(regrow::connect(folder(), {.timeout = 0s}), InvalidArgument);
  const Database admin = regrow::connect(folder());
  admin.create_table("t").put("k", "v");

  const std::string key_file = scratch("reader.key");
  const std::string key = start_program({"regrow", "keygen", key_file}).wait().output;
  const auto as_reader = [&](const std::string& cluster) {
    return regrow::connect(cluster, {.key_file = key_file}).table("t");
  };
  BOOST_CHECK_THROW(as_reader(folder()).get("k"), Denied);
  must_run({"key", "allow", "reader", key.substr(0, key.find('\n')), "--role", "read"});
  wait_until("the key is allowed", [&] { return run({"--key", key_file, "get", "t", "k"}).status == 0; });
  BOOST_CHECK_THROW(as_reader(folder()).put("k", ""), Denied);

  // As Notepad saves it, and with a setting of some later release.
  const auto save = [&](std::string_view rest) {
    std::string file = scratch("mine.toml");
    std::ofstream(file) << "\xEF\xBB\xBF[node]\r\naddress = '" << settings().node.address << "'\r\n" << rest;
    return file;
  };
  BOOST_TEST(as_reader(save("later = 1\r\n")).get("k").value() == "v");
  BOOST_CHECK_THROW(as_reader(save("database = '0123456789abcdef'")).get("k"), WrongIdentity);
  BOOST_CHECK_EXCEPTION(as_reader(save("database =")), InvalidArgument, says("mine.toml:3"));

  down();
  BOOST_CHECK_THROW(regrow::connect(folder(), {.connect_timeout = 50ms}).table("t").get("k"), Unavailable);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
