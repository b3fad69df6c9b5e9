#include <boost/test/unit_test.hpp>

#include "common/peers/archive.hpp"
#include "common/wire/receipt.hpp"
#include "common/wire/wire.hpp"
#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

using namespace std::chrono_literals;

// Commits come on one connection, and questions on another.
struct Settling : Rig {
  struct Sent {
    RequestId request = 0;
    std::string receipt;
  };

  Settling() {
    create_table();
    commit({put("x", "old")});
    tick(10);
  }

  Txn ticketed(std::uint32_t timeout_ms = 30'000) {
    Txn txn = begin();
    txn.timeout_ms = timeout_ms;
    txn.ticket = succeed(send(wire::Request::HEARTBEAT)).ticket;
    return txn;
  }

  Sent send_commit(Txn txn, const Ops& ops = {put("x", "new")}) {
    const RequestId request = send(txn, ops, Ending::commit);
    return {request, make_receipt(txn.ticket, request, txn.timeout_ms)};
  }

  // Of a request that the node never gets.
  std::string receipt_of_lost_request() { return make_receipt(ticketed().ticket, 1'000'000, 30'000); }

  RequestId ask(const std::string& receipt, std::uint32_t timeout_ms = 0, const Peer& asker = "asker") {
    const Peer committer = std::exchange(peer, asker);
    const RequestId question = send(wire::Request::SETTLE, receipt, timeout_ms);
    peer = committer;
    return question;
  }

  bool committed(const std::string& receipt) { return succeed(ask(receipt)).committed.value(); }

  void trim_log() {
    const Lsn end = log_end();
    for (char fill = 'a'; must(LogReader(log_folder()).oldest()) <= end; ++fill) {
      commit(puts(0, 200, Bytes(2000, fill)));
      tick(25);
    }
  }

  std::optional<Bytes> ask_archiver(const Bytes& request) override {
    ++archive_searches;
    const archiver::Request decoded = archiver::decode_request(request);
    if (archive_error) return archiver::encode_reply(decoded.id, *archive_error);
    const auto& search = std::get<CommitSearch>(decoded.body);
    CommitsFound found;
    must(for_each_record(search.lsns.begin,
                         ByteView(history).substr(search.lsns.begin.value, search.lsns.size()),
                         [&](const LogRecord& record) { found.look_at(record, search); }));
    found.reached = search.lsns.end;
    return archiver::encode_reply(decoded.id, found);
  }

  int archive_searches = 0;
  std::optional<Error> archive_error;
};

BOOST_FIXTURE_TEST_SUITE(settling, Settling)

// The checksum is from Python's zlib.crc32.
BOOST_AUTO_TEST_CASE(a_receipt_is_laid_out_as_the_schema_says) {
  BOOST_TEST(make_receipt("ticket", 0x0102, 30'000) == "7469636b6574020100000000000030750000ab615cc6");
}

BOOST_AUTO_TEST_CASE(only_a_commit_that_changed_a_row_has_committed) {
  const Txn txn = ticketed();
  const Sent done = send_commit(txn);
  succeed(done.request);
  // The same token and the same ticket, on requests that fail or change nothing.
  const Sent failed =
      send_commit(txn, {put("x", "no"), {.kind = Kind::erase, .key = "absent", .required = true}});
  BOOST_TEST(await(failed.request).fails_with(Errc::condition_failed));
  const Sent idle = send_commit(txn, {erase("absent")});
  succeed(idle.request);

  for (int restarts = 0; restarts < 2; ++restarts) {
    BOOST_TEST(committed(done.receipt));
    BOOST_TEST(!committed(failed.receipt));
    BOOST_TEST(!committed(idle.receipt));
    // Questions about requests that are over leave their connection's ticket valid, and a restart does not.
    BOOST_TEST(await(send_commit(txn).request).fails_with(Errc::transaction_lost) == (restarts > 0));
    lose_power();
    start();
  }
}

BOOST_AUTO_TEST_CASE(a_commit_that_arrives_after_a_no_is_refused) {
  const Txn txn = ticketed();
  BOOST_TEST(!committed(make_receipt(txn.ticket, 1'000'000, txn.timeout_ms)));
  const Txn later = ticketed();
  succeed(send_commit(later, {put("y", "fresh ticket")}).request);
  deliver(encode_batch(1'000'000, txn, {put("x", "late")}, Ending::commit));
  BOOST_TEST(await(1'000'000).fails_with(Errc::transaction_lost));
  peer = "another";
  BOOST_TEST(contents().at("x") == "old");
}

BOOST_AUTO_TEST_CASE(a_ticket_counts_only_on_its_own_connection) {
  const Txn txn = ticketed();
  peer = "reconnected";
  BOOST_TEST(await(send_commit(txn).request).fails_with(Errc::transaction_lost));
  BOOST_TEST(contents().at("x") == "old");
}

BOOST_AUTO_TEST_CASE(a_commit_that_waits_for_a_lock_is_rolled_back) {
  Txn holder = begin();
  succeed(send(holder, {get("x")}));
  const Sent parked = send_commit(ticketed(), {put("y", "new"), put("x", "new")});
  BOOST_TEST(waits(parked.request));
  BOOST_TEST(!committed(parked.receipt));
  BOOST_TEST(await(parked.request).fails_with(Errc::transaction_lost));
  succeed(send(holder, {}, Ending::commit));
  BOOST_TEST((contents() == Contents{{"x", "old"}}));
}

BOOST_AUTO_TEST_CASE(a_commit_that_waits_for_its_sync_is_waited_for) {
  for (const bool crashes : {true, false}) {
    const Txn txn = ticketed();
    held = {Lane::log};
    const Sent sent = send_commit(txn);
    BOOST_TEST(waits(sent.request));
    BOOST_TEST(await(ask(sent.receipt, 200)).fails_with(Errc::timeout));
    const RequestId question = ask(sent.receipt);
    BOOST_TEST(waits(question));
    held = {};
    if (crashes) {
      lose_power();
      start();
    }
    BOOST_TEST(succeed(crashes ? ask(sent.receipt) : question).committed.value() == !crashes);
    BOOST_TEST(contents().at("x") == (crashes ? "old" : "new"));
  }
}

BOOST_AUTO_TEST_CASE(a_remote_commit_has_committed_only_once_it_is_archived_even_after_a_restart) {
  Txn txn = ticketed();
  txn.durability = Durability::remote;
  held = {Lane::archive};
  const Sent sent = send_commit(txn);
  BOOST_TEST(waits(sent.request));
  BOOST_TEST(await(ask(sent.receipt, 200)).fails_with(Errc::timeout));
  kill();
  start();
  BOOST_TEST(await(ask(sent.receipt, 200)).fails_with(Errc::timeout));
  held = {};
  BOOST_TEST(committed(sent.receipt));
}

BOOST_AUTO_TEST_CASE(log_that_is_trimmed_is_searched_in_the_archive_and_never_guessed_at) {
  const Sent done = send_commit(ticketed());
  succeed(done.request);
  const std::string lost = receipt_of_lost_request();
  trim_log();
  BOOST_TEST(committed(done.receipt));
  BOOST_TEST(!committed(lost));
  BOOST_TEST(archive_searches == 2);

  for (const auto& [given, passed_on] : {std::pair{Errc::gap, Errc::gap},
                                         {Errc::busy, Errc::timeout},
                                         {Errc::wrong_identity, Errc::unavailable}}) {
    archive_error = {given, "no"};
    BOOST_TEST(await(ask(done.receipt, 200)).fails_with(passed_on));
    BOOST_TEST(await(ask(lost, 200)).fails_with(passed_on));
  }

  archive_error = {Errc::unavailable, "starting"};
  const RequestId question = ask(done.receipt);
  BOOST_TEST(waits(question));
  archive_error.reset();
  BOOST_TEST(succeed(question).committed.value());
}

BOOST_AUTO_TEST_CASE(a_commit_that_is_later_than_its_ticket_allows_is_refused_so_a_search_may_end_there) {
  const Txn hasty = ticketed(1000);
  const Txn patient = ticketed(0);
  machine.shift_utc(62s);
  BOOST_TEST(await(send_commit(hasty).request).fails_with(Errc::transaction_lost));
  for (char fill = 'a'; fill < 'e'; ++fill) commit(puts(0, 200, Bytes(2000, fill)));
  const Sent late = send_commit(patient);
  succeed(late.request);
  BOOST_TEST(committed(late.receipt));

  // The search for the hasty one needs no more than the log's first MiB.
  held = {Lane::log};
  Txn unsynced = begin();
  BOOST_TEST(waits(send(unsynced, {put("y", "new")}, Ending::commit)));
  BOOST_TEST(!committed(make_receipt(hasty.ticket, 1, hasty.timeout_ms)));
}

BOOST_AUTO_TEST_CASE(a_receipt_that_is_damaged_or_of_another_history_decides_nothing) {
  const Txn txn = ticketed();
  const Sent done = send_commit(txn);
  succeed(done.request);
  for (std::size_t at = 0; at < done.receipt.size(); ++at) {
    std::string mistyped = done.receipt;
    mistyped[at] = at % 9 == 0 ? 'x' : mistyped[at] == '7' ? '8' : '7';
    BOOST_TEST(await(ask(mistyped)).fails_with(Errc::invalid_argument));
    BOOST_TEST(await(ask(done.receipt.substr(0, at))).fails_with(Errc::invalid_argument));
  }
  std::string shouted = done.receipt;
  for (char& digit : shouted) digit = static_cast<char>(std::toupper(digit));
  BOOST_TEST(committed(shouted));

  node::Ticket other = must(decode_ticket(txn.ticket));
  ++other.identity.epoch;
  BOOST_TEST(await(ask(make_receipt(encode_ticket(other), done.request, 0))).fails_with(Errc::unavailable));
  ++other.identity.database;
  BOOST_TEST(
      await(ask(make_receipt(encode_ticket(other), done.request, 0))).fails_with(Errc::wrong_identity));

  Txn torn = ticketed();
  torn.ticket.pop_back();
  BOOST_TEST(await(send_commit(torn).request).fails_with(Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE(one_connection_cannot_crowd_out_or_mislead_the_questions_of_others) {
  const Txn txn = ticketed();
  const Sent done = send_commit(txn);
  succeed(done.request);
  archive_error = {Errc::unavailable, "away"};
  held = {Lane::log_reads};
  node::Ticket forged = must(decode_ticket(txn.ticket));
  for (std::uint64_t count = 0; count < 1024; ++count) {
    forged.lsn = Lsn{count % log_end().value};
    ask(make_receipt(encode_ticket(forged), 1, 0), 0, "greedy");
  }
  BOOST_TEST(await(ask(done.receipt, 0, "greedy")).fails_with(Errc::busy));
  held = {};
  BOOST_TEST(committed(done.receipt));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
