// What the engine makes of the lease and of the second copy (R14, R15).

#include <boost/test/unit_test.hpp>

#include "node/sessions/answer_gate.hpp"
#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

// An engine under `remote` that holds a lease, and whose archiver has fallen silent.
struct TwoCopies : Rig {
  static Settings remote_settings() {
    Settings settings = small_settings();
    settings.node.durability = Durability::remote;
    return settings;
  }

  TwoCopies() : Rig(1, remote_settings()) {
    create_table();
    drain();
    held.insert(Lane::archive);
    archived = log_end();
    tell(lease);
    stand_in();
  }

  void tell(LeaseState state) { engine().on(state); }
  void stand_in() {
    engine().on(ArchiveState{.durable = archived,
                             .problem = ArchiveState::silence(),
                             .copied = log_end(),
                             .is_standing_in = true,
                             .stand_in_from = archived});
  }
  RequestId send_alone(const Ops& ops) {
    Txn txn = begin();
    return send(txn, ops, Ending::commit);
  }
  bool shows(const std::string& part) {
    return engine().report().page_json().find(part) != std::string::npos;
  }

  std::optional<Bytes> ask_backupd(const Bytes& request) override {
    return backupd::encode_reply(backupd::decode_request(request).id,
                                 backupd::Listing{{backupd::BackupInfo{}}});
  }

  Lsn archived;
  LeaseState lease{.until = machine.ports().now() + std::chrono::hours(1),
                   .is_wanted = true,
                   .daemons = {{{}, {.answers = true, .is_copy = true}}}};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(two_copies, TwoCopies)

BOOST_AUTO_TEST_CASE(a_commit_counts_the_stand_in_and_a_mark_does_not) {
  const RequestId write = send_alone({put("k", "v")});
  const RequestId mark = send(wire::Request::MARK, "here");
  BOOST_TEST(waits(write));
  stand_in();
  succeed(write);
  BOOST_TEST(await(mark).fails_with(Errc::commit_unknown));
  BOOST_TEST(engine().report().ready.has_value());
  BOOST_TEST((shows("backupd stands in, so work goes on") && shows(R"("stand_in_active":1)")));
}

BOOST_AUTO_TEST_CASE(whatever_shows_a_commit_waits_for_its_second_copy) {
  const RequestId write = send_alone({put("k", "v")});
  BOOST_TEST(waits(write));
  const RequestId read = send_alone({get("k")});
  const RequestId insert = send_alone({{.kind = Kind::insert, .key = "k", .required = true}});
  BOOST_TEST((waits(read) && waits(insert)));
  stand_in();
  succeed(read);
  BOOST_TEST(await(insert).fails_with(Errc::condition_failed));

  BOOST_TEST(waits(send(wire::Request::CREATE_TABLE, "u")));
  const RequestId again = send(wire::Request::CREATE_TABLE, "u");
  BOOST_TEST(waits(send(wire::Request::DROP_TABLE, "t")));
  const RequestId dropped = send_alone({get("k")});
  BOOST_TEST((waits(again) && waits(dropped)));
  stand_in();
  BOOST_TEST(await(again).fails_with(Errc::already_exists));
  BOOST_TEST(await(dropped).fails_with(Errc::unknown_table));
}

BOOST_AUTO_TEST_CASE(durability_is_local_only_once_leases_are_disarmed) {
  const RequestId change = send(wire::Request::CHANGE_SETTING, "node.durability=local");
  tell({});  // From before the order.
  lease.order = 1;
  tell(lease);
  BOOST_TEST(waits(send_alone({put("k", "v")})));
  BOOST_TEST(await(change).fails_with(Errc::unavailable));
  tell({.order = 1});
  commit({put("k", "w")});
}

BOOST_AUTO_TEST_CASE(a_node_without_a_lease_is_not_ready_and_says_what_it_would_not_survive) {
  BOOST_TEST((shows("there is no standby") && shows(R"("survives_next_failure":0)")));
  engine().on(ArchiveState{{}, log_end()});
  lease.standbys = {{"b", "", true}};
  lease.until = machine.ports().now();
  tell(lease);
  BOOST_TEST((!shows("there is no standby") && shows(R"("standbys_up":1)") && shows(R"("lease_lapsed":1)")));
  BOOST_TEST(engine().report().ready.error().message.find("has no lease") != std::string::npos);
}

BOOST_AUTO_TEST_CASE(a_node_without_a_folder_for_its_data_gives_way_only_if_a_takeover_can_succeed) {
  lease.daemons[0] = lease.daemons[1];
  tell(lease);
  tick(2);
  engine().on(ArchiveState{{}, log_end()});
  BOOST_TEST(!engine().should_give_way());
  engine().device().on_given_up("it is on fire");
  engine().device().on_no_spare({Errc::unavailable, "no folder can hold the data file"});
  BOOST_TEST(engine().should_give_way());
  lease.until = Instant::min();
  tell(lease);
  BOOST_TEST(engine().should_give_way());
  stand_in();
  BOOST_TEST(!engine().should_give_way());
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_AUTO_TEST_CASE(answers_wait_in_order_and_within_a_bound_for_a_lease) {
  AnswerGate gate;
  BOOST_TEST(gate.pass({{"a", "1"}, {"gone", "2"}}, false).empty());
  gate.forget("gone");
  const std::vector<Packet> passed = gate.pass({{"a", "3"}}, true);
  BOOST_TEST((passed.size() == 2U && passed[0].body == "1" && passed[1].body == "3" && gate.is_empty()));

  gate.pass({{"a", "oldest"}}, false);
  gate.pass(std::vector<Packet>(AnswerGate::kMostHeld), false);
  const std::vector<Packet> kept = gate.pass({}, true);
  BOOST_TEST((kept.size() == AnswerGate::kMostHeld && kept[0].body.empty()));
}

}  // namespace regrow::node
