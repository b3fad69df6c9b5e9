#pragma once

#include <fmt/format.h>

#include <boost/test/unit_test.hpp>
#include <list>

#include "archiver/actors/archiver.hpp"
#include "backupd/actors/backupd.hpp"
#include "common/sim/world.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/wire.hpp"
#include "node/actors/node.hpp"
#include "node/restart/takeover.hpp"
#include "node/wal/log_file.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/node/messages.hpp"

// A node, its standbys and both daemons, with their real actors, on simulated ports.
namespace regrow::node {

using namespace std::chrono_literals;
using test::must;

inline Settings deployed_settings(Durability durability) {
  Settings settings;
  settings.node.data_dir = "/data";
  settings.node.spare_dirs = {"/spare"};
  settings.node.log_dir = "/log";
  settings.node.buffer_pool = 512 * kKiB;
  settings.node.log_limit = 16 * kMiB;
  settings.node.durability = durability;
  settings.archiver.address = "tcp://archiver:1";
  settings.archiver.dir = "/archive";
  settings.backup.address = "tcp://backupd:1";
  settings.backup.dir = "/backup";
  return settings;
}

// All but the LMDB files.
inline void copy_files(sim::Process& from, sim::Process& to) {
  for (const std::string& path : from.disk().files_under("/")) {
    if (path.find(".lmdb") != path.npos) continue;
    must(to.disk().make_folder(path.substr(0, path.rfind('/'))));
    must(must(to.disk().open(path, {.create = true}))->write(0, from.disk().contents(path)));
  }
}

struct Host {
  sim::Process& process;
  Settings settings;
  std::optional<std::string> note;  // Set while it waits to be relaunched.

  void start(const std::string& last_note = "") {
    const Relaunch relaunch{last_note, [this](std::string next) {
                              note = std::move(next);
                              process.doom();
                            }};
    must(process.start([&](auto&... arguments) { return launch(arguments..., relaunch); }, settings));
  }
};

struct Deployment {
  explicit Deployment(std::uint64_t seed = 1, Durability durability = Durability::remote)
      : world(seed), settings(deployed_settings(durability)) {
    log::set_level(log::Level::off);
    start_archiver();
    start_backupd();
    first.start();
    await(first);
    BOOST_REQUIRE(
        !decode_reply(must(call(first, encode_command(1, wire::Request::CREATE_TABLE, "t")))).error);
    write(first);
    run_for(1s);
  }
  ~Deployment() {
    for (Host& host : hosts) host.process.kill();
  }

  void start_archiver() { must(archiver.start(archiver::start, settings)); }
  void start_backupd() { must(backupd.start(backupd::start, settings)); }

  Host& add_host(const std::string& name) {
    Host& host = hosts.emplace_back(Host{world.add_process(name), settings});
    host.settings.node.name = name;
    host.settings.node.address = fmt::format("tcp://{}:1", name);
    return host;
  }
  Host& add_standby(const std::string& name) {
    Host& host = add_host(name);
    host.settings.node.standby = true;
    host.start();
    run_for(300ms);
    return host;
  }
  // Starts a node with the first node's name and address, on a copy of its folders.
  Host& add_twin() {
    Host& twin = add_host("twin");
    twin.settings.node.listen = std::exchange(twin.settings.node.address, first.settings.node.address);
    twin.settings.node.name = first.settings.node.name;
    copy_files(first.process, twin.process);
    const char* const control = "/log/control.lmdb";
    std::vector<Metadata::Change> entries;
    for (auto& [key, value] : must(must(first.process.disk().open_metadata(control))->scan("")))
      entries.push_back({key, value});
    must(must(twin.process.disk().open_metadata(control))->commit(entries));
    twin.start();
    return twin;
  }
  Host& order_takeover() {
    Host& host = add_host(fmt::format("heir{}", hosts.size()));
    host.settings.node.takeover = true;
    host.start();
    return host;
  }

  void run_for(Duration time) {
    for (const Instant end = world.now() + time; world.now() < end; world.run_for(5ms)) {
      for (Host& host : hosts) {
        if (const auto note = std::exchange(host.note, std::nullopt)) host.start(*note);
      }
    }
  }

  Result<Bytes> call(Host& host, Bytes request, Duration limit = 500ms) {
    return world.call(host.settings.node.listen_address(), std::move(request), limit);
  }
  Result<Reply> run(Host& host, const Ops& ops, std::optional<Durability> durability = {}) {
    REGROW_LET(bytes, call(host, encode_batch(1, {.id = 1, .durability = durability}, ops, Ending::commit)));
    Reply reply = decode_reply(bytes);
    if (reply.error) return Failure(*reply.error);
    return reply;
  }
  void write(Host& host, std::optional<Durability> durability = {}) {
    const Bytes key = key_of(written.size());
    must(run(host, {put(key, "NEEDLE" + key)}, durability));
    written.emplace_back(key, "NEEDLE" + key);
  }

  bool serves(Host& host) {
    const Result<Bytes> reply = call(host, encode_command(1, wire::Request::HEARTBEAT, ""), 20ms);
    return reply && !decode_reply(*reply).error;
  }
  bool promises_survival(Host& host) {
    const auto promises = [](wire::Reply::Reader in) -> Result<bool> {
      return in.getStatus().getSurvivesNextFailure();
    };
    return must(decode_message<wire::Reply>(must(call(host, encode_command(1, wire::Request::STATUS, ""))),
                                            promises));
  }
  bool stands_by(Host& host) {
    const auto is_standby = [](wire::Reply::Reader in) -> Result<bool> {
      return in.getNotServing() && in.isStatus() && in.getStatus().getIsStandby();
    };
    const Result<Bytes> reply = call(host, encode_command(1, wire::Request::STATUS, ""));
    return reply && must(decode_message<wire::Reply>(*reply, is_standby));
  }
  Host* find_server(Duration limit) {
    for (const Instant end = world.now() + limit; world.now() < end; run_for(10ms)) {
      for (Host& host : hosts) {
        if (serves(host)) return &host;
      }
    }
    return nullptr;
  }
  void await(Host& host, Duration limit = 10s) {
    BOOST_REQUIRE_MESSAGE(find_server(limit) == &host, host.process.halt_reason().value_or(Error()).message);
  }
  void expect_all_rows(Host& host) {
    BOOST_REQUIRE(must(run(host, {scan()})).outcomes.at(0).rows == written);
  }

  std::optional<Error> switch_over(Host& host, const std::string& standby) {
    const auto fill = [&](wire::Request::Builder request) {
      request.setId(1);
      request.setSwitchover(standby);
    };
    return decode_reply(must(call(host, encode_message<wire::Request>(fill), 30s))).error;
  }

  std::optional<Error> set(Host& host, const std::string& assignment) {
    return decode_reply(must(call(host, encode_command(1, wire::Request::CHANGE_SETTING, assignment), 10s)))
        .error;
  }

  // Leaves the last commits with backupd alone.
  void commit_at_the_stand_in() {
    archiver.kill();
    run_for(3s);
    write(first);
    write(first);
  }

  // Makes the last batch look as if it had never been written.
  void wipe_last_batch() {
    sim::MemoryDisk& disk = first.process.disk();
    for (const std::string& path : disk.files_under("/log")) {
      const std::size_t at =
          path.ends_with(".wal") ? disk.contents(path).rfind(written.back().second) : Bytes::npos;
      if (at != Bytes::npos)
        return disk.overwrite(path, at / kIoAlignment * kIoAlignment, Bytes(kIoAlignment, '\0'));
    }
    BOOST_FAIL("the last commit is not in the log");
  }

  sim::World world;
  Settings settings;
  sim::Process& archiver = world.add_process("archiver");
  sim::Process& backupd = world.add_process("backupd");
  std::list<Host> hosts;
  Host& first = add_host("node");
  std::vector<std::pair<Bytes, Bytes>> written;
};

}  // namespace regrow::node
