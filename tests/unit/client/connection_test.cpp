#include "cluster/client/connection.hpp"

#include <unistd.h>

#include <boost/test/unit_test.hpp>
#include <future>

#include "cluster/client/client.hpp"
#include "cluster/client/standby_list.hpp"
#include "common/base/text_file.hpp"
#include "common/wire/receipt.hpp"
#include "common/wire/wire.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/client/fake_node.hpp"

namespace regrow::test {
namespace {

using namespace client;
using namespace std::chrono_literals;
using Answer = std::shared_ptr<std::optional<Result<Results>>>;
using WireEnding = wire::Batch::Ending;

std::string receipt_of(const FakeNode::Request& commit) {
  return make_receipt(commit.ticket, commit.id, commit.timeout_ms);
}

// A list of standbys that does not exist yet.
struct StandbysFile {
  ~StandbysFile() { ::unlink(path.c_str()); }

  std::string path =
      std::filesystem::temp_directory_path() / fmt::format("regrow-test-{}.standbys", ::getpid());
};

struct Wired {
  Answer submit(TransactionId transaction, Ending ending, const RequestOptions& options = {},
                ByteView key = "k") {
    Batch batch;
    batch.get("t", key);
    return submit(transaction, batch, ending, options);
  }

  Answer submit_write(const RequestOptions& options = {}) {
    Batch batch;
    batch.put("t", "k", "v");
    return submit(connection->begin(), batch, Ending::commit, options);
  }

  Answer submit(TransactionId transaction, const Batch& batch, Ending ending, const RequestOptions& options) {
    auto answer = std::make_shared<Answer::element_type>();
    const auto keep = [answer](Result<Results> results) {
      BOOST_TEST(!answer->has_value());
      *answer = std::move(results);
    };
    connection->submit(transaction, batch, ending, keep, options);
    return answer;
  }

  Result<Results>& await(const Answer& answer) {
    while (!answer->has_value()) connection->poll(kNoTimeout);
    return **answer;
  }

  FakeNode::Request receive(wire::Request::Which kind = wire::Request::BATCH) {
    return node.receive([this] { connection->poll(0ms); }, kind);
  }

  // A transaction whose first batch is answered.
  TransactionId started() {
    const TransactionId transaction = connection->begin();
    const Answer first = submit(transaction, Ending::keep_open);
    node.answer(receive());
    BOOST_REQUIRE(await(first).has_value());
    return transaction;
  }

  FakeNode node;
  std::unique_ptr<Connection> connection =
      must(Connection::open(node.address(), {.timeout = 60s, .connect_timeout = 60s}));
};

struct Listening : Wired {
  Listening() { node.listen(); }
};

// Two nodes, and a connection that has both addresses.
struct TwoNodes : Wired {
  TwoNodes() {
    node.listen();
    connection = must(Connection::open(node.address() + "," + other.address(), {.timeout = 60s}));
  }

  // Until the answer is there. Each node's results hold its name.
  Result<Results>& serve(const Answer& answer) {
    while (!answer->has_value()) {
      connection->poll(0ms);
      if (const auto batch = node.serve_status(node_identity)) node.answer(*batch, "node");
      if (const auto batch = other.serve_status(other_identity)) other.answer(*batch, "other");
    }
    return **answer;
  }

  // Who serves a new transaction, or else why nobody does.
  std::string server(Duration timeout = 60s) {
    const Answer answer = submit(connection->begin(), Ending::commit, {.timeout = timeout});
    const Result<Results>& results = serve(answer);
    return results ? std::string((*results)[0].value) : results.error().message;
  }

  void await_server(const std::string& wanted, Duration timeout = 60s) {
    const auto deadline = std::chrono::steady_clock::now() + 60s;
    while (server(timeout).find(wanted) == std::string::npos)
      BOOST_REQUIRE(std::chrono::steady_clock::now() < deadline);
  }

  FakeNode other;
  Identity node_identity{DatabaseId{7}, Epoch{1}};
  Identity other_identity{DatabaseId{7}, Epoch{2}};
};

BOOST_AUTO_TEST_SUITE(connection)

BOOST_FIXTURE_TEST_CASE(it_follows_the_highest_epoch_and_never_goes_back, TwoNodes) {
  BOOST_TEST(server() == "node");
  const TransactionId open = connection->begin();
  BOOST_TEST(serve(submit(open, Ending::keep_open)).has_value());

  other.listen();
  await_server("other");
  BOOST_TEST(!connection->is_open(open));

  other.close();
  await_server("no node answers with epoch 2", 100ms);

  // Nor is an address trusted because the highest epoch once was there.
  other_identity.epoch = Epoch{1};
  other.listen();
  BOOST_TEST(server(500ms).find("no node answers with epoch 2") != std::string::npos);

  node_identity.epoch = Epoch{3};
  BOOST_TEST(server() == "node");
}

BOOST_FIXTURE_TEST_CASE(it_does_not_follow_another_database, TwoNodes) {
  BOOST_TEST(server() == "node");
  other_identity.database = DatabaseId{8};
  other.listen();
  node.close();
  await_server("was not sent", 700ms);
}

BOOST_FIXTURE_TEST_CASE(it_passes_over_a_standby_until_that_serves, TwoNodes) {
  other.is_standby = true;
  other.listen();
  BOOST_TEST(server() == "node");

  node.close();
  await_server("was not sent", 300ms);
  other.is_standby = false;
  BOOST_TEST(server() == "other");
}

BOOST_FIXTURE_TEST_CASE(a_commit_at_a_frozen_node_is_settled_at_its_successor, TwoNodes) {
  const Answer committing = submit_write();
  const FakeNode::Request commit = receive();
  other.epoch = Epoch{2};
  other.listen();
  const FakeNode::Request question = other.receive([this] { connection->poll(0ms); }, wire::Request::SETTLE);
  BOOST_TEST(question.receipt == receipt_of(commit));
  other.answer_settle(question, true);
  BOOST_TEST(await(committing).has_value());
}

BOOST_FIXTURE_TEST_CASE(a_commit_that_is_turned_away_is_lost_and_not_unknown, Listening) {
  const Answer committing = submit_write();
  const FakeNode::Request commit = receive();
  node.is_standby = true;
  node.refuse(commit, wire::ErrorCode::UNAVAILABLE, false);
  BOOST_TEST(fails_with(await(committing), Errc::transaction_lost));

  const Answer next = submit_write({.timeout = 1s});
  while (!next->has_value()) {
    connection->poll(0ms);
    BOOST_REQUIRE(!node.serve_status({node.database, Epoch{1}}));
  }
  BOOST_REQUIRE(fails_with(**next, Errc::unavailable));
  BOOST_TEST((*next)->error().message.find("is a standby") != std::string::npos);
}

BOOST_FIXTURE_TEST_CASE(a_standby_that_is_listed_later_is_found_and_breaks_no_transaction, TwoNodes) {
  const StandbysFile file;
  const std::string& list = file.path;
  connection = must(Connection::open(node.address(), {.timeout = 60s, .standbys_file = list}));
  const TransactionId open = connection->begin();
  BOOST_TEST(serve(submit(open, Ending::keep_open)).has_value());

  other.is_standby = true;
  other.listen();
  must(save_text(list, "# A comment.\n" + standby_line({"b", other.address()})));
  for (const Instant until = Clock::now() + 600ms; Clock::now() < until;)
    BOOST_REQUIRE(serve(submit(open, Ending::keep_open)).has_value());

  other.is_standby = false;
  await_server("other");
}

BOOST_AUTO_TEST_CASE(the_list_of_standbys_takes_spaces_in_a_path_and_names_a_bad_line) {
  const StandbysFile file;
  const std::string& list = file.path;
  BOOST_TEST(must(read_standbys(list)).empty());
  must(save_text(list, "b \tipc:///my db/node-b  http://127.0.0.1:1\nc ipc:///my db/node-c\n"));
  const std::vector<ListedStandby> standbys = must(read_standbys(list));
  BOOST_REQUIRE(standbys.size() == 2U);
  BOOST_TEST(standby_line(standbys[0]) == "b ipc:///my db/node-b http://127.0.0.1:1\n");
  BOOST_TEST((standbys[1].address == "ipc:///my db/node-c" && !standbys[1].is_local()));

  must(save_text(list, "\nb\n"));
  const auto refused = Connection::open("tcp://127.0.0.1:1", {.standbys_file = list});
  BOOST_REQUIRE(fails_with(refused, Errc::invalid_argument));
  BOOST_TEST(refused.error().message.starts_with(list + ":2: "));
}

BOOST_AUTO_TEST_CASE(a_bad_address_is_refused) {
  BOOST_TEST(!Connection::open("tcp://127.0.0.1:7400,").has_value());
  for (const char* address : {"", "127.0.0.1:7400", "tcp://127.0.0.1", "tcp://127.0.0.1:port"}) {
    BOOST_TEST(fails_with(Connection::open(address), Errc::invalid_argument), address);
  }
}

BOOST_FIXTURE_TEST_CASE(pipelined_replies_find_their_batches_in_any_order, Listening) {
  const TransactionId one = connection->begin();
  const std::vector<Answer> answers{submit(one, Ending::keep_open),
                                    submit(connection->begin(), Ending::commit), submit(one, Ending::commit)};
  BOOST_TEST(connection->pending() == 3U);
  const std::vector<FakeNode::Request> requests{receive(), receive(), receive()};
  BOOST_TEST((requests[0].id < requests[1].id && requests[1].id < requests[2].id));
  BOOST_TEST((requests[0].transaction == requests[2].transaction &&
              requests[0].transaction != requests[1].transaction));
  BOOST_TEST((requests[0].step == 0 && requests[1].step == 0 && requests[2].step == 1));

  for (const int i : {1, 2, 0}) node.answer(requests[i], std::to_string(i));
  for (const int i : {0, 1, 2}) BOOST_TEST(must(std::move(await(answers[i])))[0].value == std::to_string(i));
  BOOST_TEST(connection->pending() == 0U);
}

BOOST_FIXTURE_TEST_CASE(a_request_is_held_back_and_one_that_expired_is_never_sent, Wired) {
  const Answer hasty = submit(connection->begin(), Ending::commit, {.timeout = 50ms});
  const Answer patient = submit(connection->begin(), Ending::keep_open, {.timeout = 60s});
  BOOST_REQUIRE(fails_with(await(hasty), Errc::unavailable));
  BOOST_TEST(await(hasty).error().message.find(node.address()) != std::string::npos);

  node.listen();
  const FakeNode::Request request = receive();
  BOOST_TEST((request.ending == WireEnding::KEEP_OPEN));
  BOOST_TEST(request.timeout_ms <= 60'000U - 50U);
  node.answer(request);
  BOOST_TEST(await(patient).has_value());
}

BOOST_FIXTURE_TEST_CASE(a_broken_connection_fails_what_was_in_flight_and_resends_nothing, Listening) {
  const TransactionId idle = started();
  const Answer committing = submit_write({.timeout = kNoTimeout});
  const FakeNode::Request commit = receive();
  BOOST_TEST((commit.timeout_ms == 0U && commit.ticket == node.ticket));
  const Answer reading = submit(connection->begin(), Ending::commit, {.timeout = kNoTimeout});
  const FakeNode::Request last = receive();
  node.close();
  node.listen();

  // It asks until it has an answer, through refusals and further breaks.
  node.refuse(receive(wire::Request::SETTLE), wire::ErrorCode::BUSY, false);
  receive(wire::Request::SETTLE);
  node.close();
  node.listen();
  const FakeNode::Request question = receive(wire::Request::SETTLE);
  BOOST_TEST(question.receipt == receipt_of(commit));
  BOOST_TEST((!committing->has_value() && connection->pending() == 1U));
  node.answer_settle(question, true);
  BOOST_TEST(must(std::move(await(committing))).are_lost());
  BOOST_TEST(fails_with(await(reading), Errc::transaction_lost));
  BOOST_TEST(!connection->is_open(idle));
  BOOST_TEST(fails_with(await(submit(idle, Ending::commit)), Errc::transaction_lost));

  const Answer fresh = submit_write();
  const FakeNode::Request first = receive();
  BOOST_TEST(first.transaction > last.transaction);
  node.answer(first);
  BOOST_TEST(await(fresh).has_value());
}

BOOST_FIXTURE_TEST_CASE(a_silent_node_leaves_a_commit_unknown_and_anything_else_rolled_back, Listening) {
  const TransactionId transaction = started();
  const Answer committing = submit_write({.timeout = 500ms});
  const FakeNode::Request commit = receive();
  const Answer reading = submit(transaction, Ending::keep_open, {.timeout = 50ms});
  const FakeNode::Request read = receive();
  BOOST_REQUIRE(fails_with(await(committing), Errc::commit_unknown));
  BOOST_TEST(receipt_in(await(committing).error()).value().starts_with(receipt_of(commit).substr(0, 28)));
  BOOST_TEST(fails_with(await(reading), Errc::timeout));

  // Late answers complete nothing a second time.
  node.answer(commit);
  node.answer(read);
  const FakeNode::Request rollback = receive();
  BOOST_TEST((rollback.transaction == read.transaction && rollback.step == 2 &&
              rollback.ending == WireEnding::ROLLBACK));
  started();
}

BOOST_FIXTURE_TEST_CASE(a_refusal_leaves_the_transaction_open_unless_it_was_to_end, Listening) {
  const TransactionId transaction = started();
  BOOST_TEST(
      fails_with(await(submit(transaction, Ending::keep_open, {}, Bytes(1025, 'k'))), Errc::too_large));
  BOOST_TEST(connection->is_open(transaction));

  for (const Ending ending : {Ending::keep_open, Ending::commit}) {
    const Answer refused = submit(transaction, ending);
    const FakeNode::Request request = receive();
    BOOST_TEST(request.step == 1U);
    node.refuse(request, wire::ErrorCode::UNKNOWN_TABLE, true);
    BOOST_TEST(fails_with(await(refused), Errc::unknown_table));
  }
  const FakeNode::Request rollback = receive();
  BOOST_TEST((rollback.step == 1 && rollback.ending == WireEnding::ROLLBACK));
}

BOOST_FIXTURE_TEST_CASE(a_commit_behind_a_refused_batch_is_not_sent, Listening) {
  const TransactionId transaction = started();
  const Answer refused = submit(transaction, Ending::keep_open, {}, Bytes(1025, 'k'));
  const Answer committing = submit(transaction, Ending::commit);
  BOOST_TEST((receive().ending == WireEnding::ROLLBACK));
  BOOST_TEST(fails_with(await(refused), Errc::too_large));
  BOOST_TEST(fails_with(await(committing), Errc::transaction_lost));
}

BOOST_FIXTURE_TEST_CASE(a_reply_that_makes_no_sense_is_not_taken_for_a_commit, Listening) {
  const Answer garbled = submit_write();
  node.send(receive(), "not a message");
  node.answer_settle(receive(wire::Request::SETTLE), false);
  BOOST_TEST(fails_with(await(garbled), Errc::transaction_lost));

  const Answer unfit = submit_write();
  FakeNode::Request request = receive();
  ++request.operations;
  node.answer(request);
  node.refuse(receive(wire::Request::SETTLE), wire::ErrorCode::GAP, false);
  BOOST_TEST(fails_with(await(unfit), Errc::commit_unknown));
}

BOOST_FIXTURE_TEST_CASE(a_void_ticket_is_replaced_and_the_nodes_own_doubt_gets_a_receipt, Listening) {
  const Answer refused = submit_write();
  node.refuse(receive(), wire::ErrorCode::TRANSACTION_LOST, false);
  BOOST_REQUIRE(fails_with(await(refused), Errc::transaction_lost));
  BOOST_TEST(!receipt_in(await(refused).error()));

  node.ticket = "ticket 2";
  const Answer doubted = submit_write({.timeout = kNoTimeout});
  const FakeNode::Request commit = receive();
  BOOST_TEST(commit.ticket == "ticket 2");
  node.refuse(commit, wire::ErrorCode::COMMIT_UNKNOWN, false);
  BOOST_REQUIRE(!await(doubted).has_value());
  BOOST_TEST(receipt_in(with_context(await(doubted).error(), "paying").value()).value() ==
             receipt_of(commit));
}

BOOST_FIXTURE_TEST_CASE(nothing_goes_to_another_database_that_takes_the_address, Listening) {
  const TransactionId open = started();
  node.close();
  while (connection->is_open(open)) connection->poll(1ms);
  node.listen();
  for (const Answer& answer : {submit(connection->begin(), Ending::commit), submit_write()}) {
    while (!answer->has_value()) {
      connection->poll(0ms);
      BOOST_REQUIRE(!node.serve_status({DatabaseId{8}, Epoch{1}}));
    }
    BOOST_TEST(fails_with(**answer, Errc::wrong_identity));
  }

  // Its own database is welcome back.
  node.close();
  node.listen();
  for (bool is_served = false; !is_served;) {
    const Answer answer = submit(connection->begin(), Ending::commit);
    while (!answer->has_value()) {
      connection->poll(0ms);
      if (const auto batch = node.serve_status({node.database, Epoch{1}})) node.answer(*batch);
    }
    is_served = (*answer)->has_value();
  }
}

BOOST_AUTO_TEST_CASE(a_new_table_whose_answer_is_lost_is_settled) {
  FakeNode node;
  node.listen();
  Client db = must(Client::connect(node.address(), {.timeout = kNoTimeout}));
  for (const bool committed : {true, false}) {
    auto outcome = std::async(std::launch::async, [&] { return db.create_table("t"); });
    const FakeNode::Request request = node.receive([] {}, wire::Request::CREATE_TABLE);
    BOOST_TEST(request.ticket == node.ticket);
    node.close();
    node.listen();
    const FakeNode::Request question = node.receive([] {}, wire::Request::SETTLE);
    BOOST_TEST(question.receipt == receipt_of(request));
    node.answer_settle(question, committed);
    // Only a change that did not happen is made again.
    if (!committed)
      node.refuse(node.receive([] {}, wire::Request::CREATE_TABLE), wire::ErrorCode::ALREADY_EXISTS, false);
    BOOST_TEST((committed ? outcome.get().has_value() : fails_with(outcome.get(), Errc::already_exists)));
  }
}

BOOST_AUTO_TEST_CASE(a_busy_node_is_asked_again_if_the_options_say_so) {
  for (const bool retries : {true, false}) {
    FakeNode node;
    node.listen();
    Client db = must(Client::connect(node.address(), {.retries_busy = retries}));
    auto outcome = std::async(std::launch::async, [&] { return db.put("t", "k", "v"); });
    node.refuse(node.receive([] {}), wire::ErrorCode::BUSY, false);
    if (retries) node.answer(node.receive([] {}));
    BOOST_TEST((retries ? outcome.get().has_value() : fails_with(outcome.get(), Errc::busy)));
  }
}

BOOST_FIXTURE_TEST_CASE(an_idle_transaction_is_kept_alive_and_rolled_back_at_the_end, Listening) {
  started();
  receive(wire::Request::HEARTBEAT);
  connection.reset();
  BOOST_TEST((node.receive([] {}).ending == WireEnding::ROLLBACK));
}

BOOST_AUTO_TEST_CASE(transact_runs_again_only_what_surely_changed_nothing) {
  FakeNode node;
  node.listen();
  Client db = must(Client::connect(node.address()));
  int attempts = 0;
  auto outcome = std::async(std::launch::async, [&] {
    return db.transact([&](Transaction& transaction) -> Status {
      ++attempts;
      // Ignoring the error must not turn the attempt into a commit.
      static_cast<void>(transaction.put("t", "k", "v"));
      return {};
    });
  });

  const auto receive = [&] { return node.receive([] {}); };
  node.refuse(receive(), wire::ErrorCode::DEADLOCK, false);
  receive();
  node.close();
  node.listen();
  for (const bool is_settled : {true, false}) {
    node.answer(receive());
    BOOST_TEST((receive().ending == WireEnding::COMMIT));
    node.close();
    node.listen();
    const FakeNode::Request question = node.receive([] {}, wire::Request::SETTLE);
    if (is_settled) node.answer_settle(question, false);
    if (!is_settled) node.refuse(question, wire::ErrorCode::GAP, false);
  }
  BOOST_TEST(fails_with(outcome.get(), Errc::commit_unknown));
  BOOST_TEST(attempts == 4);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
