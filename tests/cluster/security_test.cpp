#include <boost/test/unit_test.hpp>
#include <csignal>
#include <fstream>
#include <zmq.hpp>

#include "cluster/client/codec.hpp"
#include "common/base/limits.hpp"
#include "common/wire/wire.hpp"
#include "common/wire/zmq_setup.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;
using client::Ending;

enum class Action : bool { get, put };

// A caller that speaks the wire itself, and reads only when it is told to.
class RawCaller {
 public:
  RawCaller(const std::string& address, const std::string& key_file, const std::string& routing_id = {}) {
    const Address parsed = must(parse_address(address));
    socket_.set(zmq::sockopt::linger, 0);
    socket_.set(zmq::sockopt::rcvhwm, 1);
    socket_.set(zmq::sockopt::rcvtimeo, 120'000);
    if (!routing_id.empty()) socket_.set(zmq::sockopt::routing_id, routing_id);
    set_caller_keys(socket_, parsed, must(load_key_file(key_file)));
    socket_.connect(parsed.endpoint());
  }

  // One step of a transaction, which puts or gets a key of the table t.
  void send_step(const client::BatchHeader& header, Action action, const char* key) {
    client::Batch batch;
    action == Action::put ? batch.put("t", key, "") : batch.get("t", key);
    send(client::BatchEncoder::encode({++last_id_}, header, batch));
  }

  Result<std::size_t> ask_step(const client::BatchHeader& header, Action action, const char* key) {
    send_step(header, action, key);
    return receive<wire::Reply>([](auto) { return 0; });
  }

  void send_heartbeat() {
    send(client::encode_request({++last_id_}, [](auto out) { out.setHeartbeat(); }));
  }

  // What `read` makes of the reply, or else its error.
  template <class Request, class Reply, class Fill, class Read>
  Result<std::size_t> ask(Fill fill, Read read) {
    send(encode_message<Request>([&](typename Request::Builder out) {
      out.setId(++last_id_);
      fill(out);
    }));
    return receive<Reply>(read);
  }

  template <class Request, class Reply, class Fill>
  Result<std::size_t> ask(Fill fill) {
    return ask<Request, Reply>(fill, [](auto) { return 0; });
  }

 private:
  void send(const Bytes& request) { socket_.send(zmq::buffer(request), zmq::send_flags::none); }

  template <class Reply, class Read>
  Result<std::size_t> receive(Read read) {
    zmq::message_t reply;
    BOOST_REQUIRE(socket_.recv(reply).has_value());
    return decode_message<Reply>(reply.to_string(), [&](typename Reply::Reader in) -> Result<std::size_t> {
      if (in.isError()) return Failure(read_error(in.getError()));
      return read(in);
    });
  }

  zmq::context_t context_;
  zmq::socket_t socket_{context_, zmq::socket_type::dealer};
  std::uint64_t last_id_ = 0;
};

struct Secured : TestCluster {
  explicit Secured(const Words& settings = {}) {
    must_run({"init"});
    up(settings);
    must_run({"table", "create", "t"});
    must_run({"put", "t", "k", "v"});
  }

  std::string make_key(const std::string& name) {
    must_run({"keygen", scratch(name)});
    return scratch(name);
  }

  // Returns once all three daemons know the key.
  std::string allow(const std::string& name, const std::string& role, const Words& more = {}) {
    std::string file = fs::exists(scratch(name)) ? scratch(name) : make_key(name);
    Words command{"key", "allow", name, must(load_key_file(file)).public_key.text(), "--role", role};
    command.insert(command.end(), more.begin(), more.end());
    must_run(command);
    wait_until("the daemons let the key in", [&] {
      return !contains(run({"--key", file, "status"}).output, "does not allow");
    });
    return file;
  }

  void expect_refusal(const Words& command, std::string_view cause) {
    const Finished finished = run(command);
    BOOST_TEST(finished.status == 3, command.back());
    BOOST_TEST(contains(finished.errors, cause), finished.errors);
  }

  client::Client as(const std::string& key_file) const { return connect({.key_file = key_file}); }
  client::Client admin() const { return as(settings().client.key_file); }
};

BOOST_FIXTURE_TEST_SUITE(security, Secured)

BOOST_AUTO_TEST_CASE(a_secured_cluster_restores_restarts_and_is_taken_over) {
  for (const char* name : {"node", "archiver", "backup", "admin"}) {
    const fs::perms mode = fs::status(fmt::format("{}/keys/{}.key", folder(), name)).permissions();
    BOOST_CHECK(mode == (fs::perms::owner_read | fs::perms::owner_write));
  }
  const Bytes largest(kMaxValueBytes, 'x');
  must(admin().put("t", "large", largest));
  must_run({"backup", "create"});
  down();
  fs::remove_all(settings().node.data_dir);
  up();
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  BOOST_TEST(run({"status", "--json"}).json("/node/database") == '"' + settings().node.database + '"');

  down();
  for (const char* part : {"/log", "/data", "/spare"}) fs::remove_all(folder() + part);
  const Running archiver = start_program({"regrow-archiver", "--config", paths().config()});
  const Running backupd = start_program({"regrow-backupd", "--config", paths().config()});
  const Finished by_hand = start_program({"regrow-node", "--config", paths().config()}).wait();
  BOOST_TEST((by_hand.status == 1 && contains(by_hand.errors, "--takeover")), by_hand.errors);
  must_run({"up", "--takeover"});
  BOOST_CHECK(must(admin().get("t", "large")) == largest);
}

BOOST_AUTO_TEST_CASE(no_key_an_unknown_key_and_a_wrong_daemon_key_are_refused) {
  const std::string stranger = make_key("stranger");
  const Settings cluster = settings();
  for (const Role role : cli::kRoles) {
    const auto ask = [role](const std::string& address, const std::string& key_file) {
      const client::Options options{.connect_timeout = std::chrono::seconds(1), .key_file = key_file};
      if (role == Role::archiver) return client::archiver_status(address, options).map([](const auto&) {});
      if (role == Role::backupd) return client::list_backups(address, options).map([](const auto&) {});
      return client::Client::connect(address, options).and_then([](client::Client node) {
        return node.status().map([](const auto&) {});
      });
    };
    const std::string& right = cli::address_of(cluster, role);
    Address address = must(parse_address(right));
    must(ask(right, cluster.client.key_file));
    BOOST_TEST(fails_with(ask(right, ""), Errc::denied));
    BOOST_TEST(!ask(address.endpoint(), "").has_value());
    wait_until("an unknown key is denied", [&] { return fails_with(ask(right, stranger), Errc::denied); });
    address.key = must(load_key_file(stranger)).public_key;
    BOOST_TEST(!ask(address.text(), cluster.client.key_file).has_value());
  }
  expect_refusal({"--key", stranger, "put", "t", "k", "changed"},
                 must(load_key_file(stranger)).public_key.text());
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
}

BOOST_AUTO_TEST_CASE(a_role_allows_its_own_requests_and_no_more) {
  const std::vector<std::pair<Words, std::string>> allowed_to{{{"status"}, "read write admin node"},
                                                              {{"get", "t", "k"}, "read write admin"},
                                                              {{"scan", "t"}, "read write admin"},
                                                              {{"table", "list"}, "read write admin"},
                                                              {{"put", "t", "k", "v"}, "write admin"},
                                                              {{"table", "create", "u"}, "write admin"},
                                                              {{"table", "drop", "u"}, "write admin"},
                                                              {{"check"}, "admin"},
                                                              {{"txn", "list"}, "admin"},
                                                              {{"device", "add", scratch("disk")}, "admin"},
                                                              {{"set", "node.durability=local"}, "admin"}};
  for (const std::string role : {"read", "write", "admin", "node"}) {
    const std::string key = allow("as-" + role, role);
    for (auto [command, roles] : allowed_to) {
      command.insert(command.begin(), {"--key", key});
      contains(roles, role) ? void(must_run(command)) : expect_refusal(command, "has the role " + role);
    }
  }
  client::Client reader = as(scratch("as-read"));
  BOOST_TEST(fails_with(reader.get("t", "k", {.for_update = true}), Errc::denied));
  BOOST_TEST(fails_with(reader.del("t", "k"), Errc::denied));
  client::Client writer = as(scratch("as-write"));
  BOOST_TEST(fails_with(writer.create_backup(), Errc::denied));
  BOOST_TEST(fails_with(writer.retire_device(), Errc::denied));
  BOOST_TEST(fails_with(writer.kill_transaction(1), Errc::denied));
  expect_refusal({"--key", allow("elsewhere", "admin", {"--database", "00000000000000aa"}), "get", "t", "k"},
                 "not allowed on database");
}

BOOST_AUTO_TEST_CASE(a_node_cannot_touch_another_databases_archive_or_backups) {
  const Identity ours = must(admin().status()).identity;
  const Identity theirs{DatabaseId{0xaa}, Epoch{1}};
  const std::string other_node = allow("other", "node", {"--database", "00000000000000aa"});
  const std::string application = allow("application", "write");

  using Archive = wire::ArchiveRequest::Builder;
  using Backup = wire::BackupRequest::Builder;
  const auto ask_archiver = [&](const std::string& key, Identity identity, void (*fill)(Archive)) {
    return RawCaller(settings().archiver.address, key)
        .ask<wire::ArchiveRequest, wire::ArchiveReply>(
            [&](Archive out) { write_identity(out.initIdentity(), identity), fill(out); },
            [](auto in) { return in.isStatus() ? in.getStatus().size() : 0; });
  };
  const auto ask_backupd = [&](const std::string& key, Identity identity, void (*fill)(Backup)) {
    return RawCaller(settings().backup.address, key)
        .ask<wire::BackupRequest, wire::BackupReply>(
            [&](Backup out) { write_identity(out.initIdentity(), identity), fill(out); },
            [](auto in) { return in.isBackups() ? in.getBackups().size() : 0; });
  };
  void (*const look_up)(Archive) = [](Archive out) {
    auto lookup = out.initLookup();
    lookup.setEndPage(2);
    lookup.setToLsn(1);
  };
  void (*const fetch)(Backup) = [](Backup out) { out.initFetch().setEndPage(1); };
  const std::vector<void (*)(Archive)> archive_requests{
      look_up, [](Archive out) { out.initAttach(); }, [](Archive out) { out.initAppend(); },
      [](Archive out) { out.initTakeOver().setClaim(1); },
      [](Archive out) { out.initTakeOver().setDryRun(true); }};
  const std::vector<void (*)(Backup)> backup_requests{fetch, [](Backup out) { out.initAttach(); },
                                                      [](Backup out) { out.initStore(); },
                                                      [](Backup out) { out.initFinish(); }};

  for (const std::string& key : {other_node, application}) {
    for (const Identity identity : {ours, Identity{ours.database, Epoch{2}}}) {
      for (const auto fill : archive_requests)
        BOOST_TEST(fails_with(ask_archiver(key, identity, fill), Errc::denied));
      for (const auto fill : backup_requests)
        BOOST_TEST(fails_with(ask_backupd(key, identity, fill), Errc::denied));
    }
  }
  // The same requests do work with the right key, and each key sees only its own database.
  must(ask_archiver(settings().node.key_file, ours, look_up));
  must(ask_backupd(settings().node.key_file, ours, fetch));
  must(ask_archiver(other_node, theirs, archive_requests[1]));
  must(ask_backupd(other_node, theirs, backup_requests[1]));
  BOOST_TEST(fails_with(ask_archiver(settings().node.key_file, theirs, look_up), Errc::denied));
  for (const auto& [key, visible] : {std::pair(other_node, 1U), {settings().client.key_file, 2U}}) {
    BOOST_TEST(must(ask_archiver(key, {}, [](Archive out) { out.setStatus(); })) == visible);
    BOOST_TEST(must(ask_backupd(key, {}, [](Backup out) { out.setList(); })) == visible);
  }
  BOOST_CHECK(must(admin().status()).identity == ours);
}

BOOST_AUTO_TEST_CASE(a_revoked_key_loses_its_connection_and_its_locks_without_a_restart) {
  const pid_t node = pid(Role::node);
  const std::string key = allow("shop", "write");
  client::Client shop = as(key);
  client::Transaction open = shop.begin();
  must(open.put("t", "k", "never"));

  std::ofstream(settings().security.allow_list, std::ios::app) << "a mistake on another line\n";
  must_run({"key", "revoke", "shop"});
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  BOOST_TEST(!open.commit().has_value());
  wait_until("its connection is closed, and the next is turned away", [&] {
    const auto refused = shop.get("t", "k");
    BOOST_REQUIRE(!refused);
    return refused.error().code == Errc::denied && contains(refused.error().message, "does not allow");
  });
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  BOOST_TEST(contains(run({"--key", key, "status"}).output, "protected  unknown\nnode       refuses"));
  client::Client newcomer = as(key);
  BOOST_TEST(fails_with(newcomer.get("t", "k"), Errc::denied));
  BOOST_TEST(run({"key", "revoke", "shop"}).status == 1);

  allow("shop", "write");
  wait_until("a client that was turned away gets in",
             [&] { return shop.put("t", "k", "again").has_value(); });
  BOOST_TEST(pid(Role::node) == node);
}

BOOST_AUTO_TEST_CASE(a_key_that_is_demoted_cannot_commit_what_it_wrote) {
  RawCaller shop(settings().node.address, allow("shop", "write"));
  must(shop.ask_step({1, 0, Ending::keep_open}, Action::put, "k"));
  allow("shop", "read");
  wait_until("the node has the new list", [&] {
    const std::string log = cli::read_text_file(paths().log_file(Role::node));
    return log.find("allow list now") != log.rfind("allow list now");
  });
  const auto outcome = shop.ask_step({1, 1, Ending::commit}, Action::get, "k");
  BOOST_TEST(fails_with(outcome, Errc::transaction_lost));
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
}

BOOST_AUTO_TEST_CASE(a_node_that_is_turned_away_says_why_and_comes_back_unaided) {
  const std::string node_key = must(load_key_file(settings().node.key_file)).public_key.text();
  must_run({"key", "revoke", node_key});
  kill(Role::archiver);
  must_run({"up"});
  wait_until("status names the cause", [&] {
    const Finished status = run({"status", "--json"});
    return status.json("/protected") == "false" &&
           contains(status.json("/warnings"), "does not allow the key " + node_key);
  });
  must_run({"key", "allow", "node", node_key, "--role", "node"});
  wait_until("it is protected", [&] { return must(admin().status()).is_protected; });
}

BOOST_AUTO_TEST_CASE(half_a_secure_set_up_does_not_start) {
  down();
  const std::string plain = must(parse_address(settings().archiver.address)).endpoint();
  const auto expect_no_start = [&](const Words& settings, std::string_view cause) {
    Words command{"regrow-archiver", "--config", paths().config()};
    for (const std::string& setting : settings) command.insert(command.end(), {"--set", setting});
    const Finished finished = start_program(command).wait();
    BOOST_TEST((finished.status == 1 && contains(finished.errors, cause)), finished.errors);
  };
  expect_no_start({"archiver.key_file="}, "archiver.key_file is not set");
  expect_no_start({"archiver.key_file=", "archiver.address=" + plain}, "archiver.key_file is not set");
  expect_no_start({"security.allow_list="}, "security.allow_list is not");
  expect_no_start({"security.allow_list=missing"}, "missing");
  expect_no_start({"archiver.key_file=keys/node.key"}, "does not name the key");
  expect_no_start({"archiver.keyfile=x"}, "the nearest is archiver.key_file");
  Words keyless{"archiver.key_file=", "security.allow_list=", "archiver.address=" + plain,
                "archiver.listen=tcp://0.0.0.0:7401"};
  expect_no_start(keyless, "without keys");
  keyless.back() = "archiver.http_address=http://0.0.0.0:7411";
  expect_no_start(keyless, "without keys");

  const Finished node =
      start_program({"regrow-node", "--config", paths().config(), "--set", "archiver.address=" + plain})
          .wait();
  BOOST_TEST((node.status == 1 && contains(node.errors, "nothing in plain text")), node.errors);

  std::ofstream(settings().security.allow_list, std::ios::app) << "shop writer * 00\n";
  expect_no_start({}, "allowed:5: 'writer' is not a role");
  fs::permissions(settings().archiver.key_file, fs::perms::group_read, fs::perm_options::add);
  expect_no_start({}, "chmod 600");
  const Bytes key = cli::read_text_file(settings().node.key_file);
  BOOST_TEST(run({"keygen", settings().node.key_file}).status == 2);
  BOOST_TEST(run({"init"}).status == 2);
  BOOST_TEST(cli::read_text_file(settings().node.key_file) == key);
}

BOOST_AUTO_TEST_CASE(a_routing_id_gives_no_way_into_an_earlier_connections_transaction) {
  const std::string reader = allow("reader", "read");
  must((RawCaller(settings().node.address, settings().client.key_file, "same")
            .ask_step({1, 0, Ending::keep_open}, Action::put, "k")));
  wait_until("the first has gone", [&] { return must(admin().list_transactions()).empty(); });
  const auto outcome =
      RawCaller(settings().node.address, reader, "same").ask_step({1, 1, Ending::commit}, Action::get, "k");
  BOOST_TEST(fails_with(outcome, Errc::transaction_lost));
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
}

BOOST_AUTO_TEST_CASE(a_client_that_does_not_read_holds_up_nobody_and_loses_its_locks) {
  must(admin().put("t", "large", Bytes(kMaxValueBytes, 'x')));
  RawCaller slow(settings().node.address, settings().client.key_file);
  slow.send_step({1, 0, Ending::keep_open}, Action::put, "k");
  for (std::uint64_t transaction = 2; transaction < 40; ++transaction)
    slow.send_step({transaction, 0, Ending::commit}, Action::get, "large");
  client::Client other = admin();
  wait_until("its requests wait", [&] { return must(other.list_transactions()).size() > 20; });
  const std::uint64_t holder = must(other.list_transactions()).front().id;

  // It is served while the slow one, which keeps itself alive, is still there.
  slow.send_heartbeat();
  BOOST_TEST(must(other.get("t", "large")).value().size() == kMaxValueBytes);
  BOOST_TEST(must(other.list_transactions()).at(0).id == holder);
  // At a client's pace. Linux times a shut window from its first probe, which each packet puts off by 200 ms.
  auto beat_due = std::chrono::steady_clock::now();
  wait_until("it is cut off", [&] {
    const auto open = must(other.list_transactions());
    if (const auto now = std::chrono::steady_clock::now(); !open.empty() && now >= beat_due) {
      slow.send_heartbeat();
      beat_due = now + std::chrono::seconds(1);
    }
    return open.empty() || open.front().id != holder;
  });
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
}

BOOST_AUTO_TEST_SUITE_END()

struct Limited : Secured {
  Limited() : Secured({"limits.connections=16", "limits.transactions=6"}) {}
};

BOOST_FIXTURE_TEST_SUITE(limits, Limited)

BOOST_AUTO_TEST_CASE(a_connection_past_the_limit_is_refused_until_one_ends) {
  const std::string key = allow("shop", "write");
  std::vector<client::Client> clients;
  while (clients.size() < 16) {
    client::Client& next = clients.emplace_back(as(key));
    wait_until("there is room", [&] { return next.status().has_value(); });
  }
  must_run({"txn", "list"});
  client::Client extra = as(key);
  const Result<client::NodeStatus> refused = extra.status();
  BOOST_REQUIRE(fails_with(refused, Errc::busy));
  BOOST_TEST(contains(refused.error().message, "limits.connections"));
  must(clients.front().put("t", "k", "served"));
  clients.pop_back();
  wait_until("it gets in", [&] { return extra.status().has_value(); });
}

BOOST_AUTO_TEST_CASE(connections_that_never_speak_lock_nobody_out) {
  const std::string key = allow("shop", "write");
  std::vector<posix::Descriptor> silent;
  while (silent.size() < 100) silent.push_back(dial(must(parse_address(settings().node.address))));
  BOOST_TEST(must_run({"--key", key, "get", "t", "k"}) == "v\n");
  for (const posix::Descriptor& connection : silent) read_to_end(connection);
}

BOOST_AUTO_TEST_CASE(one_connection_cannot_take_all_transactions) {
  std::vector<client::Transaction> open;
  for (client::Client client : {admin(), admin()}) {
    for (int i = 0; i < 3; ++i) must(open.emplace_back(client.begin()).get("t", "k"));
    BOOST_TEST(fails_with(client.get("t", "k"), Errc::busy));
  }
  expect_refusal({"get", "t", "k"}, "limit of 6 open transactions");
  must_run({"txn", "kill", run({"txn", "list", "--json"}).json("/0/id")});
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
}

BOOST_AUTO_TEST_CASE(an_idle_transaction_is_rolled_back) {
  down();
  up({"limits.idle_transaction=200ms"});
  client::Transaction idle = admin().begin();
  must(idle.put("t", "k", "never"));
  BOOST_TEST(must_run({"get", "t", "k"}) == "v\n");
  BOOST_TEST(fails_with(idle.commit(), Errc::transaction_lost));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
