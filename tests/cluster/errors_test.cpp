#include <boost/test/unit_test.hpp>
#include <random>
#include <zmq.hpp>

#include "cluster/admin/folder/free_ports.hpp"
#include "common/base/limits.hpp"
#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"
#include "schemas/client.capnp.h"
#include "tests/cluster/harness.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using cli::Role;

// A peer that, unlike the client, checks nothing before it sends.
class RawPeer {
 public:
  explicit RawPeer(const std::string& address) {
    socket_.set(zmq::sockopt::linger, 0);
    socket_.set(zmq::sockopt::rcvtimeo, 60'000);
    socket_.connect(address);
  }

  template <class Reply>
  Error error_for(const Bytes& request) {
    socket_.send(zmq::buffer(request), zmq::send_flags::none);
    zmq::message_t reply;
    BOOST_REQUIRE(socket_.recv(reply));
    return must(decode_message<Reply>(reply.to_string(), [](typename Reply::Reader in) -> Result<Error> {
      if (!in.isError()) return fail(Errc::internal, "the request was accepted");
      return read_error(in.getError());
    }));
  }

 private:
  zmq::context_t context_;
  zmq::socket_t socket_{context_, zmq::socket_type::dealer};
};

// A batch of a harmless put, and then one of this key and value.
Bytes two_puts(std::uint64_t id, const Bytes& key, const Bytes& value, std::uint16_t table = 0) {
  return encode_message<wire::Request>([&](wire::Request::Builder request) {
    request.setId(id);
    auto batch = request.initBatch();
    batch.setTransaction(id);
    batch.setEnding(wire::Batch::Ending::COMMIT);
    batch.initTables(1).set(0, "t");
    auto operations = batch.initOperations(2);
    for (auto operation : operations) operation.setKind(wire::Operation::Kind::PUT);
    operations[0].setKey(as_data("harmless"));
    operations[1].setTable(table);
    operations[1].setKey(as_data(key));
    operations[1].setValue(as_data(value));
  });
}

struct Guarded : ServingCluster {
  Guarded() { must_run({"put", "t", "k", "v"}); }

  static void expect_error(const Finished& finished, int status, const Words& parts) {
    BOOST_TEST(finished.status == status, finished.status << ": " << finished.errors);
    BOOST_TEST(finished.output.empty(), finished.output);
    for (const std::string& part : parts)
      BOOST_TEST(contains(finished.errors, part), part << " is not in: " << finished.errors);
  }

  void expect_unchanged() {
    BOOST_TEST(must_run({"table", "list"}) == "t\n");
    BOOST_TEST(must_run({"scan", "t"}) == "k\tv\n");
    must_run({"check"});
  }
};

BOOST_FIXTURE_TEST_SUITE(errors, Guarded)

BOOST_AUTO_TEST_CASE(a_key_or_value_past_its_limit) {
  const Bytes long_key(kMaxKeyBytes + 1, 'k');
  const Bytes long_value(kMaxValueBytes + 1, 'v');
  expect_error(run({"put", "t", long_key, "v"}), 3, {"1025", "1024"});
  expect_error(run({"put", "t", "k", "-"}, long_value), 3, {"16 MiB"});

  RawPeer peer(settings().node.address);
  BOOST_TEST((peer.error_for<wire::Reply>(two_puts(1, long_key, "v")).code == Errc::too_large));
  BOOST_TEST((peer.error_for<wire::Reply>(two_puts(2, "k", long_value)).code == Errc::too_large));
  expect_unchanged();
}

BOOST_AUTO_TEST_CASE(an_unknown_table) {
  for (const Words& command : std::vector<Words>{{"put", "nowhere", "k", "v"},
                                                 {"get", "nowhere", "k"},
                                                 {"del", "nowhere", "k"},
                                                 {"scan", "nowhere"},
                                                 {"table", "drop", "nowhere"}}) {
    expect_error(run(command), 3, {"nowhere"});
  }
  expect_error(run({"table", "create", "t"}), 3, {"exists"});
  expect_error(run({"tpcc", "run", "--seconds", "1"}), 1, {"tpcc load"});
  expect_unchanged();
}

BOOST_AUTO_TEST_CASE(a_malformed_message) {
  std::mt19937_64 random(1);
  Bytes noise;
  while (noise.size() < kKiB) append_fixed(noise, random());
  const Bytes whole = two_puts(1, "k", Bytes(100, 'v'));

  RawPeer node(settings().node.address);
  RawPeer archiver(settings().archiver.address);
  RawPeer backupd(settings().backup.address);
  for (const Bytes& message : {Bytes("hello"), noise, whole.substr(0, whole.size() - 16)}) {
    BOOST_TEST((node.error_for<wire::Reply>(message).code == Errc::malformed));
    BOOST_TEST((archiver.error_for<wire::ArchiveReply>(message).code == Errc::malformed));
    BOOST_TEST((backupd.error_for<wire::BackupReply>(message).code == Errc::malformed));
  }
  BOOST_TEST(!node.error_for<wire::Reply>(two_puts(2, "k", "in a table that the batch does not name", 1))
                  .message.empty());
  BOOST_TEST(run({"status", "--json"}).json("/protected") == "true");
  expect_unchanged();
}

BOOST_AUTO_TEST_CASE(a_second_daemon_on_the_same_folders) {
  // On other ports, so that only the folders stand in its way.
  const std::string second = fs::path(folder()) / "second.toml";
  fs::copy_file(paths().config(), second);
  const std::vector<Address> free = must(cli::pick_free_addresses(cli::kRoles.size()));
  Words addresses(free.size());
  for (std::size_t i = 0; i < addresses.size(); ++i) {
    addresses[i] = fmt::format("{}={}", cli::address_setting(cli::kRoles[i]), free[i].text());
  }
  must(save_settings(second, addresses));

  for (const Role role : cli::kRoles) {
    const Finished finished = start_program({cli::program_name(role), "--config", second}).wait();
    expect_error(finished, 1, {folder()});
  }
  expect_unchanged();
  down();
  up();
  expect_unchanged();
}

BOOST_AUTO_TEST_CASE(a_node_that_is_down) {
  const std::string address = settings().node.address;
  kill(Role::node);
  // The test would hang if this waited for the whole timeout.
  expect_error(run({"put", "t", "k", "changed", "--timeout", "1000"}), 3, {address, "regrow up " + folder()});

  const Finished status = run({"status", "--json"});
  BOOST_TEST(status.status == 0);
  BOOST_TEST(status.json("/node/up") == "false");
  BOOST_TEST(status.json("/archiver/up") == "true");
  BOOST_TEST(status.json("/backupd/backups") == "1");
  BOOST_TEST(status.json("/protected") == "false");
  up();
  expect_unchanged();
}

BOOST_AUTO_TEST_CASE(an_archiver_or_backupd_that_is_down) {
  for (const Role role : {Role::archiver, Role::backupd}) {
    kill(role);
    expect_error(run({"backup", "create"}), 3, {cli::program_name(role), "regrow up"});
    const Finished status = run({"status", "--json"});
    BOOST_TEST(status.json(role == Role::archiver ? "/archiver/up" : "/backupd/up") == "false");
    BOOST_TEST(status.json("/protected") == "false");
    BOOST_TEST(contains(status.json("/warnings"), cli::program_name(role)));
    must_run({"put", "t", "k", "v"});
    up();
  }
  BOOST_TEST(run({"status", "--json"}).json("/backupd/backups") == "1");
  expect_unchanged();
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
